"""The run of a `[periodic]` unit cell."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from bucklex.analysis.periodic.brillouin import Search
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.case.tables.settings import Periodic
from bucklex.commands.steps.final_part import is_trial
from bucklex.commands.steps.results import Findings, gather_fields
from bucklex.design.cell_shapes import black_and_white
from bucklex.diagnostics.advice import warn_of_missed_limits
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.optimize.cell_loop import CellOptimization, judge_cell
from bucklex.part.build import volume_for
from bucklex.report import cell_summary
from bucklex.responses.results.metrics import judgement
from bucklex.runtime.clock import Clock
from bucklex.runtime.doubts import doubt
from bucklex.runtime.parallel import global_sum, on_root
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)


class CellRun:
    def __init__(
        self, model: Model, table: Periodic, density: np.ndarray, clock: Clock, cleanup: ExitStack
    ) -> None:
        """Homogenizes the cell, as only that shows whether it can carry its stress."""
        self._cell = cleanup.enter_context(closing(UnitCell(model, density, clock)))
        self._table, self._limp = table, self._cell.mechanism_strains()
        self._strain = _mean_strain(self._cell, table, self._limp)
        if len(self._limp):
            log.warning(
                "The cell is disconnected: it has no stiffness in %s.",
                cell_summary.name_strains(self._limp),
            )

    def findings(self) -> Findings:
        cell, table, limp, strain = self._cell, self._table, self._limp, self._strain
        model, density = cell.model, cell.density
        modes, search = Modes.none(0), None
        if strain.any() and model.case.buckling.modes:
            cell.set_strain(strain)
            modes, search = cell.periodic_modes(model.case.buckling.modes), Search(cell, table)

        names = cell_summary.strain_names(len(strain))
        characteristic = {
            f"characteristic_{n}": f for n, f in zip(names, cell.characteristic.T, strict=True)
        }
        fields = gather_fields(model, density, cell.fields @ strain, modes, characteristic)
        metrics: Json = {
            "converged": True,
            "feasible": True,
            "volume_fraction": global_sum(model.volumes * density) / model.extent.prod(),
            "greyness": model.greyness(density),
            "compliance": float(cell.volume * strain @ cell.stiffness @ strain),
            "load_factors": modes.factors.tolist(),
            "certified": modes.certified,
            "homogenized_stiffness": cell.stiffness.tolist(),
            "engineering_constants": cell_summary.engineering_constants(
                cell.stiffness, len(limp) > 0
            ),
            "strains_without_stiffness": limp.tolist(),
            "strain": strain.tolist() if strain.any() else None,
            "stress": (cell.stiffness @ strain).tolist() if strain.any() else None,
            "bloch": cell_summary.bloch_metrics(search),
        }
        on_root(lambda: cell_summary.announce_cell(metrics, table.waves))
        weakest = (
            model.gather_vectors(search.mode[:, None])
            if search and search.weakest.factors
            else None
        )

        def draw(path: Path) -> None:
            from bucklex.report.pictures.cell_pictures import write_cell_pictures

            write_cell_pictures(path, fields, search if table.waves != "cell" else None, weakest)

        return Findings(metrics, fields, draw)


def optimized_cell(
    model: Model, optimization: CellOptimization, clock: Clock, cleanup: ExitStack
) -> Findings:
    """The result is made black and white, and searched for its weakest wave in that form."""
    assert model.case.periodic
    stage, progress, density = optimization.stage, optimization.progress, optimization.result
    if is_grey := is_trial(model.greyness(density), len(progress.history)):
        doubt("The cell is still grey, so it is analysed as it is. Run more iterations.")
    made = None if is_grey else _in_black_and_white(model, optimization, clock, cleanup)
    falls_apart = made is None and not is_grey
    findings = (made or CellRun(model, model.case.periodic, density, clock, cleanup)).findings()
    metrics = findings.metrics
    values = {"volume": metrics["volume_fraction"], "compliance": metrics["compliance"]}
    values["buckling"] = metrics["bloch"]["load_factor"] or np.inf
    verdicts = judge_cell(stage, values, progress.first_compliance)
    judged = judgement(verdicts) | {"converged": optimization.converged}
    judged["feasible"] &= not falls_apart
    warn_of_missed_limits(verdicts, metrics)
    return findings._replace(metrics=metrics | judged)


def _in_black_and_white(
    model: Model, optimization: CellOptimization, clock: Clock, cleanup: ExitStack
) -> CellRun | None:
    """None if it falls apart."""
    assert model.case.periodic
    volume = volume_for(optimization.stage, optimization.result_row)
    density, kept, void = map(
        model.whole_cell_array, (optimization.result, model.solid, model.void)
    )
    crisp = black_and_white(density, kept, void, volume).ravel()[model.cells.indices]
    log.info("Analysing the cell, made black and white.")
    try:
        return CellRun(model, model.case.periodic, 1.0 * crisp, clock, cleanup)
    except InputError:
        log.warning(
            "Made black and white, THE CELL FALLS APART, so these figures are those of its "
            "grey design. Run more iterations, or use more cells."
        )
        return None


def _mean_strain(cell: UnitCell, table: Periodic, limp: np.ndarray) -> np.ndarray:
    if table.stress is None:
        return np.array(table.strain or np.zeros(len(cell.stiffness)))
    if np.abs(limp @ table.stress).max(initial=0) > 1e-3 * np.linalg.norm(table.stress):
        raise InputError(
            f"periodic.stress: the cell has no stiffness in {cell_summary.name_strains(limp)}, so "
            "it cannot carry this stress. Connect its material, or give a strain."
        )
    return np.asarray(np.linalg.lstsq(cell.stiffness, np.array(table.stress), rcond=1e-9)[0])
