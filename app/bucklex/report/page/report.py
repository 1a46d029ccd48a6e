"""report.html: one file that needs no network, made from the run folder. Rank 0 only."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import headline, manufacture, verdict
from bucklex.optimize.progress import Row, metrics_in
from bucklex.part.part import Part
from bucklex.report.page.frames import Frames
from bucklex.report.page.results import result_views
from bucklex.report.page.templates import TEMPLATES, as_text
from bucklex.report.pictures import curves
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.files import write_text
from bucklex.store.history import read_history
from bucklex.store.inputs import read_stored_case
from bucklex.store.records import verification_if_any

log = logging.getLogger(__name__)

_MOST_TRACKS = 60
_WIDTH, _HEIGHT = 400, 170
_MOST_POINTS = 500


class _Plot(NamedTuple):
    """A chart as coordinates for SVG. Matplotlib is too slow to redraw it while a run goes on."""

    title: str
    lines: list[str]
    y_ticks: list[tuple[float, str]]
    x_ticks: list[tuple[float, int]]
    stages: list[float]


def write_report(
    path: Path,
    summary: Summary,
    frames: Frames,
    result: np.ndarray | None,
    part: Part | None = None,
    fields: Fields | None = None,
) -> None:
    """Writes the page, with the part's fields or else the model's. A failure is only a warning."""
    try:
        history, stated, words = read_history(path), read_stored_case(path), Wording(summary.units)
        verification = verification_if_any(path)
        checked = (verification.part if verification and summary.part else None) or summary.part
        views = None
        if fields and fields.displacement is not None and not stated.periodic:
            views = result_views(fields.whole(), checked or summary, words)
        page = TEMPLATES.get_template("report.html.jinja").render(
            summary=summary,
            part=checked,
            manufacture=manufacture(summary.part) if summary.part else "",
            case=(path / folder.CASE).read_text("utf-8"),
            stated=stated,
            words=words,
            results=views,
            verdict=verdict(summary, verification),
            verification=verification,
            pictures=_pictures(path),
            scene=frames.for_viewer(list(map(_label, history)), result, part),
            charts=_charts(history),
            plot_size=(_WIDTH, _HEIGHT),
        )
        write_text(path / folder.REPORT, page)
    except Exception as error:
        log.warning("%s was skipped: %s", folder.REPORT, error)


def _pictures(path: Path) -> dict[str, str]:
    files = (path / name for name in (*folder.PICTURES, folder.PART_PICTURE))
    return {file.stem: as_text(file.read_bytes()) for file in files if file.exists()}


def _label(row: Row) -> str:
    return f"Stage {row['stage']}, iteration {row['iteration']}: {headline(metrics_in(row))}"


def _charts(history: list[Row]) -> list[_Plot]:
    by_title = {title: [points] for title, points in curves.metric_curves(history).items()}
    longest = sorted(curves.track_curves(history), key=len)[-_MOST_TRACKS:]
    by_title["Load factors, the lowest in bold"] = [curves.curve(history, "load_factor"), *longest]
    steps, stages = len(history), curves.stage_changes(history)
    drawn = {title: lines for title, lines in by_title.items() if len(lines[0]) > 1}
    return [_plot(title, lines, steps, stages) for title, lines in drawn.items()]


def _plot(title: str, lines: Sequence[curves.Curve], steps: int, stages: list[float]) -> _Plot:
    """Scales the lines. Of several, the first is the lowest load factor, and sets the range."""
    main = [value for _, value in lines[0]]
    low, high = min(0, *main), max(value for line in lines for _, value in line)
    is_log = len(lines) == 1 and curves.needs_log_scale(lines[0])
    if len(lines) > 1:
        high = min(high, curves.highest_of_interest(lines[0]))
    ticks = 10 ** _ticks(*np.log10([min(main), high])) if is_log else _ticks(low, high)
    scale: Callable[[float], float] = np.log if is_log else float

    def x(step: float) -> float:
        return round(_WIDTH * (step - 1) / max(steps - 1, 1), 1)

    def y(value: float) -> float:
        fraction = (scale(value) - scale(ticks[0])) / (scale(ticks[-1]) - scale(ticks[0]))
        return round(_HEIGHT * (1 - float(fraction)), 1)

    thinned = [[*line[: -1 : 1 + len(line) // _MOST_POINTS], line[-1], line[-1]] for line in lines]
    return _Plot(
        title,
        lines=[" ".join(f"{x(step)},{y(value)}" for step, value in line) for line in thinned],
        y_ticks=[(y(tick), f"{tick:.3g}") for tick in ticks],
        x_ticks=[(x(n), int(n)) for n in _ticks(0, steps) if 1 <= n <= steps and n % 1 == 0],
        stages=list(map(x, stages)),
    )


def _ticks(low: float, high: float) -> np.ndarray:
    """Round values that cover the range."""
    from matplotlib.ticker import MaxNLocator  # Only rank 0 needs it, and it is slow to load.

    locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    return np.asarray(locator.tick_values(low, high if high > low else low + 1))
