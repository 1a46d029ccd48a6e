"""report.html: one file that needs no network, made from the run folder. Rank 0 only."""

import base64
import csv
import json
import logging
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bucklex.output import folder
from bucklex.output.files import write_text
from bucklex.output.report import plots
from bucklex.output.report.frames import Frames

log = logging.getLogger(__name__)

_CHARTS = {
    "volume_fraction": "Volume fraction",
    "compliance": "Compliance",
    "max_stress": "Peak stress",
}
_MOST_LINES = 12


def _figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.5g}"


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["figure"] = _figure


def write_report(
    path: Path, summary: dict[str, Any], frames: Frames, result: np.ndarray | None
) -> None:
    """One that cannot be written is skipped with a warning, as no result depends on it."""
    try:
        write_text(path / folder.REPORT, _page(path, summary, frames, result))
    except Exception as error:
        log.warning("%s was skipped: %s", folder.REPORT, error)


def _page(path: Path, summary: dict[str, Any], frames: Frames, result: np.ndarray | None) -> str:
    history, case = _table(path / folder.HISTORY), (path / folder.CASE).read_text("utf-8")
    tables, verification = tomllib.loads(case), path / folder.VERIFICATION
    pictures = {file.stem: file for name in folder.PICTURES if (file := path / name).exists()}
    return _TEMPLATES.get_template("report.html.jinja").render(
        summary=summary,
        case=case,
        tables=tables,
        verification=json.loads(verification.read_bytes()) if verification.exists() else None,
        pictures={
            name: base64.b64encode(file.read_bytes()).decode() for name, file in pictures.items()
        },
        scene=frames.for_viewer(list(map(_label, history)), result),
        charts=_charts(history, _table(path / folder.MODE_HISTORY), tables),
        plot_size=(plots.WIDTH, plots.HEIGHT),
    )


def _table(file: Path) -> list[dict[str, float]]:
    with file.open(encoding="utf-8") as lines:
        return [
            {key: float(text) for key, text in row.items() if text} for row in csv.DictReader(lines)
        ]


def _label(row: dict[str, float]) -> str:
    label = (
        f"Stage {row['stage']:.0f}, iteration {row['iteration']:.0f}: "
        f"volume {row['volume_fraction']:.3f}, compliance {row['compliance']:.4g}"
    )
    return label + (f", load factor {row['load_factor']:.4g}" if "load_factor" in row else "")


def _charts(
    history: list[dict[str, float]], modes: list[dict[str, float]], case: dict[str, Any]
) -> list[dict[str, Any]]:
    steps = {(row["stage"], row["iteration"]): step for step, row in enumerate(history, start=1)}
    stages = [step for (_, iteration), step in steps.items() if iteration == 1 and step > 1]
    titles = dict(_CHARTS)
    if any("objective" not in stage for stage in case.get("optimize", ())):
        titles["objective"] = "Objective"
    series = {
        title: [[(step, row[key]) for step, row in enumerate(history, start=1) if key in row]]
        for key, title in titles.items()
    }
    factors = defaultdict(list)
    for row in modes:
        factors[row["mode"]].append((steps[row["stage"], row["iteration"]], row["load_factor"]))
    series["Load factors, the lowest in bold"] = list(factors.values())[:_MOST_LINES] or [[]]
    return [
        plots.plot(title, lines, len(history), stages)
        for title, lines in series.items()
        if len(lines[0]) > 1
    ]
