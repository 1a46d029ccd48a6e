"""Adds the part to what an optimization has found, or judges what stands in its place."""

import logging
from collections.abc import Callable

from bucklex.commands.steps.results import CheckedPart, Findings
from bucklex.commands.steps.scope import solver_failures
from bucklex.diagnostics.advice import warn_of_changed_responses, warn_of_missed_limits
from bucklex.errors import InputError, SolverError
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.part.ultimate.check import ultimate_of_model
from bucklex.responses.results.limits import Verdict
from bucklex.responses.results.verdict import completed, with_the_parts
from bucklex.runtime.parallel import from_root, on_root

log = logging.getLogger(__name__)

_TRIAL_ITERATIONS, _TRIAL_GREYNESS = 50, 0.3


def has_a_part(model: Model, greyness: float, iterations: int) -> bool:
    return model.case.part.check and not _why_no_part(model, greyness, iterations)


def is_trial(greyness: float, iterations: int) -> bool:
    return iterations < _TRIAL_ITERATIONS and greyness > _TRIAL_GREYNESS


def with_part(model: Model, findings: Findings, best_part: Callable[[], CheckedPart]) -> Findings:
    metrics: Json = findings.metrics
    if reason := _why_no_part(model, metrics["greyness"], metrics["iterations"]):
        log.warning("No part was built, as %s.", reason)
        is_the_result = model.terms.of("material")  # Its density is what is handed over.
        return (
            without_part(model, findings) if is_the_result else _unchecked(model, findings, reason)
        )
    verdicts = [Verdict(**limit) for limit in metrics["limits"]]
    try:
        with solver_failures():
            part = best_part()
    except (InputError, SolverError) as error:
        log.warning("THE PART IS UNCHECKED: %s The figures are its model's only.", error)
        warn_of_missed_limits(verdicts, metrics)
        return _unchecked(model, findings, str(error).rstrip("."))
    if not part.metrics["feasible"]:
        warn_of_missed_limits(verdicts, metrics)
    warn_of_changed_responses(model, metrics, part.metrics)
    return findings._replace(metrics=metrics | with_the_parts(metrics, part.metrics), part=part)


def without_part(model: Model, findings: Findings) -> Findings:
    """For an analysis, or with part.check = false: the body that was analysed is judged."""
    density = on_root(lambda: findings.fields.density)
    ultimate = ultimate_of_model(model, density, findings.metrics)
    metrics = {"limits": [], "feasible": True} | findings.metrics | ultimate.metrics
    metrics |= completed(model.case, metrics, model.has_links)
    return findings._replace(metrics=metrics, ultimate=ultimate)


def _unchecked(model: Model, findings: Findings, reason: str) -> Findings:
    metrics = findings.metrics | {"part_unchecked": reason, "feasible": False}
    judged = completed(model.case, metrics | {"ultimate_unchecked": "it has no part"}, False)
    return findings._replace(metrics=metrics | judged)


def _why_no_part(model: Model, greyness: float, iterations: int) -> str | None:
    if model.terms.of("material"):
        return "an extension's material gives the density a meaning of its own"
    if from_root(lambda: model.layout.mesh.has_ties):
        return "the deck's ties and equations hold for its own nodes only"
    if is_trial(greyness, iterations):
        return f"the design is still grey (greyness {greyness:.2f}) after {iterations} iterations"
    return None
