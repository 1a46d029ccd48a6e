"""sweep.csv and sweep.html: the runs of a sweep as a table and a chart. Rank 0 only."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from bucklex.case.writer import toml_value
from bucklex.diagnostics.descriptions import Wording
from bucklex.jsonlike import JsonValue
from bucklex.report.comparison import Outcome, figure_names, label_of
from bucklex.report.page.templates import TEMPLATES, as_text
from bucklex.store import folder
from bucklex.store.files import write_text
from bucklex.store.history import csv_text

CSV, PAGE = "sweep.csv", "sweep.html"
# What a case fixes does not change along a sweep, so the first of these that does is plotted.
_PLOTTED = ("mass", "volume_fraction", "ultimate_factor", "load_factor", "compliance")
_LEAST_CHANGE = 0.01


class Point(NamedTuple):
    value: JsonValue
    run: Path
    outcome: Outcome

    @property
    def text(self) -> str:
        """As in TOML, whose quotes keep a spreadsheet from taking a text for a formula."""
        return toml_value(self.value)

    @property
    def picture(self) -> str | None:
        files = (self.run / name for name in (folder.PART_PICTURE, folder.DESIGN_PICTURE))
        return next((as_text(file.read_bytes()) for file in files if file.exists()), None)


def write_sweep(path: Path, title: str, key: str, points: Sequence[Point]) -> None:
    names = figure_names([point.outcome for point in points])
    rows: list[tuple[object, ...]] = [(key, "folder", "status", "feasible", *names)]
    for point in points:
        summary, is_feasible, figures = point.outcome
        own = point.text, point.run.name, summary.status, int(is_feasible)
        rows.append((*own, *map(figures.get, names)))
    write_text(path / CSV, csv_text(rows), is_users=True)
    page = TEMPLATES.get_template("sweep.html.jinja").render(
        title=title,
        key=key,
        points=points,
        labels={name: label_of(name)[0] for name in names},
        chart=_chart(key, [point for point in points if point.outcome.figures]),
    )
    write_text(path / PAGE, page, is_users=True)


def _chart(key: str, points: list[Point]) -> str | None:
    if not (name := _plotted([point.outcome for point in points])):
        return None
    (label, kind), words = label_of(name), Wording(points[0].outcome.summary.units)
    is_number = all(type(point.value) in (int, float) for point in points)
    if is_number:
        points = sorted(points, key=lambda point: point.value)
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel, places = figure.subplots(), [p.value if is_number else n for n, p in enumerate(points)]
    for is_feasible, style, colour in ((True, "o-", "#1f3b57"), (False, "x", "#b3261e")):
        pairs = [
            (place, words.in_its_unit(point.outcome.figures[name], kind))
            for place, point in zip(places, points, strict=True)
            if point.outcome.is_feasible == is_feasible
        ]
        if pairs:
            entry = "_" if is_feasible else "infeasible"
            panel.plot(*zip(*pairs, strict=True), style, color=colour, label=entry)
    if not is_number:
        panel.set_xticks(places, [point.text for point in points], parse_math=False)
    if not all(point.outcome.is_feasible for point in points):
        panel.legend()
    panel.set_xlabel(key, parse_math=False)
    panel.set_ylabel(", ".join(filter(None, [label, words.unit(kind)])))
    panel.grid(alpha=0.25)
    figure.savefig(picture := io.BytesIO(), format="png", dpi=140)
    return as_text(picture.getvalue())


def _plotted(outcomes: list[Outcome]) -> str | None:
    shared = [name for name in _PLOTTED if outcomes and all(name in o.figures for o in outcomes)]

    def changes(name: str) -> bool:
        values = [outcome.figures[name] for outcome in outcomes]
        return max(values) > (1 + _LEAST_CHANGE) * min(values)

    return next(filter(changes, shared), next(iter(shared), None))
