"""`bucklex verify`: a finished design, made black and white and analysed on the fine mesh."""

import json
import logging
from collections.abc import Iterable
from contextlib import closing
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.analysis import locality
from bucklex.analysis.physics import NO_GREY
from bucklex.analysis.responses import Analysis
from bucklex.case.combinations import needs_direct_solver
from bucklex.case.defaults import with_solvers
from bucklex.errors import Collapse, InputError
from bucklex.extension import Extension
from bucklex.jobs.final_design import solve_as_built
from bucklex.jobs.nonlinear_check import nonlinear_check
from bucklex.jobs.prepare import prepare_mesh, prepare_model
from bucklex.jobs.scope import job
from bucklex.model.model import Model
from bucklex.optimize.goals import judge
from bucklex.output import folder
from bucklex.output.fields import Fields, read_design, write_fields
from bucklex.output.files import write_text
from bucklex.output.inputs import read_stored_case, write_inputs
from bucklex.output.report.frames import Frames
from bucklex.output.report.page import write_report
from bucklex.output.summary import judgement, read_summary, with_local_buckling
from bucklex.output.verification import announce, changes
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, global_sum, on_root
from bucklex.solvers.blocks import inner, multiply
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

FORMAT = 1
_THICKENING_ROUNDS = 3


def verify_run(
    path: Path,
    *,
    threshold: float,
    thicken: bool,
    nonlinear: bool | None = None,
    imperfection: float | None = None,
    extensions: Iterable[Extension] = (),
) -> dict[str, Any]:
    with job(quiet=False) as (_, cleanup):
        summary = from_root(lambda: read_summary(path))
        if claimed := on_root(lambda: folder.RunFolder(path, resume=True, overwrite=False)):
            cleanup.callback(claimed.release)
        model, grey = _stored_design(path, summary, extensions)
        density = (grey >= threshold).astype(float)
        if not global_sum(density):
            raise InputError(f"--threshold: no cell reaches {threshold:g}. Give a lower one.")

        coarse = _multilevel_modes(model, density)
        with closing(Analysis(model, Clock())) as analysis:
            checked, energies = _examine(analysis, density, summary, coarse)
            report = {"format": FORMAT, "threshold": threshold, "greyness": summary["greyness"]}
            report |= checked | {"change": changes(summary, checked)}
            report["nonlinear"] = nonlinear_check(analysis, path, nonlinear, imperfection)
            if found := report["nonlinear"]:
                stages = model.case.optimize
                found["meets_limit"] = found["load_factor"] >= (
                    (stages and stages[-1].min_load_factor) or 0
                )
            if thicken:
                report["thickened"] = _thicken(analysis, path, summary, checked, energies)
        text = json.dumps(report, indent=2, allow_nan=False) + "\n"
        on_root(lambda: write_text(path / folder.VERIFICATION, text))
        whole = model.cells.gather(grey)
        frames = on_root(lambda: Frames(model.case, model.layout, path, summary["iterations"]))
        on_root(lambda: write_report(path, summary, frames, whole))
        announce(report, summary, path)
        return report


def _stored_design(
    path: Path, summary: dict[str, Any], extensions: Iterable[Extension]
) -> tuple[Model, np.ndarray]:
    """The model has a solver that gives true factors, for as many modes as the run ended with."""
    case = read_stored_case(path)
    if case.periodic:
        raise InputError(f"{path} holds a unit cell, which has no design to verify. Name another.")
    modes = max(case.buckling.modes, len(summary["load_factors"]))
    case = case.model_copy(update={"buckling": case.buckling.model_copy(update={"modes": modes})})
    if case.buckling.solver == "multilevel":
        case = with_solvers(case, "auto", "block")
    mesh = prepare_mesh(case)
    model = prepare_model(case, mesh, extensions)
    return model, model.cell_values(lambda: read_design(path, mesh).density)


def _multilevel_modes(model: Model, density: np.ndarray) -> Modes | None:
    """What an optimization with the multilevel solver sees of this design."""
    if not (model.grid and model.case.buckling.modes and min(model.grid.cells) >= 4):
        return None
    if needs_direct_solver(model.case):
        return None
    twin = copy(model)
    twin.case = with_solvers(model.case, "multigrid", "multilevel")
    with closing(Analysis(twin, Clock())) as analysis:
        analysis.update(density, NO_GREY)
        return analysis.tight_modes()


def _examine(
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
    modes, volumes = analysis.tight_modes(), model.cells.gather(model.volumes)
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

    ratios = [
        limit["value"] for limit in summary["limits"] if limit["key"] == "max_compliance_ratio"
    ]
    first_compliance = summary["compliance"] / next(iter(ratios), 1)
    stages = model.case.optimize
    verdicts = judge(stages[-1], analysis, first_compliance) if stages else []
    figures: dict[str, Any] = {
        "volume_fraction": analysis.volume().value,
        "compliance": analysis.figure("compliance"),
        "load_factors": modes.factors.tolist(),
        "certified": modes.certified,
        "modes": entries,
    } | judgement(with_local_buckling(verdicts, summary))
    if collapse:
        others = [limit for limit in figures["limits"] if "compliance" not in limit["key"]]
        figures |= {"compliance": None, "feasible": False, "limits": others, "collapse": collapse}
    return figures, local_energies


def _thicken(
    analysis: Analysis,
    path: Path,
    summary: dict[str, Any],
    before: dict[str, Any],
    energies: list[np.ndarray],
) -> dict[str, Any] | None:
    """None if there was nothing to thicken."""
    model, after = analysis.model, None
    sizes = model.cells.gather(model.cell_sizes)
    for _ in range(_THICKENING_ROUNDS):
        if not energies:
            break
        solid = model.cells.gather(analysis.density > 0)
        grown = model.cell_values(
            lambda: locality.thickened(solid, energies, model.layout.mesh.midpoints, sizes)  # noqa: B023
        )
        density = model.with_kept_regions(grown.astype(float))
        if not global_sum(density - analysis.density):
            break
        after, energies = _examine(analysis, density, summary)
    if after is None:
        return None
    whole = model.cells.gather(analysis.density)
    on_root(lambda: _save_design(path / folder.THICKENED, model, whole))
    return after | {"change": changes(before, after)}


def _save_design(path: Path, model: Model, density: np.ndarray) -> None:
    """Enough of a run folder for `export` and for design.initial."""
    path.mkdir(exist_ok=True)
    write_inputs(path, model.case, model.layout)
    write_fields(path, Fields(model.layout.mesh, density))
