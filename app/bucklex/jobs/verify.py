"""`bucklex verify`: a run's part analysed again, and its design made black and white."""

import json
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.analysis import locality
from bucklex.analysis.responses import Analysis
from bucklex.case.defaults import with_solvers
from bucklex.design.threshold import best_cells
from bucklex.errors import InputError
from bucklex.extension import Extension
from bucklex.jobs.advice import warn_of_thin_members
from bucklex.jobs.black_and_white import examine, multilevel_modes
from bucklex.jobs.nonlinear_check import nonlinear_check, require_nonlinear_check
from bucklex.jobs.part_analysis import judge_part, solved_part
from bucklex.jobs.prepare import prepare_mesh, prepare_model
from bucklex.jobs.scope import job
from bucklex.model.model import Model
from bucklex.output import folder
from bucklex.output.fields import Fields, read_design, write_fields
from bucklex.output.files import write_text
from bucklex.output.inputs import read_stored_case, write_inputs
from bucklex.output.part_files import read_part
from bucklex.output.report.frames import Frames
from bucklex.output.report.page import write_report
from bucklex.output.summary import read_summary
from bucklex.output.verification import announce, changes, warn_of_doubts
from bucklex.part.solid import Part, volume_for
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, global_min, global_sum, on_root

FORMAT = 1
_THICKENING_ROUNDS = 3


def verify_run(
    path: Path,
    *,
    threshold: float | None,
    thicken: bool,
    nonlinear: bool | None = None,
    imperfection: float | None = None,
    extensions: Iterable[Extension] = (),
) -> dict[str, Any]:
    with job(quiet=False) as (reporter, cleanup):
        summary = from_root(lambda: read_summary(path))
        if claimed := on_root(lambda: folder.RunFolder(path, resume=True, overwrite=False)):
            cleanup.callback(claimed.release)
        model, grey = _stored_design(path, summary, extensions)
        threshold, density = _black_and_white(model, grey, threshold, summary)
        if not global_sum(density):
            raise InputError(f"--threshold: no cell reaches {threshold:g}. Give a lower one.")
        if nonlinear:
            require_nonlinear_check(model)

        coarse = multilevel_modes(model, density)
        with closing(Analysis(model, Clock())) as analysis:
            checked, energies = examine(analysis, density, summary, coarse)
            report = {"format": FORMAT, "threshold": threshold, "greyness": summary["greyness"]}
            report |= checked | {"change": changes(summary, checked)}
            if not summary.get("part"):
                report["nonlinear"] = nonlinear_check(analysis, path, nonlinear, imperfection)
            if thicken:
                report["thickened"] = _thicken(analysis, path, summary, checked, energies)
        whole, part = model.cells.gather(grey), None
        if summary.get("part"):
            part = on_root(lambda: read_part(path))
            report |= _of_part(model, part, path, summary, nonlinear, imperfection)
        else:
            on_root(lambda: warn_of_thin_members(model.layout.mesh, whole, threshold))
        warn_of_doubts(report, summary)
        report["warnings"] = from_root(lambda: reporter.warnings)
        text = json.dumps(report, indent=2, allow_nan=False) + "\n"
        on_root(lambda: write_text(path / folder.VERIFICATION, text))
        frames = on_root(lambda: Frames(model.case, model.layout, path, summary["iterations"]))
        on_root(lambda: write_report(path, summary, frames, whole, part))
        announce(report, summary, path)
        return report


def _black_and_white(
    model: Model, grey: np.ndarray, threshold: float | None, summary: dict[str, Any]
) -> tuple[float, np.ndarray]:
    """The threshold, and the design. A run from before summaries had `part` takes one half."""
    if threshold or "part" not in summary:
        return threshold or 0.5, (grey >= (threshold or 0.5)).astype(float)
    stages, free = model.case.optimize, model.shares * model.designable
    volume = volume_for(stages[-1], summary) if stages else summary["volume_fraction"]
    spare = volume - global_sum(model.shares * model.solid)
    solid = model.solid | best_cells(grey, free, spare + 1e-9, model.cells.indices)
    return min(global_min(grey[solid]), 1.0), solid.astype(float)


def _of_part(
    model: Model,
    part: Part,
    path: Path,
    summary: dict[str, Any],
    nonlinear: bool | None,
    imperfection: float | None,
) -> dict[str, Any]:
    figures, load_path = summary["part"], None
    if "collapse" not in figures:
        with solved_part(model, part) as analysis:
            figures = figures | judge_part(model, part, analysis, summary).figures
            load_path = nonlinear_check(analysis, path, nonlinear, imperfection)
    if figures["feasible"] != summary["part"]["feasible"]:
        raise InputError(f"{path}: its {folder.CASE} is not that of its part. Undo the edit.")
    return {"part": figures, "feasible": summary["feasible"], "nonlinear": load_path}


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
        after, energies = examine(analysis, density, summary)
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
