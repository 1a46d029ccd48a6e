"""`bucklex verify`: a run's part analysed again, and its design made black and white."""

import json
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.solution import Solution
from bucklex.case.combinations import designs_thickness
from bucklex.case.defaults import with_solvers
from bucklex.case.tables.limits import OF_THE_PART
from bucklex.commands.steps.black_and_white import Examination, examine, multilevel_modes
from bucklex.commands.steps.nonlinear_check import nonlinear_check, require_nonlinear_check
from bucklex.commands.steps.prepare import prepare_mesh, prepare_model
from bucklex.commands.steps.scope import job
from bucklex.design.threshold import best_cells
from bucklex.diagnostics.advice import warn_of_changed_responses, warn_of_thin_members
from bucklex.diagnostics.sheet import out_of_plane_metrics
from bucklex.diagnostics.strength import warn_of_reversal, warn_of_yield
from bucklex.diagnostics.words import cause_of_failure
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError
from bucklex.extension import Extension
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.part.build import volume_for
from bucklex.part.check import judge_part, solved_part, with_ultimate
from bucklex.part.part import Part
from bucklex.part.ultimate.check import ultimate_of_model
from bucklex.report.page.frames import Frames
from bucklex.report.page.report import write_report
from bucklex.report.verification import announce, changes, warn_of_doubts
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE
from bucklex.responses.results.verdict import completed
from bucklex.runtime.parallel import from_root, global_min, global_sum, on_root
from bucklex.store import folder
from bucklex.store.fields import Fields, read_design, read_fields, write_fields
from bucklex.store.files import write_text
from bucklex.store.inputs import read_stored_case, write_inputs
from bucklex.store.part_files import read_part
from bucklex.store.summary import read_summary

FORMAT = 1
_THICKENING_ROUNDS = 3
_OF_THE_RUN = ("cell_size", "corrections", "cause")  # Keys of a part that no analysis gives.
_UNSOUND = {"doubts", "part_unchecked"}  # Keys of a summary.


def verify_run(
    path: Path,
    *,
    threshold: float | None,
    thicken: bool,
    nonlinear: bool | None = None,
    imperfection: float | None = None,
    extensions: Iterable[Extension] = (),
    quiet: bool = False,
) -> Json:
    if threshold is not None and not (isinstance(threshold, Real) and 0.01 <= threshold <= 0.99):
        raise InputError(f"threshold: {threshold!r} is no density from 0.01 to 0.99. Give one.")
    if not (imperfection is None or (isinstance(imperfection, Real) and 0 < imperfection < np.inf)):
        raise InputError(f"imperfection: {imperfection!r} is no positive length. Give one.")
    with job(quiet) as (reporter, cleanup):
        summary = from_root(lambda: read_summary(path))
        if claimed := on_root(lambda: folder.RunFolder(path, resume=True, overwrite=False)):
            cleanup.callback(claimed.release)
        model, grey = _stored_design(path, summary, extensions)
        threshold, density = _black_and_white(model, grey, threshold, summary)
        if not global_sum(density):
            raise InputError(f"--threshold: no cell reaches {threshold:g}. Give a lower one.")
        if nonlinear:
            require_nonlinear_check(model)
        elif model.case.checks_ultimate and not (imperfection or model.case.nonlinear):
            nonlinear = False  # The ultimate load says more.

        coarse = multilevel_modes(model, density)
        with closing(discretize(model)) as discretization:
            examined = examine(discretization, density, summary, coarse)
            solution, checked, _ = examined
            report = {"format": FORMAT, "threshold": threshold, "greyness": summary["greyness"]}
            report |= checked | {"change": changes(summary, checked)}
            if not summary.get("part"):
                report["nonlinear"] = nonlinear_check(solution, path, nonlinear, imperfection)
                report |= _of_model(model, solution, report, summary)
            if thicken:
                report["thickened"] = _thicken(examined, path, summary)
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
        on_root(
            lambda: write_report(
                path, summary, frames, whole, part, _shown(path, model, bool(part))
            )
        )
        announce(report, summary, path)
        return report


def _shown(path: Path, model: Model, has_part: bool) -> Fields:
    if has_part:
        return replace(read_fields(path / folder.PART_FIELDS), is_part=True)
    return replace(read_fields(path / folder.FIELDS), mesh=model.layout.mesh)


def _black_and_white(
    model: Model, grey: np.ndarray, threshold: float | None, summary: Json
) -> tuple[float, np.ndarray]:
    """The threshold, and the design. A run from before summaries had `part` takes one half."""
    if threshold or "part" not in summary:
        return threshold or 0.5, (grey >= (threshold or 0.5)).astype(float)
    stages, free = model.case.optimize, model.volume_fractions * model.designable
    volume = volume_for(stages[-1], summary) if stages else summary["volume_fraction"]
    spare = volume - global_sum(model.volume_fractions * model.solid)
    solid = model.solid | best_cells(grey, free, spare + 1e-9, model.cells.indices)
    return min(global_min(grey[solid]), 1.0), solid.astype(float)


