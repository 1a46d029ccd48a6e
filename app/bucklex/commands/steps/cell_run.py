"""The analysis that ends the run of a `[periodic]` unit cell, and what it finds."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from bucklex.analysis.periodic.brillouin import Search
from bucklex.analysis.periodic.records import Bloch
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.commands.steps.final_part import Findings, is_trial
from bucklex.design.cell_shapes import black_and_white
from bucklex.diagnostics.advice import warn_of_missed_limits
from bucklex.discretization.interface import Discretization
from bucklex.errors import InputError
from bucklex.optimize.loop import Optimization
from bucklex.report import cell_summary
from bucklex.responses.results.fields import gather_fields
from bucklex.responses.results.limits import judge, volume_for
from bucklex.responses.results.summary import DesignMetrics
from bucklex.responses.results.verdict import judged
from bucklex.runtime.doubts import doubt
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)


def require_load_carried(discretization: Discretization, density: np.ndarray) -> None:
    """Refuses a stress that the cell cannot carry, which only its homogenization shows."""
    if (table := discretization.model.case.periodic) and table.stress:
        _require_carried(UnitCell.of(discretization, density))


def analyse_given_cell(discretization: Discretization, density: np.ndarray) -> Findings:
    return _findings(UnitCell.of(discretization, density))


def analyse_optimized_cell(optimization: Optimization) -> Findings:
    """Makes the result black and white, and searches that for its weakest wave."""
    discretization, progress = optimization.discretization, optimization.progress
    density = optimization.result
    if is_grey := is_trial(discretization.model.greyness(density), len(progress.history)):
        doubt("The cell is still grey, so it is analysed as it is. Run more iterations.")
    made = None if is_grey else _in_black_and_white(optimization)
    cell = made or _require_carried(UnitCell.of(discretization, density))
    findings = _findings(cell)
    bloch = findings.metrics.bloch or Bloch()
    weakest = {"buckling": bloch.load_factor or np.inf}
    verdicts = judge(optimization.stage.limits, cell.solution, progress.first_compliance, weakest)
    metrics = judged(findings.metrics, verdicts)
    warn_of_missed_limits(metrics)
    metrics = replace(
        metrics,
        iterations=len(progress.history),
        converged=optimization.converged,
        feasible=metrics.feasible and (is_grey or made is not None),
    )
    return replace(findings, metrics=metrics)


def _in_black_and_white(optimization: Optimization) -> UnitCell | None:
    """The cell of the same volume without grey, or None if that falls apart."""
    model = optimization.discretization.model
    volume = volume_for(optimization.stage, optimization.result_row["volume_fraction"])
    density, kept, void = map(
        model.whole_cell_array, (optimization.result, model.solid, model.void)
    )
    crisp = black_and_white(density, kept, void, volume).ravel()[model.cells.indices]
    log.info("Analysing the cell, made black and white.")
    try:
        return _require_carried(UnitCell.of(optimization.discretization, 1.0 * crisp))
    except InputError:
        log.warning(
            "Made black and white, THE CELL FALLS APART, so these figures are those of its "
            "grey design. Run more iterations, or use more cells."
        )
        return None


def _require_carried(cell: UnitCell) -> UnitCell:
    stress = cell.discretization.table.stress
    if stress and np.abs(cell.mechanisms @ stress).max(initial=0) > 1e-3 * np.linalg.norm(stress):
        raise InputError(
            "periodic.stress: the cell has no stiffness in "
            f"{cell_summary.name_strains(cell.mechanisms)}, so it cannot carry this stress. "
            "Connect its material, or give a strain."
        )
    return cell


def _findings(cell: UnitCell) -> Findings:
    model, homogenized, strain = cell.model, cell.homogenized, cell.strain
    constants = cell_summary.announce_stiffness(homogenized.stiffness, cell.mechanisms)
    modes, search = Modes.none(0), None
    if strain.any() and model.case.buckling.modes:
        modes, search = cell.solution.modes, Search(cell, strain)
    bloch = search.result() if search else Bloch()
    cell_summary.announce_waves(bloch, model.case.waves == "cell" and bool(strain.any()))

    names = (f"characteristic_{name}" for name in cell_summary.strain_names(len(strain)))
    characteristic = dict(zip(names, homogenized.characteristic.T, strict=True))
    density = cell.design.density
    fields = gather_fields(model, density, homogenized.fields @ strain, modes, characteristic)
    stress = homogenized.stiffness @ strain
    metrics = DesignMetrics(
        converged=True,
        feasible=True,
        volume_fraction=cell.volume_fraction,
        greyness=model.greyness(density),
        compliance=float(homogenized.volume * strain @ stress),
        load_factors=modes.factors.tolist(),
        certified=modes.certified,
        homogenized_stiffness=homogenized.stiffness.tolist(),
        engineering_constants=constants,
        strains_without_stiffness=cell.mechanisms.tolist(),
        strain=strain.tolist() if strain.any() else None,
        stress=stress.tolist() if strain.any() else None,
        bloch=bloch,
    )
    weakest = model.gather_vectors(search.mode[:, None]) if search and bloch.wave else None

    def draw(path: Path) -> None:
        from bucklex.report.pictures.cell_pictures import write_cell_pictures

        write_cell_pictures(
            path, fields.value, search if model.case.waves != "cell" else None, weakest
        )

    return Findings(metrics, fields, draw)
