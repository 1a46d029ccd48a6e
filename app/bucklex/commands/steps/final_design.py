"""The analysis that ends the run of a structure, and what it finds."""

import logging
from contextlib import closing, suppress

import numpy as np

from bucklex.analysis.buckling.without_void import certified_without_void
from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.periodic.local_strength import local_strength
from bucklex.analysis.solution import Solution, solve_linear
from bucklex.case.combinations import designs_thickness, has_preload
from bucklex.commands.steps.cell_material import stored_cell
from bucklex.commands.steps.final_part import has_a_part
from bucklex.commands.steps.results import Findings, solution_fields
from bucklex.diagnostics.accuracy import estimated_error, without_rounding
from bucklex.diagnostics.advice import warn_of_doubts, warn_of_local_buckling, warn_of_missed_limits
from bucklex.diagnostics.peak_stress import peak_stress, warn_of_a_singular_peak
from bucklex.diagnostics.reach import is_cheap, out_of_reach, solve_solid
from bucklex.diagnostics.sheet import out_of_plane_metrics
from bucklex.diagnostics.strength import buckling_stress, reversed_load_factors
from bucklex.discretization.density import Penalties
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse
from bucklex.jsonlike import Json
from bucklex.optimize.loop import Optimization
from bucklex.responses.results.limits import Verdict, judge
from bucklex.responses.results.metrics import analysed_metrics, judgement, with_local_buckling
from bucklex.runtime.doubts import doubt_if
from bucklex.runtime.parallel import on_root

log = logging.getLogger(__name__)


def analyse_given_design(discretization: Discretization, density: np.ndarray) -> Findings:
    penalties = Penalties.of(discretization.model.case.design)
    solution = certified_without_void(solve_linear(discretization, density, penalties))
    solution = without_rounding(solution)
    findings = _concluded(built := solution.as_built(), None)
    metrics, model = findings.metrics | estimated_error(solution), solution.model
    # Grey material, and an extension's own, have no surface. Voxels have steps in place of one.
    is_solid = (
        model.greyness(density) < 1e-3 and model.fill is None and not model.terms.of("material")
    )
    if built.von_mises is not NOT_COMPUTED and is_solid:
        peak = peak_stress(solution, findings.fields)
        metrics |= peak | {"max_stress": max(peak["max_stress"], metrics["max_stress"])}
        warn_of_a_singular_peak(metrics, model.case.units)
    return findings._replace(metrics=metrics)


def analyse_result(optimization: Optimization) -> Findings:
    if optimization.result is not optimization.density:
        log.info(
            "The result is the design of iteration %d: no later one is feasible and better.",
            optimization.result_row["iteration"],
        )
    solution = without_rounding(certified_without_void(optimization.solve_result()))
    return _concluded(solution, optimization)


def findings_so_far(optimization: Optimization) -> Findings:
    """With no further load factor. So with min_size, the limits are of the analysed design."""
    solution = optimization.solution
    assert solution, "a run stops only after a whole iteration"
    judged = judgement(_verdicts(solution, optimization)) | {"converged": False}
    if not solution.is_as_made:
        solution = optimization.solve(solution.nominal_density, ModeRequest(0))
    return _findings(solution, judged)


def _verdicts(solution: Solution, optimization: Optimization) -> list[Verdict]:
    return judge(optimization.stage, solution, optimization.progress.first_compliance)


def _findings(solution: Solution, judged: Json) -> Findings:
    model, fields = solution.model, solution_fields(solution)
    if (stresses := solution.von_mises) is not NOT_COMPUTED:
        stress = model.cells.gather(stresses.max(axis=0))
        on_root(lambda: fields.cell_data.update(stress=stress))
    if model.thickness is not None and designs_thickness(model.case):
        gauges = model.cells.gather(model.thickness * solution.nominal_density)
        on_root(lambda: fields.cell_data.update(thickness=gauges))
    greyness = {"greyness": model.greyness(solution.nominal_density)}
    return Findings(analysed_metrics(solution) | greyness | judged, fields)


def _concluded(solution: Solution, optimization: Optimization | None) -> Findings:
    model, material = solution.model, solution.model.case.material
    verdicts = _verdicts(solution, optimization) if optimization else []
    metrics: Json = {"converged": not optimization or optimization.converged}
    if material.cell and not material.tile and solution.buckling is not NOT_COMPUTED:
        metrics["local_buckling"] = _local_buckling(solution)
        verdicts = with_local_buckling(verdicts, metrics)
    gets_a_part = optimization is not None and has_a_part(
        model, model.greyness(solution.nominal_density), len(optimization.progress.history)
    )
    if not all(verdict.met for verdict in verdicts) and is_cheap(model):
        with suppress(Collapse):
            if hopeless := out_of_reach(solve_solid(solution.discretization)):
                metrics["out_of_reach"] = hopeless
    warn_of_doubts(solution, verdicts, gets_a_part)
    if not gets_a_part:
        warn_of_missed_limits(verdicts, metrics)
        # A part has its own. In a model, the cells of a thin tie can meet in hinges.
        metrics |= reversed_load_factors(solution)
    metrics |= out_of_plane_metrics(solution) | buckling_stress(solution)
    return _findings(solution, metrics | judgement(verdicts))


def _local_buckling(solution: Solution) -> Json | None:
    model, clock = solution.model, solution.discretization.clock
    with closing(stored_cell(model)) as cell, clock.phase("unit cell"):
        table, count = cell.model.case.periodic, cell.model.case.buckling.modes
        if has_preload(model.case) or not count:
            reason = "there is a preload" if count else "the unit cell's buckling.modes is 0"
            doubt_if(
                model.case.limits_buckling,
                "The buckling of single cells was not examined, as %s.",
                reason,
            )
            return None
        found = local_strength(solution, cell)
    is_local = (found["load_factor"] or np.inf) < solution.modes.lowest_factor
    found["governs"] = "local" if is_local else "global"
    warn_of_local_buckling(model.case, found, only_periodic=bool(table and table.waves != "all"))
    return found
