"""report.html: one file that needs no network, made from the run folder. Rank 0 only."""

import base64
import logging
from pathlib import Path

import numpy as np

from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import headline, manufacture, verdict
from bucklex.optimize.progress import Row, metrics_in
from bucklex.part.part import Part
from bucklex.report.page import plots
from bucklex.report.page.frames import Frames
from bucklex.report.page.results import result_views
from bucklex.report.page.templates import TEMPLATES
from bucklex.report.pictures.curves import curve, metric_curves, stage_changes, track_curves
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.files import write_text
from bucklex.store.history import read_history
from bucklex.store.inputs import read_stored_case
from bucklex.store.summary import verification_if_any

log = logging.getLogger(__name__)

_MOST_TRACKS = 60


def write_report(
    path: Path,
    summary: Summary,
    frames: Frames,
    result: np.ndarray | None,
    part: Part | None = None,
    fields: Fields | None = None,
) -> None:
    """The fields are the part's, or else the model's. A failure is only a warning."""
    try:
        write_text(path / folder.REPORT, _page(path, summary, frames, result, part, fields))
    except Exception as error:
        log.warning("%s was skipped: %s", folder.REPORT, error)


def _page(
    path: Path,
    summary: Summary,
    frames: Frames,
    result: np.ndarray | None,
    part: Part | None,
    fields: Fields | None,
) -> str:
    history, case = read_history(path), (path / folder.CASE).read_text("utf-8")
    verification = verification_if_any(path)
    names = (*folder.PICTURES, folder.PART_PICTURE)
    pictures = {file.stem: file for name in names if (file := path / name).exists()}
    stated, words = read_stored_case(path), Wording(summary.units)
    part_metrics = (verification.part if verification and summary.part else None) or summary.part
    judged = part_metrics or summary
    is_shown = fields and fields.displacement is not None and not stated.periodic
    return TEMPLATES.get_template("report.html.jinja").render(
        summary=summary,
        part=part_metrics,
        manufacture=manufacture(summary.part) if summary.part else "",
        case=case,
        stated=stated,
        words=words,
        results=result_views(fields.whole(), judged, words) if fields and is_shown else None,
        verdict=verdict(summary, verification),
        verification=verification,
        pictures={
            name: base64.b64encode(file.read_bytes()).decode() for name, file in pictures.items()
        },
        scene=frames.for_viewer(list(map(_label, history)), result, part),
        charts=_charts(history),
        plot_size=(plots.WIDTH, plots.HEIGHT),
    )


def _label(row: Row) -> str:
    return (
        f"Stage {row['stage']:.0f}, iteration {row['iteration']:.0f}: {headline(metrics_in(row))}"
    )


def _charts(history: list[Row]) -> list[plots.Plot]:
    lines = {title: [points] for title, points in metric_curves(history).items()}
    longest = sorted(track_curves(history), key=len)[-_MOST_TRACKS:]
    lines["Load factors, the lowest in bold"] = [curve(history, "load_factor"), *longest]
    return [
        plots.plot(title, curves, len(history), stage_changes(history))
        for title, curves in lines.items()
        if len(curves[0]) > 1
    ]
