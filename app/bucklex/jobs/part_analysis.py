"""The part's own analysis: quadratic cells on its fitted mesh, with every limit judged."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bucklex.analysis import locality
from bucklex.analysis.physics import NO_GREY
from bucklex.analysis.responses import Analysis
from bucklex.case.combinations import needs_direct_solver
from bucklex.case.schema import Case
from bucklex.errors import Collapse, InputError
from bucklex.jobs.figures import (
    analysed_figures,
    first_compliance_of,
    judgement,
    with_local_buckling,
)
from bucklex.jobs.results import CheckedPart, gather_fields
from bucklex.model.build import room_for
from bucklex.model.derived import as_solid, place_again
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.optimize.goals import judge
from bucklex.output.fields import Fields
from bucklex.output.marks import marks_of
from bucklex.part.solid import Part
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, global_max, on_root

# A part is mostly thin members. It factorizes like a block with this share of its nodes.
_SLENDERNESS = 0.5


def slender_model(case: Case, layout: Layout, design: Model, *, once: bool) -> Model:
    """On a mesh without the void. Solved only once, it may take long to have certified factors."""
    room = room_for(case)._replace(linear="direct" if once else "auto")
    size = from_root(lambda: (_SLENDERNESS * len(layout.mesh.points), layout.mesh.extent))
    fits = room.linear_solver(*size) == "direct" and room.estimate(*size) < 0.8 * room.memory
    solvers = ("direct", "auto") if fits or needs_direct_solver(case) else ("multigrid", "block")
    return Model(case, layout, design.terms).solved_by(*solvers)


@contextmanager
def solved_part(design: Model, part: Part) -> Iterator[Analysis]:
    """Raises Collapse if the part does not carry its load."""
    try:
        placed = on_root(lambda: place_again(as_solid(design.case), design.layout, part.mesh))
    except InputError as error:
        raise Collapse(str(error).removeprefix("support: ").partition(". Add")[0]) from None
    model = slender_model(
        from_root(lambda: placed[0]), on_root(lambda: placed[1]), design, once=True
    )
    with closing(Analysis(model, Clock())) as analysis:
        analysis.update(np.ones(len(model.volumes)), NO_GREY)
        analysis.tight_modes()
        yield analysis


def check_part(design: Model, part: Part, summary: dict[str, Any]) -> CheckedPart:
    """`summary` has the model's figures, which some limits refer to."""
    try:
        with solved_part(design, part) as analysis:
            return judge_part(design, part, analysis, summary)
    except Collapse as error:
        figures: dict[str, Any] = {"compliance": None, "load_factors": [], "certified": False}
        figures |= {"max_stress": None, "probes": {}, "limits": [], "feasible": False}
        figures |= _of_shape(design, part) | {"collapse": str(error).rstrip(".")}
    fields = on_root(lambda: Fields(part.mesh, np.ones(len(part.mesh.cells)), is_part=True))
    return CheckedPart(figures, part, fields, on_root(lambda: marks_of(design.case, design.layout)))


def judge_part(
    design: Model, part: Part, analysis: Analysis, summary: dict[str, Any]
) -> CheckedPart:
    model, (first, *others) = analysis.model, analysis.solved.cases
    figures = analysed_figures(analysis) | _of_shape(design, part)
    figures["dofs"] = model.unknowns
    del figures["greyness"]
    figures["probes"] = dict.fromkeys(design.probes) | figures["probes"]
    more = {f"displacement_{n}": state.displacement for n, state in enumerate(others, start=2)}
    modes = analysis.stability.modes
    fields = gather_fields(model, analysis.density, first.displacement, modes, more)
    fields = on_root(lambda: replace(fields, is_part=True))
    if not analysis.large:
        own = analysis.stress.von_mises_at_corners()
        figures["max_stress"], stress = global_max(own), model.nodes.gather(own)
        on_root(lambda: fields.point_scalars.update(stress=stress[: len(part.mesh.points)]))
        figures["max_stress_at"] = from_root(lambda: part.mesh.points[stress.argmax()].tolist())
    if modes:
        energies = model.cells.gather(analysis.statics.stiffness.cell_energies(modes.vectors[:, 0]))
        figures["lowest_mode"] = from_root(lambda: _of_mode(fields, energies))

    own_figures = {"volume": figures["volume_fraction"], "stress": figures["max_stress"]}
    verdicts = judge(
        design.case.optimize[-1],
        lambda name: own_figures[name] if name in own_figures else analysis.figure(name),
        first_compliance_of(summary),
    )
    figures |= judgement(with_local_buckling(verdicts, summary))
    return CheckedPart(figures, part, fields, on_root(lambda: marks_of(model.case, model.layout)))


def _of_shape(design: Model, part: Part) -> dict[str, Any]:
    return from_root(
        lambda: {
            "volume_fraction": float(part.mesh.volumes.sum() / design.layout.mesh.volumes.sum()),
            "bodies": part.bodies,
            "cells": len(part.mesh.cells),
            "notes": part.notes,
        }
    )


def _of_mode(fields: Fields, energies: np.ndarray) -> dict[str, Any]:
    mesh, movement = fields.mesh, np.linalg.norm(fields.modes[0], axis=1)
    return {
        "local": locality.extent(energies, mesh.volumes) < locality.LOCAL_EXTENT,
        "at": mesh.points[movement.argmax()].tolist(),
    }