def _of_part(
    model: Model,
    part: Part,
    path: Path,
    summary: Json,
    nonlinear: bool | None,
    imperfection: float | None,
) -> Json:
    metrics, load_path = summary["part"], None
    if "collapse" not in metrics:
        with solved_part(model, part) as solution:
            checked = judge_part(model, part, solution, summary)
            load_path = nonlinear_check(solution, path, nonlinear, imperfection)
        metrics = {key: metrics[key] for key in _OF_THE_RUN if key in metrics}
        metrics |= with_ultimate(model, checked).metrics
    if not metrics["feasible"] and summary["part"]["feasible"]:
        metrics["cause"] = f"{cause_of_failure(metrics)}."
    if _stated_verdicts(metrics, summary["part"]) != _stated_verdicts(summary["part"], metrics):
        suspects = f"its {folder.CASE}" + " or an extension" * bool(model.terms.names)
        raise InputError(
            f"{path}: its part no longer gets the run's verdict, so {suspects} has changed "
            "since. Undo the edit, or run the case again."
        )
    warn_of_yield(model.case, metrics)
    warn_of_reversal(model.case, metrics)
    warn_of_changed_responses(model, summary, metrics)
    feasible = metrics["feasible"] and "doubts" not in summary
    return {"part": metrics, "feasible": feasible, "nonlinear": load_path}


def _stated_verdicts(part: Json, other: Json) -> list[bool]:
    """On the limits that both have, by their values in the plane."""
    keys = {limit["key"] for limit in other["limits"]} - set(OF_THE_PART)
    lowest = min(part["load_factors"], default=np.inf) * (1 + FEASIBILITY_TOLERANCE)
    return [
        bool(lowest >= limit["limit"]) if limit["key"] == "min_load_factor" else limit["met"]
        for limit in part["limits"]
        if limit["key"] in keys
    ]


def _of_model(model: Model, solution: Solution, report: Json, summary: Json) -> Json:
    """The rest of the verdict on the black and white design, as a run would give it."""
    if "collapse" in report:
        return {}
    found, density = out_of_plane_metrics(solution), model.cells.gather(solution.nominal_density)
    found |= ultimate_of_model(model, density, report | found).metrics
    found |= completed(model.case, report | found, model.has_links)
    return found | {"feasible": found["feasible"] and not summary.keys() & _UNSOUND}


def _stored_design(
    path: Path, summary: Json, extensions: Iterable[Extension]
) -> tuple[Model, np.ndarray]:
    """The model has a solver that gives true factors, for as many modes as the run ended with."""
    case = read_stored_case(path)
    if case.periodic:
        raise InputError(f"{path} holds a unit cell, which has no design to verify. Name another.")
    if designs_thickness(case):
        raise InputError(
            f"{path} holds a shell's gauges, which were analysed as they are. Name another."
        )
    modes = max(case.buckling.modes, len(summary["load_factors"]))
    case = case.model_copy(update={"buckling": case.buckling.model_copy(update={"modes": modes})})
    if case.buckling.solver == "multilevel":
        case = with_solvers(case, "auto", "block")
    mesh = prepare_mesh(case, extensions)
    model = prepare_model(case, mesh, extensions)
    return model, model.cell_values(lambda: read_design(path, mesh).density)


def _thicken(before: Examination, path: Path, summary: Json) -> Json | None:
    """None if there was nothing to thicken."""
    model, latest = before.solution.model, before
    for _ in range(_THICKENING_ROUNDS):
        if not latest.local_energies:
            break
        solution, density = latest.solution, _grown(latest)
        if not global_sum(density - solution.nominal_density):
            break
        latest = examine(solution.discretization, density, summary, start=solution.warm_start())
    if latest is before:
        return None
    whole = model.cells.gather(latest.solution.nominal_density)
    on_root(lambda: _save_design(path / folder.THICKENED, model, whole))
    return latest.metrics | {"change": changes(before.metrics, latest.metrics)}


def _grown(examined: Examination) -> np.ndarray:
    model, energies = examined.solution.model, examined.local_energies
    sizes, solid = map(
        model.cells.gather, (model.cell_sizes, examined.solution.nominal_density > 0)
    )
    grown = model.cell_values(
        lambda: locality.thickened(solid, energies, model.layout.mesh.midpoints, sizes)
    )
    return model.with_passive_regions(grown.astype(float))


def _save_design(path: Path, model: Model, density: np.ndarray) -> None:
    """Enough of a run folder for `export` and for design.initial."""
    path.mkdir(exist_ok=True)
    write_inputs(path, model.case, model.layout)
    write_fields(path, Fields(model.layout.mesh, density))
