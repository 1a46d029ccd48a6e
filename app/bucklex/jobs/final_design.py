"""The analysis that ends the run of a structure, and what it finds."""

import logging
from contextlib import closing
from typing import Any

import numpy as np

from bucklex.analysis.load_path import unit_imperfection
from bucklex.analysis.local_strength import local_strength
from bucklex.analysis.physics import Penalties
from bucklex.analysis.responses import Analysis
from bucklex.jobs.advice import warn_of_doubts, warn_of_local_buckling
from bucklex.jobs.cell_material import stored_cell
from bucklex.jobs.figures import analysed_figures, judgement, with_local_buckling
from bucklex.jobs.final_part import has_a_part
from bucklex.jobs.results import Findings, gather_fields
from bucklex.optimize.loop import Optimization
from bucklex.runtime.parallel import on_root

log = logging.getLogger(__name__)


def analyse_given_design(analysis: Analysis, density: np.ndarray) -> Findings:
    analysis.set_design(density, Penalties.of(analysis.model.case.design))
    solve_as_built(analysis)
    return _concluded(analysis, None)


def solve_as_built(analysis: Analysis) -> None:
    """With the case's imperfection. Stages leave that out, as it would change with the design."""
    case = analysis.model.case
    if analysis.large and case.nonlinear and case.nonlinear.imperfection and not case.optimize:
        if analysis.tight_modes():
            shape = case.nonlinear.imperfection * unit_imperfection(analysis)
            analysis.large.structure.set_imperfection(shape)
        else:
            log.warning("Nothing buckles, so nonlinear.imperfection has no mode to follow.")
    analysis.solve()


def analyse_result(analysis: Analysis, optimization: Optimization) -> Findings:
    if optimization.result is not optimization.density:
        log.info(
            "The result is the design of iteration %d: no later one is feasible and better.",
            optimization.result_row["iteration"],
        )
    if analysis.density is not optimization.result:
        analysis.update(optimization.result, optimization.penalties)
    return _concluded(analysis, optimization)


def findings_so_far(analysis: Analysis, optimization: Optimization) -> Findings:
    """With no further eigenproblem. So with min_size, the limits are of the eroded design."""
    verdicts = optimization.verdicts()
    if analysis.density is not analysis.blueprint:
        analysis.update(analysis.blueprint, optimization.penalties)
    return _findings(analysis, judgement(verdicts) | {"converged": False})


def _findings(analysis: Analysis, judged: dict[str, Any]) -> Findings:
    model, cases = analysis.model, analysis.solved.cases
    figures = analysed_figures(analysis) | judged
    others = {f"displacement_{n}": state.displacement for n, state in enumerate(cases[1:], start=2)}
    fields = gather_fields(
        model, analysis.blueprint, cases[0].displacement, analysis.stability.modes, others
    )
    if not analysis.large:
        stress = model.cells.gather(analysis.stress.von_mises().max(axis=0))
        on_root(lambda: fields.cell_data.update(stress=stress))
    return Findings(figures, fields)


def _concluded(analysis: Analysis, optimization: Optimization | None) -> Findings:
    analysis.tight_modes()
    material = analysis.model.case.material
    verdicts = optimization.verdicts() if optimization else []
    figures: dict[str, Any] = {"converged": not optimization or optimization.converged}
    if material.cell and not material.tile and analysis.stability.count:
        figures["local_buckling"] = _local_buckling(analysis)
        verdicts = with_local_buckling(verdicts, figures)
    iterations = len(optimization.progress.history) if optimization else 0
    gets_a_part = bool(optimization) and has_a_part(analysis.model, analysis.greyness(), iterations)
    warn_of_doubts(analysis, verdicts, gets_a_part)
    return _findings(analysis, figures | judgement(verdicts))


def _local_buckling(analysis: Analysis) -> dict[str, Any] | None:
    with closing(stored_cell(analysis.model)) as cell, analysis.clock.phase("unit cell"):
        table, count = cell.model.case.periodic, cell.model.case.buckling.modes
        if analysis.statics.preloaded or not count:
            reason = "there is a preload" if count else "the unit cell's buckling.modes is 0"
            log.warning("The buckling of single cells was not examined, as %s.", reason)
            return None
        found = local_strength(analysis, cell)
    local, overall = found["load_factor"] or np.inf, analysis.figure("buckling") or np.inf
    found["governs"] = "local" if local < overall else "global"
    warn_of_local_buckling(found, only_periodic=bool(table and table.waves != "all"))
    return found
