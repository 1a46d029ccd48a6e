"""Saves the end of a run: the design, its figures, and then its pictures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bucklex.model.model import Model
from bucklex.optimize.row import Row
from bucklex.output.fields import Fields, write_fields
from bucklex.output.history import COLUMNS
from bucklex.output.marks import Marks, marks_of
from bucklex.output.part_files import write_part
from bucklex.output.summary import announce_run, write_summary
from bucklex.output.verification import drop_verification_of_another_part
from bucklex.part.solid import Part
from bucklex.result import Result
from bucklex.runtime.parallel import from_root, on_root
from bucklex.solvers.pencil import Modes


class CheckedPart(NamedTuple):
    """`figures` are the summary's `part`. The others are on rank 0."""

    figures: dict[str, Any]
    part: Part
    fields: Fields
    marks: Marks


class Findings(NamedTuple):
    figures: dict[str, Any]  # For the summary.
    fields: Fields  # On rank 0.
    draw_more: Callable[[Path], None] | None = None
    part: CheckedPart | None = None


def gather_fields(
    model: Model,
    density: np.ndarray,
    displacement: np.ndarray,
    modes: Modes | None,
    point_data: Mapping[str, np.ndarray],
) -> Fields:
    def on_corners(vector: np.ndarray) -> np.ndarray:
        whole = model.gather_vectors(vector[:, None])[..., 0]
        return on_root(lambda: whole[: len(model.layout.mesh.points)])

    cells, u = model.cells.gather(density), on_corners(displacement)
    shapes = list(map(on_corners, modes.vectors.T if modes else ()))
    more = {name: on_corners(vector) for name, vector in point_data.items()}

    def with_unit_modes() -> Fields:
        for shape in shapes:  # Largest component 1, which also settles the sign.
            shape /= shape.flat[np.abs(shape).argmax()] or 1
        return Fields(model.layout.mesh, cells, u, shapes, more)

    return on_root(with_unit_modes)


def save_results(
    path: Path, model: Model, summary: dict[str, Any], findings: Findings, history: Sequence[Row]
) -> Result:
    fields, has_design = findings.fields, summary["compliance"] is not None
    if has_design:
        on_root(lambda: write_fields(path, fields))
    if part := findings.part:
        on_root(lambda: write_part(path, part.part, part.fields, model.material.depth))
    on_root(lambda: drop_verification_of_another_part(path, summary))
    on_root(lambda: write_summary(path, summary))
    # After a signal, the queue may leave no time for pictures.
    if has_design and summary["status"] != "interrupted" and model.case.output.pictures:
        on_root(lambda: _draw(path, model, findings, summary, history))
    if summary["status"] == "done":
        on_root(lambda: announce_run(summary, path))
    # Each rank has timed the iterations for itself.
    rows = from_root(lambda: [{column: row.get(column) for column in COLUMNS} for row in history])
    return Result(path, summary, from_root(lambda: fields.shaped_density), rows)


def _draw(
    path: Path, model: Model, findings: Findings, summary: dict[str, Any], history: Sequence[Row]
) -> None:
    # Only rank 0 needs matplotlib, which is slow to load.
    from bucklex.output.pictures import write_pictures

    marks = marks_of(model.case, model.layout)
    part = findings.part and (findings.part.fields, findings.part.marks)
    deformed = bool(model.case.nonlinear)
    write_pictures(path, (findings.fields, marks), part, summary, history, deformed=deformed)
    if findings.draw_more:
        findings.draw_more(path)
