"""The pictures of a run. One that cannot be made is skipped with a warning. Rank 0 only."""

import logging
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from bucklex.diagnostics.words import headline
from bucklex.optimize.progress import Row
from bucklex.report.pictures.charts import history_figure
from bucklex.report.pictures.marks import Labels, Marks
from bucklex.report.pictures.views import draw_design, draw_shapes
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.files import replacing

log = logging.getLogger(__name__)

_LABEL_INCHES = 0.25
_MOST_MODES = 6


def write_pictures(
    path: Path,
    model: tuple[Fields, Marks],
    part: tuple[Fields, Marks] | None,
    summary: Summary,
    history: Sequence[Row],
    *,
    deformed: bool,
) -> None:
    """Saves a run's pictures. The modes and the deformed shape are the part's, if it has one."""
    save_picture(path / folder.DESIGN_PICTURE, lambda: model_figure(*model, summary))
    if part:
        save_picture(path / folder.PART_PICTURE, lambda: part_figure(*part, summary))
    fields = (part or model)[0]
    if fields.modes:
        factors = summary.judged.load_factors
        save_picture(path / folder.MODES_PICTURE, lambda: modes_figure(fields, factors))
    if deformed and fields.displacement is not None:
        moved = Fields(fields.mesh, fields.density, modes=[fields.displacement], is_part=bool(part))
        caption = _part_caption(summary) if part else _caption(summary)
        save_picture(path / folder.DEFORMED_PICTURE, lambda: shapes_figure(moved, [caption], True))
    if history:
        limits = summary.limits
        save_picture(path / folder.HISTORY_PICTURE, lambda: history_figure(history, limits))


def save_picture(path: Path, make: Callable[[], Figure]) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # In a user's title.
            figure = make()
            with replacing(path) as partial:
                figure.savefig(partial, dpi=140, bbox_inches="tight")
    except Exception as error:  # No picture is worth failing a finished run for.
        log.warning("%s was skipped: %s.", path.name, str(error).rstrip("."))
        return False
    return True


def design_figure(
    fields: Fields, marks: Marks, caption: str, labels: Labels | None = None
) -> Figure:
    height = max(min(9, 9 * _aspect(fields)), _LABEL_INCHES * len(labels or ())) + 0.8
    figure = Figure(figsize=(12 if labels else 9, height), layout="constrained")
    panel = figure.subplots()
    draw_design(panel, fields, marks, labels)
    panel.set_title(caption, parse_math=False, fontsize=11)
    return figure


def model_figure(fields: Fields, marks: Marks, summary: Summary) -> Figure:
    return design_figure(fields, marks, _caption(summary))


def modes_figure(fields: Fields, factors: Sequence[float]) -> Figure:
    numbered = enumerate(factors[:_MOST_MODES], start=1)
    return shapes_figure(fields, [f"mode {number}: {factor:.5g}" for number, factor in numbered])


def part_figure(fields: Fields, marks: Marks, summary: Summary) -> Figure:
    """Draws a part, beside its lowest mode if it fails."""
    if summary.judged.feasible or not fields.modes:
        return design_figure(fields, marks, _part_caption(summary))
    figure = Figure(figsize=(12, min(9, 6 * _aspect(fields)) + 1.2), layout="constrained")
    shape, mode = figure.subplots(1, 2)
    draw_design(shape, fields, marks)
    draw_shapes([mode], fields, to_scale=False)
    mode.set_title(f"its lowest mode: {summary.judged.lowest_factor:.5g}", fontsize=10)
    figure.suptitle(_part_caption(summary), parse_math=False, fontsize=11)
    return figure


def shapes_figure(fields: Fields, titles: list[str], to_scale: bool = False) -> Figure:
    aspect = _aspect(fields)
    columns = min(len(titles), 2 if aspect < 0.7 else 3 if aspect < 2 else 6)
    rows = math.ceil(len(titles) / columns)
    height = min(7, 11 / columns * aspect * (2 if to_scale else 1)) + 0.4
    figure = Figure(figsize=(11, rows * height), layout="constrained")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(titles))]
    draw_shapes(panels, fields, to_scale)
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, parse_math=False, fontsize=10)
    return figure


def _aspect(fields: Fields) -> float:
    """Height over width of a view."""
    extent = fields.mesh.extent
    if len(extent) == 2:
        return float(extent[1] / extent[0] + 0.05)
    return float((extent[2] + 0.3 * extent[:2].sum()) / (0.7 * extent[:2].sum()))


def _caption(summary: Summary) -> str:
    weakest = summary.bloch.load_factor if summary.bloch else None  # Over all a cell's waves.
    metrics = headline(replace(summary, load_factors=[weakest]) if weakest else summary)
    if summary.status != "done":
        metrics += f" ({summary.status})"
    elif summary.part:
        metrics = f"The model: {metrics}"
    elif not summary.feasible:
        metrics += " (INFEASIBLE)"
    return _under_title(summary, metrics)


def _part_caption(summary: Summary) -> str:
    part = summary.judged
    text = f"The part: {'it does not carry its load' if part.collapse else headline(part)}"
    return _under_title(summary, text if part.feasible else f"{text} (INFEASIBLE)")


def _under_title(summary: Summary, line: str) -> str:
    return "\n".join([*textwrap.wrap(summary.title, 90, max_lines=2), line])
