"""Saves the end of a run: the design, its figures and then its pictures."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bucklex.analysis.responses import Analysis
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.optimize.row import Row
from bucklex.output.fields import Fields, write_fields
from bucklex.output.history import COLUMNS
from bucklex.output.summary import analysed_figures, blank_summary, recorded_figures, write_summary
from bucklex.result import Result
from bucklex.runtime.parallel import from_root, on_root

log = logging.getLogger(__name__)


class Ending(NamedTuple):
    status: str
    cause: str | None  # Given if the run was cut off in the middle of an analysis.
    warnings: list[str]


def save_results(
    path: Path, analysis: Analysis, optimization: Optimization | None, ending: Ending
) -> Result:
    """After a cut-off the analysis is not to be trusted, so the history gives the figures."""
    model, history = analysis.model, optimization.progress.history if optimization else []
    summary = blank_summary(model, ending.status) | {"iterations": len(history)}
    with analysis.clock.phase("output"):
        if ending.cause:
            summary |= {"error": ending.cause} | (recorded_figures(history[-1]) if history else {})
            last_good = model.cells.gather(
                optimization.density if optimization else model.shares * 0
            )
            fields = on_root(lambda: Fields(model.layout.mesh, last_good))
        else:
            summary |= analysed_figures(analysis) | _verdict(optimization)
            fields = _gather_fields(analysis)
        has_design = summary["compliance"] is not None
        if has_design:
            on_root(lambda: write_fields(path, fields))
    summary |= from_root(lambda: {"warnings": ending.warnings, "seconds": analysis.clock.report()})
    on_root(lambda: write_summary(path, summary))
    # After a signal, the queue may leave no time for pictures.
    if has_design and ending.status != "interrupted" and model.case.output.pictures:
        on_root(lambda: _draw(path, model, fields, summary, history))
    if ending.status == "done":
        on_root(lambda: _announce(summary, path))
    # Each rank has timed the iterations for itself.
    rows = from_root(lambda: [{column: row[column] for column in COLUMNS} for row in history])
    return Result(path, summary, from_root(lambda: fields.shaped_density), rows)


def _verdict(optimization: Optimization | None) -> dict[str, Any]:
    verdicts = optimization.verdicts() if optimization else []
    return {
        "converged": optimization is None or (optimization.finished and optimization.converged),
        "feasible": all(verdict.met for verdict in verdicts),
        "limits": [verdict._asdict() for verdict in verdicts],
    }


def _gather_fields(analysis: Analysis) -> Fields:
    model = analysis.model
    density = model.cells.gather(analysis.density)
    columns = [analysis.statics.displacement, *(analysis.modes.vectors.T if analysis.modes else ())]
    gathered = [model.gather_vectors(column[:, None])[..., 0] for column in columns]

    def on_corners() -> Fields:
        u, *shapes = (vector[: len(model.layout.mesh.points)] for vector in gathered)
        for shape in shapes:  # Largest component 1, which also settles the sign.
            shape /= shape.flat[np.abs(shape).argmax()] or 1
        return Fields(model.layout.mesh, density, u, shapes)

    return on_root(on_corners)


def _draw(
    path: Path, model: Model, fields: Fields, summary: dict[str, Any], history: list[Row]
) -> None:
    # Only rank 0 needs matplotlib, which is slow to load.
    from bucklex.output.pictures import write_pictures
    from bucklex.output.views import marks_of

    write_pictures(path, fields, marks_of(model.case, model.layout), summary, history)


def _announce(summary: dict[str, Any], path: Path) -> None:
    volume, compliance = summary["volume_fraction"], summary["compliance"]
    log.info("Volume fraction %.4f, compliance %.6g.", volume, compliance)
    if factors := summary["load_factors"]:
        listed = ", ".join(f"{factor:.6g}" for factor in factors[:6]) + ", ..." * (len(factors) > 6)
        log.info("Load factors%s: %s", " (certified)" * summary["certified"], listed)
    if summary["limits"]:
        ending = "converged" if summary["converged"] else "stopped at its iteration limit"
        verdict = "meets every limit" if summary["feasible"] else "is INFEASIBLE"
        log.info("The run %s, and the design %s.", ending, verdict)
    log.info("Results are in %s.", path)
    if pictures := sorted(path.glob("*.png")):
        log.info("Pictures: %s", " ".join(map(str, pictures)))
