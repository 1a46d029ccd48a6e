"""The analysis that ends the run of a structure, and what it finds."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, ModeRequest, Solution, solve_linear
from bucklex.analysis.without_void import certified_without_void
from bucklex.case.combinations import designs_thickness
from bucklex.commands.steps.cell_material import local_buckling
from bucklex.commands.steps.final_part import Findings, has_a_part
from bucklex.diagnostics import advice
from bucklex.diagnostics.accuracy import error_of_shell, without_rounding
from bucklex.diagnostics.reach import is_cheap, out_of_reach, solve_solid
from bucklex.diagnostics.refinement.advice import advise
from bucklex.diagnostics.refinement.study import studied
from bucklex.discretization.density import Penalties
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse
from bucklex.optimize.loop import Optimization
from bucklex.responses.results.fields import Fields, solution_fields
from bucklex.responses.results.limits import judge
from bucklex.responses.results.metrics import (
    metrics_of,
    out_of_plane_of,
    with_peak_stress,
    with_strength,
)
from bucklex.responses.results.records import Verdict
from bucklex.responses.results.summary import DesignMetrics
from bucklex.responses.results.verdict import judged
from bucklex.runtime.parallel import RootOnly, kept_on_root, on_root

log = logging.getLogger(__name__)


def analyse_given_design(discretization: Discretization, density: np.ndarray) -> Findings:
    model, penalties = discretization.model, Penalties.of(discretization.model.case.design)
    solution = certified_without_void(solve_linear(discretization, density, penalties))
    if model.is_shell:
        findings = _findings_of_analysis(solution := without_rounding(solution))
        error = {} if model.case.mesh.accuracy == "unchecked" else error_of_shell(solution)
        return replace(findings, metrics=replace(findings.metrics, estimated_error=error))
    if model.case.mesh.accuracy == "unchecked":
        return _findings_of_analysis(without_rounding(solution))
    with studied(solution) as study:
        level, solution, *_ = study.reported
        advise(study)
        found = _findings_of_analysis(without_rounding(solution))
    metrics = replace(
        found.metrics, estimated_error=study.errors(study.reported), refinement=study.refinement
    )
    fields = kept_on_root(lambda: level.on_given_mesh(found.fields.value))
    return Findings(metrics, fields, body=study.coarsest_sound_body())


def _findings_of_analysis(solution: Solution) -> Findings:
    model, density, built = solution.model, solution.nominal_density, solution.as_built()
    metrics, fields = _concluded(built, None), _fields(built)
    # Grey material, and an extension's, have no surface. Voxels have steps instead of one.
    is_solid = model.greyness(density) < 1e-3 and model.fill is None
    if built.von_mises is not NOT_COMPUTED and is_solid and not model.terms.of("material"):
        metrics = with_peak_stress(metrics, solution, fields, only_raises=True)
        advice.warn_of_a_singular_peak(metrics, model.case.units)
    return Findings(metrics, fields)


def analyse_result(optimization: Optimization) -> Findings:
    if optimization.result is not optimization.density:
        log.info(
            "The result is the design of iteration %d: no later one is feasible and better.",
            optimization.result_row["iteration"],
        )
    solution = without_rounding(certified_without_void(optimization.solve_result()))
    return Findings(_concluded(solution, optimization), _fields(solution))


def findings_so_far(optimization: Optimization) -> Findings:
    """Judges the latest design without a further eigensolve: with min_size, the eroded one."""
    solution = optimization.solution
    assert solution, "a run stops only after a whole iteration"
    verdicts = _verdicts(solution, optimization)
    if not solution.is_as_made:
        solution = optimization.solve(solution.nominal_density, ModeRequest(0))
    return Findings(judged(_metrics(solution), verdicts), _fields(solution))


def _verdicts(solution: Solution, optimization: Optimization) -> list[Verdict]:
    return judge(optimization.stage.limits, solution, optimization.progress.first_compliance)


def _metrics(solution: Solution) -> DesignMetrics:
    greyness = solution.model.greyness(solution.nominal_density)
    return DesignMetrics(**vars(metrics_of(solution)), greyness=greyness)


def _fields(solution: Solution) -> RootOnly[Fields]:
    model, fields, by_cell = solution.model, solution_fields(solution), {}
    if (stresses := solution.von_mises) is not NOT_COMPUTED:
        by_cell["stress"] = model.cells.gather(stresses.max(axis=0))
    if designs_thickness(model.case):
        thickness = model.sections.thickness * solution.nominal_density
        by_cell["thickness"] = model.cells.gather(thickness)
    on_root(lambda: fields.value.cell_data.update(by_cell))
    return fields


def _concluded(solution: Solution, optimization: Optimization | None) -> DesignMetrics:
    """Judges the final design, and warns of what is doubtful about it."""
    model = solution.model
    metrics = replace(
        _metrics(solution),
        iterations=len(optimization.progress.history) if optimization else 0,
        converged=not optimization or optimization.converged,
        local_buckling=local_buckling(solution),
    )
    verdicts = _verdicts(solution, optimization) if optimization else []
    metrics = judged(metrics, verdicts, metrics.local_buckling)
    if not metrics.feasible and is_cheap(model):
        with suppress(Collapse):
            solid = solve_solid(solution.discretization)
            metrics = replace(metrics, out_of_reach=out_of_reach(solid))
    gets_a_part = has_a_part(model, metrics)
    advice.warn_of_doubts(solution, metrics.limits, gets_a_part)
    if not gets_a_part:
        advice.warn_of_missed_limits(metrics)
    # A part is checked for reversal itself. In a model, the cells of a thin tie can meet in hinges.
    metrics = with_strength(metrics, solution, reversal=not gets_a_part)
    return replace(metrics, out_of_plane=out_of_plane_of(solution))
