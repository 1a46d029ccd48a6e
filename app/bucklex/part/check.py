"""The part's own analysis: quadratic cells on its fitted mesh, with every limit judged."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.solution import Solution, solve
from bucklex.commands.steps.prepare import slender_model
from bucklex.commands.steps.results import CheckedPart, solution_fields
from bucklex.diagnostics.peak_stress import peak_stress
from bucklex.diagnostics.sheet import out_of_plane_metrics
from bucklex.diagnostics.strength import buckling_stress, reversed_load_factors
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.errors import Collapse, InputError
from bucklex.jsonlike import Json
from bucklex.model.derived import as_solid, place_again
from bucklex.model.model import Model
from bucklex.part.manufacture import manufacture_metrics
from bucklex.part.part import Part
from bucklex.part.rules import judge_rules
from bucklex.part.ultimate.check import ultimate_of_part
from bucklex.report.pictures.marks import marks_of
from bucklex.responses.results.limits import judge
from bucklex.responses.results.metrics import (
    analysed_metrics,
    first_compliance_of,
    judgement,
    with_local_buckling,
)
from bucklex.responses.results.verdict import completed
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, on_root
from bucklex.store.fields import Fields

log = logging.getLogger(__name__)


@contextmanager
def solved_part(design: Model, part: Part) -> Iterator[Solution]:
    """Raises Collapse if the part does not carry its load."""
    try:
        placed = on_root(lambda: place_again(as_solid(design.case), design.layout, part.mesh))
    except InputError as error:
        raise Collapse(str(error).removeprefix("support: ").partition(". Add")[0]) from None
    model = slender_model(
        from_root(lambda: placed[0]), on_root(lambda: placed[1]), design, once=True
    )
    if model.linear_solver != "direct":
        log.warning(
            "The part's %s unknowns are too many to factorize in this memory. Multigrid takes "
            "over, which can take hours. To avoid that, stop the run, and resume it with a "
            "part.cell_size above %.3g.",
            f"{model.dofs:,}",
            design.case.part.cell_size,
        )
    with closing(discretize(model)) as discretization:
        yield solve(discretization, np.ones(len(model.volumes)), NO_GREY)


def check_part(design: Model, part: Part, summary: Json, clock: Clock) -> CheckedPart:
    """`summary` has the model's metrics, which some limits refer to."""
    try:
        with solved_part(design, part) as solution:
            checked = judge_part(design, part, solution, summary)
        with clock.phase("ultimate"):  # The factorization is freed by now.
            return with_ultimate(design, checked)
    except Collapse as error:
        metrics: Json = {"compliance": None, "load_factors": [], "certified": False}
        metrics |= {"max_stress": None, "probes": {}, "limits": [], "feasible": False}
        metrics["ultimate"] = None
        metrics |= _of_shape(design, part) | {"collapse": str(error).rstrip(".")}
    fields = on_root(lambda: Fields(part.mesh, np.ones(len(part.mesh.cells)), is_part=True))
    return CheckedPart(metrics, part, fields, on_root(lambda: marks_of(design.case, design.layout)))


def with_ultimate(design: Model, checked: CheckedPart) -> CheckedPart:
    """With its ultimate load, and the verdict on that."""
    ultimate = ultimate_of_part(design, checked.part, checked.metrics)
    metrics = checked.metrics | ultimate.metrics
    metrics |= completed(design.case, metrics, design.has_links)
    return checked._replace(metrics=metrics, ultimate=ultimate)


def judge_part(design: Model, part: Part, solution: Solution, summary: Json) -> CheckedPart:
    model, fields = solution.model, solution_fields(solution)
    fields = on_root(lambda: replace(fields, is_part=True))
    metrics = analysed_metrics(solution) | _of_shape(design, part) | out_of_plane_metrics(solution)
    metrics |= buckling_stress(solution) | reversed_load_factors(solution) | {"dofs": model.dofs}
    metrics["probes"] = dict.fromkeys(design.probes) | metrics["probes"]
    known = {"volume": metrics["volume_fraction"]}
    if solution.von_mises is not NOT_COMPUTED:
        metrics |= peak_stress(solution, fields)
        known["stress"] = metrics["max_stress"]
    if modes := solution.modes:
        energies = model.cells.gather(solution.cell_energies(modes.vectors[:, 0]))
        metrics["lowest_mode"] = from_root(lambda: _of_mode(fields, energies))

    verdicts = judge(design.case.optimize[-1], solution, first_compliance_of(summary), known)
    stage = design.case.optimize[-1]
    rules = from_root(lambda: judge_rules(part, stage, design.layout.mesh, metrics))
    metrics |= judgement(with_local_buckling(verdicts, summary) + rules)
    return CheckedPart(metrics, part, fields, on_root(lambda: marks_of(model.case, model.layout)))


def _of_shape(design: Model, part: Part) -> Json:
    return from_root(
        lambda: {
            "volume_fraction": part.volume / float(design.layout.volumes.sum()),
            "bodies": part.bodies,
            "cells": len(part.mesh.cells),
            "notes": part.notes,
            **manufacture_metrics(part, design.case.optimize[-1], design.layout.mesh),
        }
    )


def _of_mode(fields: Fields, energies: np.ndarray) -> Json:
    mesh, movement = fields.mesh, np.linalg.norm(fields.modes[0], axis=1)
    return {
        "local": locality.extent(energies, mesh.volumes) < locality.LOCAL_EXTENT,
        "at": mesh.points[movement.argmax()].tolist(),
    }
