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
from bucklex.jobs.results import Findings, gather_fields
from bucklex.optimize.loop import Optimization
from bucklex.output.summary import analysed_figures
from bucklex.runtime.parallel import on_root

log = logging.getLogger(__name__)


def analyse_given_design(analysis: Analysis, density: np.ndarray) -> Findings:
    case = analysis.model.case
    penalties = Penalties(case.design.penalty, case.design.stress_penalty or case.design.penalty)
    analysis.set_design(density, penalties)
    if analysis.large and case.nonlinear and case.nonlinear.imperfection:
        if analysis.tight_modes():
            shape = case.nonlinear.imperfection * unit_imperfection(analysis)
            analysis.large.structure.set_imperfection(shape)
        else:
            log.warning("Nothing buckles, so nonlinear.imperfection has no mode to follow.")
    analysis.solve()
    return _concluded(analysis, None)


def analyse_result(analysis: Analysis, optimization: Optimization) -> Findings:
    if optimization.result is not optimization.density:
        log.info("The result is the best feasible design of the stage.")
    if analysis.density is not optimization.result:
        analysis.update(optimization.result, optimization.penalties)
    return _concluded(analysis, optimization)


def findings_so_far(analysis: Analysis, optimization: Optimization | None) -> Findings:
    """Of the design that the analysis holds, with no further solve."""
    model, cases = analysis.model, analysis.solved.cases
    verdicts = optimization.verdicts() if optimization else []
    figures = analysed_figures(analysis) | {
        "converged": optimization is None or (optimization.finished and optimization.converged),
        "feasible": all(verdict.met for verdict in verdicts),
        "limits": [verdict._asdict() for verdict in verdicts],
    }
    others = {f"displacement_{n}": state.displacement for n, state in enumerate(cases[1:], start=2)}
    fields = gather_fields(
        model, analysis.blueprint, cases[0].displacement, analysis.stability.modes, others
    )
    if not analysis.large:
        stress = model.cells.gather(analysis.stress.by_cell(analysis.statics).max(axis=0))
        on_root(lambda: fields.cell_data.update(stress=stress))
    return Findings(figures, fields)


def _concluded(analysis: Analysis, optimization: Optimization | None) -> Findings:
    analysis.tight_modes()
    warn_of_doubts(analysis, optimization.verdicts() if optimization else [])
    findings, material = findings_so_far(analysis, optimization), analysis.model.case.material
    if material.cell and not material.tile and analysis.stability.count:
        findings.figures["local_buckling"] = _local_buckling(analysis)
    return findings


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
    warn_of_local_buckling(found, only_periodic=bool(table and table.waves == "cell"))
    return found
