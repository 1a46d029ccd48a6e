"""Adds the part to what an optimization has found, or says why there is none."""

import logging
from typing import Any

from bucklex.errors import InputError, SolverError
from bucklex.jobs.advice import warn_of_missed_limits
from bucklex.jobs.corrections import Corrections
from bucklex.jobs.results import Findings
from bucklex.jobs.scope import solver_failures
from bucklex.model.model import Model
from bucklex.optimize.goals import Verdict
from bucklex.optimize.loop import Optimization

log = logging.getLogger(__name__)

_TRIAL_ITERATIONS, _TRIAL_GREYNESS = 50, 0.3


def has_a_part(model: Model, greyness: float, iterations: int) -> bool:
    return model.case.part.check and not _why_no_part(model, greyness, iterations)


def with_part(
    model: Model, findings: Findings, corrections: Corrections, optimization: Optimization
) -> Findings:
    figures: dict[str, Any] = findings.figures
    if reason := _why_no_part(model, figures["greyness"], figures["iterations"]):
        log.warning("No part was built, as %s.", reason)
        return findings._replace(figures=figures | {"part_unchecked": reason})
    verdicts = [Verdict(**limit) for limit in figures["limits"]]
    try:
        with solver_failures():
            part = corrections.best_part(optimization)
    except (InputError, SolverError) as error:
        log.warning("THE PART IS UNCHECKED: %s The figures are its model's only.", error)
        warn_of_missed_limits(verdicts)
        return findings._replace(figures=figures | {"part_unchecked": str(error).rstrip(".")})
    if not part.figures["feasible"]:
        warn_of_missed_limits(verdicts)
    judged = {"part": part.figures, "feasible": figures["feasible"] and part.figures["feasible"]}
    return findings._replace(figures=figures | judged, part=part)


def _why_no_part(model: Model, greyness: float, iterations: int) -> str | None:
    if model.terms.of("material"):
        return "an extension's material gives the density a meaning of its own"
    if iterations < _TRIAL_ITERATIONS and greyness > _TRIAL_GREYNESS:
        return f"the design is still grey (greyness {greyness:.2f}) after {iterations} iterations"
    return None
