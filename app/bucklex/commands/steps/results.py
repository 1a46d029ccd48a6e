"""Saves the end of a run: the design, its metrics, and then its pictures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.optimize.row import Row
from bucklex.part.part import Part
from bucklex.report.pictures.marks import Marks, marks_of
from bucklex.report.verification import verifies
from bucklex.runtime.parallel import on_root
from bucklex.solvers.pencil import Modes
from bucklex.store import folder
from bucklex.store.fields import Fields, write_fields
from bucklex.store.files import together, write_text
from bucklex.store.history import csv_text
from bucklex.store.inputs import write_inputs
from bucklex.store.part_files import write_part
from bucklex.store.summary import announce_run, write_summary


class UltimateLoad(NamedTuple):
    """`metrics` are for the summary or its part. The worst path and its deck are on rank 0."""

    metrics: Json
    rows: list[tuple[float, float]] | None = None
    deck: str | None = None


class CheckedPart(NamedTuple):
    """`metrics` are the summary's `part`. The others are on rank 0."""

    metrics: Json
    part: Part
    fields: Fields
    marks: Marks
    ultimate: UltimateLoad | None = None


class Findings(NamedTuple):
    metrics: Json  # For the summary.
    fields: Fields  # On rank 0.
    draw_more: Callable[[Path], None] | None = None
    part: CheckedPart | None = None
    ultimate: UltimateLoad | None = None  # The model's, if it is what is judged.


def gather_fields(
    model: Model,
    density: np.ndarray,
    displacement: np.ndarray,
    modes: Modes,
    point_data: Mapping[str, np.ndarray],
) -> Fields:
    def on_corners(vector: np.ndarray) -> np.ndarray:
        whole = model.gather_vectors(vector[:, None])[..., 0]
        return on_root(lambda: whole[: len(model.layout.mesh.points), : model.dimension])

    cells, u = model.cells.gather(density), on_corners(displacement)
    shapes = list(map(on_corners, modes.vectors.T if modes else ()))
    more = {name: on_corners(vector) for name, vector in point_data.items()}

    def with_unit_modes() -> Fields:
        for shape in shapes:  # Largest component 1, which also settles the sign.
            shape /= shape.flat[np.abs(shape).argmax()] or 1
        return Fields(model.layout.mesh, cells, u, shapes, more)

    return on_root(with_unit_modes)


def solution_fields(solution: Solution) -> Fields:
    """On rank 0, with the displacement of every load case and the extensions' fields."""
    model, (first, *others) = solution.model, solution.load_cases
    more = {f"displacement_{n}": case.displacement for n, case in enumerate(others, start=2)}
    fields = gather_fields(
        model, solution.nominal_density, first.displacement, solution.modes, more
    )
    shapes = {name: field.shape for name, field in model.terms.fields.items()}
    own = {
        name: model.nodes.gather(values.reshape(len(model.nodes.indices), *shapes[name]))
        for name, values in solution.design.fields.items()
    }
    on_root(
        lambda: fields.point_values.update(
            (name, values[: len(fields.mesh.points)]) for name, values in own.items()
        )
    )
    return fields


def save_results(
    path: Path,
    model: Model,
    summary: Json,
    findings: Findings,
    history: Sequence[Row],
    *,
    is_same_design: bool,
) -> None:
    """They take the place of the earlier ones only once all of them are on the disk."""
    has_design = summary["compliance"] is not None
    is_whole = summary["status"] == "done" and "part_unchecked" not in summary

    def write() -> None:
        is_resumed_result = folder.is_done(path)
        with together() as written:
            if has_design:
                write_fields(path, findings.fields)
            if part := findings.part:
                write_part(path, part.part, part.fields, model.material.depth)
            if (ultimate := (part or findings).ultimate) and ultimate.rows and ultimate.deck:
                table = [("load_factor", "displacement"), *ultimate.rows]
                write_text(path / folder.ULTIMATE_PATH, csv_text(table))
                write_text(path / folder.ULTIMATE_DECK, ultimate.deck)
            if is_resumed_result:
                write_inputs(path, model.case, model.layout)
            write_summary(path, summary)
        is_verified = is_same_design and verifies(path, summary)
        folder.remove_outdated(path, written, is_verified, is_whole=is_whole)

    on_root(write)
    # After a signal, the queue may leave no time for pictures.
    if has_design and summary["status"] != "interrupted" and model.case.output.pictures:
        on_root(lambda: _draw(path, model, findings, summary, history))
    if summary["status"] == "done":
        on_root(lambda: announce_run(summary, path))


def _draw(
    path: Path, model: Model, findings: Findings, summary: Json, history: Sequence[Row]
) -> None:
    # Only rank 0 needs matplotlib, which is slow to load.
    from bucklex.report.pictures.charts import ultimate_figure
    from bucklex.report.pictures.figures import save_picture, write_pictures

    marks, units = marks_of(model.case, model.layout), model.case.units
    part = findings.part and (findings.part.fields.whole(), findings.part.marks)
    deformed = bool(model.case.nonlinear)
    write_pictures(
        path, (findings.fields.whole(), marks), part, summary, history, deformed=deformed
    )
    if (ultimate := (findings.part or findings).ultimate) and (rows := ultimate.rows):
        picture = path / folder.ULTIMATE_PICTURE
        save_picture(picture, lambda: ultimate_figure(rows, summary.get("part") or summary, units))
    if findings.draw_more:
        findings.draw_more(path)
