"""`bucklex verify`: a run's part analysed again, and its design made black and white."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.nonlinear.records import NonlinearCheck
from bucklex.analysis.solution import Solution
from bucklex.case.combinations import designs_thickness
from bucklex.case.schema import variant
from bucklex.case.tables.limits import OF_THE_PART
from bucklex.commands.steps.black_and_white import (
    Examination,
    examine,
    multilevel_modes,
    with_change,
)
from bucklex.commands.steps.nonlinear_check import nonlinear_check, require_nonlinear_check
from bucklex.commands.steps.prepare import prepare
from bucklex.commands.steps.scope import job
from bucklex.design.threshold import best_cells
from bucklex.diagnostics.advice import warn_of_changed_responses, warn_of_thin_members
from bucklex.diagnostics.strength import warn_of_strength
from bucklex.diagnostics.words import cause_of_failure
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError
from bucklex.extension import Extension
from bucklex.model.model import Model
from bucklex.part.check import judge_part, solved_part, with_ultimate
from bucklex.part.part import Part
from bucklex.part.ultimate.check import ultimate_of_model
from bucklex.report.page.frames import Frames
from bucklex.report.page.report import write_report
from bucklex.report.verification import announce, warn_of_doubts
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE, volume_for
from bucklex.responses.results.metrics import out_of_plane_of
from bucklex.responses.results.records import PartMetrics
from bucklex.responses.results.summary import BlackAndWhite, Summary, Verification
from bucklex.runtime.parallel import (
    IS_ROOT,
    RootOnly,
    from_root,
    global_min,
    global_sum,
    kept_on_root,
    on_root,
)
from bucklex.store import folder
from bucklex.store.fields import read_design, read_fields, write_fields
from bucklex.store.inputs import read_stored_case, write_inputs
from bucklex.store.part_files import read_part
from bucklex.store.summary import read_summary, write_record

_THICKENING_ROUNDS = 3


def verify_run(
    path: Path,
    *,
    threshold: float | None,
    thicken: bool,
    nonlinear: bool | None = None,
    imperfection: float | None = None,
    extensions: Iterable[Extension] = (),
    quiet: bool = False,
) -> Verification:
    if threshold is not None and not (isinstance(threshold, Real) and 0.01 <= threshold <= 0.99):
        raise InputError(f"threshold: {threshold!r} is no density from 0.01 to 0.99. Give one.")
    if not (imperfection is None or (isinstance(imperfection, Real) and 0 < imperfection < np.inf)):
        raise InputError(f"imperfection: {imperfection!r} is no positive length. Give one.")
    with job(quiet) as (reporter, cleanup):
        summary = from_root(lambda: read_summary(path))
        claimed = kept_on_root(lambda: folder.RunFolder(path, resume=True, overwrite=False))
        if IS_ROOT:
            cleanup.callback(claimed.value.release)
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
            solution, metrics = examined.solution, with_change(examined.metrics, summary)
            report = Verification(**vars(metrics), threshold=threshold, greyness=summary.greyness)
            if not summary.part:
                paths = nonlinear_check(solution, path, nonlinear, imperfection)
                report = _with_verdict(replace(report, nonlinear=paths), solution, summary)
            if thicken:
                report = replace(report, thickened=_thicken(examined, path, summary))
        whole = model.cells.gather(grey)
        part = kept_on_root(lambda: read_part(path)) if summary.part else None
        if part:
            metrics_of_part, paths = _of_part(model, part, path, summary, nonlinear, imperfection)
            feasible = metrics_of_part.feasible and not summary.doubts
            report = replace(report, part=metrics_of_part, feasible=feasible, nonlinear=paths)
        else:
            on_root(lambda: warn_of_thin_members(model.layout.mesh, whole, threshold))
        warn_of_doubts(report, summary)
        report = replace(report, warnings=from_root(lambda: reporter.warnings))
        on_root(lambda: write_record(path / folder.VERIFICATION, report))
        on_root(lambda: _write_report(path, model, summary, whole, part.value if part else None))
        announce(report, summary, path, thicken)
        return report


def _write_report(
    path: Path, model: Model, summary: Summary, density: np.ndarray, part: Part | None
) -> None:
    if part:
        shown = replace(read_fields(path / folder.PART_FIELDS), is_part=True)
    else:
        shown = replace(read_fields(path / folder.FIELDS), mesh=model.layout.mesh)
    frames = Frames(model.case, model.layout, path, summary.iterations)
    write_report(path, summary, frames, density, part, shown)


def _black_and_white(
    model: Model, grey: np.ndarray, threshold: float | None, summary: Summary
) -> tuple[float, np.ndarray]:
    """The threshold, which by default keeps the volume, and the design that it gives."""
    if threshold:
        return threshold, (grey >= threshold).astype(float)
    volume, free = summary.volume_fraction or 0, model.volume_fractions * model.designable
    if model.case.optimize:
        volume = volume_for(model.case.optimize[-1], volume)
    spare = volume - global_sum(model.volume_fractions * model.solid)
    solid = model.solid | best_cells(grey, free, spare + 1e-9, model.cells.indices)
    return min(global_min(grey[solid]), 1.0), solid.astype(float)


def _of_part(
    model: Model,
    part: RootOnly[Part],
    path: Path,
    summary: Summary,
    nonlinear: bool | None,
    imperfection: float | None,
) -> tuple[PartMetrics, NonlinearCheck | None]:
    assert summary.part
    metrics, stored, paths = summary.part, summary.part, None
    if not stored.collapse:
        with solved_part(model, part) as solution:
            checked = judge_part(model, part, solution, summary)
            paths = nonlinear_check(solution, path, nonlinear, imperfection)
        metrics = with_ultimate(model, checked).metrics
        cause = None if metrics.feasible else stored.cause or f"{cause_of_failure(metrics)}."
        metrics = replace(metrics, corrections=stored.corrections, cause=cause)
    if _stated_verdicts(metrics, stored) != _stated_verdicts(stored, metrics):
        suspects = f"{folder.CASE} or an extension" if model.terms.names else folder.CASE
        raise InputError(
            f"{path}: its part no longer gets the run's verdict, so its {suspects} has changed "
            "since. Undo the edit, or run the case again."
        )
    warn_of_strength(model.case, metrics)
    warn_of_changed_responses(model, summary, metrics)
    return metrics, paths


def _stated_verdicts(part: PartMetrics, other: PartMetrics) -> list[bool]:
    """Whether the part meets each limit that both have, by its values in the plane."""
    lowest = part.lowest_factor * (1 + FEASIBILITY_TOLERANCE)
    return [
        lowest >= limit.limit if limit.key == "min_load_factor" else limit.met
        for limit in part.limits
        if other.verdict_on(limit.key) and limit.key not in OF_THE_PART
    ]


def _with_verdict(report: Verification, solution: Solution, summary: Summary) -> Verification:
    """Completes the verdict on the black and white design, as a run would."""
    if report.collapse:
        return report
    model, density = solution.model, solution.model.cells.gather(solution.nominal_density)
    report = replace(report, out_of_plane=out_of_plane_of(solution))
    report, _ = ultimate_of_model(model, density, report)
    is_sound = not (summary.doubts or summary.part_unchecked)
    return replace(report, feasible=report.feasible and is_sound)


def _stored_design(
    path: Path, summary: Summary, extensions: Iterable[Extension]
) -> tuple[Model, np.ndarray]:
    """The model has a solver that gives true factors, for as many modes as the run ended with."""
    case = read_stored_case(path)
    if case.periodic:
        raise InputError(f"{path} holds a unit cell, which has no design to verify. Name another.")
    if designs_thickness(case):
        raise InputError(
            f"{path} holds a shell's thicknesses, which were analysed as they are. Name another."
        )
    modes = max(case.buckling.modes, len(summary.load_factors))
    case = variant(case, buckling={"modes": modes, "max_modes": None})
    if case.buckling.solver == "multilevel":
        case = variant(case, solver={"linear": "auto"}, buckling={"solver": "block"})
    model = prepare(case, extensions)
    return model, model.cell_values(lambda: read_design(path, model.layout.mesh).density)


def _thicken(before: Examination, path: Path, summary: Summary) -> BlackAndWhite | None:
    """Thickens the members that buckle locally, if there are any, and saves that design."""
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
    return with_change(latest.metrics, before.metrics)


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
    """Writes enough of a run folder for `export` and for design.initial."""
    path.mkdir(exist_ok=True)
    write_inputs(path, model.case, model.layout)
    write_fields(path, Fields(model.layout.mesh, density))
