"""The figures of a black and white design: its limits, and how local each mode is."""

import logging
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from bucklex.analysis import locality
from bucklex.analysis.physics import NO_GREY
from bucklex.analysis.responses import Analysis
from bucklex.case.combinations import needs_direct_solver
from bucklex.errors import Collapse
from bucklex.jobs.figures import first_compliance_of, judgement, with_local_buckling
from bucklex.jobs.final_design import solve_as_built
from bucklex.model.model import Model
from bucklex.optimize.goals import judge
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)


def multilevel_modes(model: Model, density: np.ndarray) -> Modes | None:
    """What an optimization with the multilevel solver sees of this design."""
    if not (model.grid and model.case.buckling.modes and min(model.grid.cells) >= 4):
        return None
    if needs_direct_solver(model.case):
        return None
    with closing(Analysis(model.solved_by("multigrid", "multilevel"), Clock())) as analysis:
        analysis.update(density, NO_GREY)
        return analysis.tight_modes()


def examine(
    analysis: Analysis, density: np.ndarray, summary: dict[str, Any], coarse: Modes | None = None
) -> tuple[dict[str, Any], list[np.ndarray]]:
    """The design's figures, and on rank 0 the energy density of each local mode."""
    model = analysis.model
    analysis.set_design(density, NO_GREY)
    collapse = None
    try:
        solve_as_built(analysis)
    except Collapse as error:
        log.warning("Black and white, %s", collapse := str(error))
    try:
        modes = analysis.tight_modes()
    except Collapse as error:
        log.warning("Black and white, %s", collapse := str(error))
        modes = Modes.none(len(model.free))
    volumes = model.cells.gather(model.volumes)
    material, entries, local_energies = model.cells.gather(model.volumes * density), [], []
    for factor, mode in zip(modes.factors.tolist(), modes.vectors.T, strict=True):
        energies = model.cells.gather(analysis.statics.stiffness.cell_energies(mode))
        extent = from_root(partial(locality.extent, energies, material))
        local = extent < locality.LOCAL_EXTENT
        entries.append({"load_factor": factor, "locality": 1 - extent, "local": local})
        local_energies += [energies / volumes] * local
    if coarse and modes:
        macs = (
            inner(modes.vectors, multiply(analysis.statics.stiffness.matrix, coarse.vectors)) ** 2
        )
        for entry, row in zip(entries, macs, strict=True):
            nearest = int(row.argmax())
            entry |= {"coarse_mode": nearest + 1, "mac": float(row[nearest])}
            entry |= {"coarse_load_factor": float(coarse.factors[nearest])}

    stages, first_compliance = model.case.optimize, first_compliance_of(summary)
    verdicts = judge(stages[-1], analysis.figure, first_compliance) if stages else []
    figures: dict[str, Any] = {
        "volume_fraction": analysis.volume().value,
        "compliance": analysis.figure("compliance"),
        "load_factors": modes.factors.tolist(),
        "certified": modes.certified,
        "modes": entries,
    } | judgement(with_local_buckling(verdicts, summary))
    if collapse:
        others = [
            limit
            for limit in figures["limits"]
            if "compliance" not in limit["key"] and limit["value"] is not None
        ]
        figures |= {"compliance": None, "feasible": False, "limits": others, "collapse": collapse}
    return figures, local_energies
