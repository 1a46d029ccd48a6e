"""Saves the end of a run: the design, its metrics, and then its pictures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bucklex.model.model import Model
from bucklex.optimize.progress import Row
from bucklex.part.check import CheckedPart
from bucklex.part.ultimate.check import WorstPath
from bucklex.report.announcements import announce_run
from bucklex.report.pictures.marks import marks_of
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import DesignMetrics, Summary, Verification
from bucklex.runtime.parallel import RootOnly
from bucklex.store import folder
from bucklex.store.fields import write_fields
from bucklex.store.files import together, write_text
from bucklex.store.history import csv_text
from bucklex.store.inputs import write_inputs
from bucklex.store.part_files import write_part
from bucklex.store.summary import verification_if_any, write_record


@dataclass(frozen=True)
class Findings:
    """What a run has found of its design, and of the part if it has one."""

    metrics: DesignMetrics
    fields: RootOnly[Fields]
    draw_more: Callable[[Path], None] | None = None
    part: CheckedPart | None = None
    path: RootOnly[WorstPath | None] = field(default_factory=lambda: RootOnly(None))


def save_results(
    path: Path,
    model: Model,
    summary: Summary,
    findings: Findings,
    history: Sequence[Row],
    *,
    is_same_design: bool,
) -> None:
    """The results replace the earlier ones only once all of them are on the disk. Rank 0 only."""
    has_design, is_resumed_result = summary.compliance is not None, folder.is_done(path)
    with together() as written:
        if has_design:
            write_fields(path, findings.fields.value)
        if part := findings.part:
            write_part(path, part.part.value, part.fields.value, model.material.depth)
        if worst := (part or findings).path.value:
            table = [("load_factor", "displacement"), *worst.rows]
            write_text(path / folder.ULTIMATE_PATH, csv_text(table))
            write_text(path / folder.ULTIMATE_DECK, worst.deck)
        if is_resumed_result:
            write_inputs(path, model.case, model.layout)
        write_record(path / folder.SUMMARY, summary)
    verified = verification_if_any(path)
    is_verified = is_same_design and _identity(verified) == _identity(summary)
    is_whole = summary.status == "done" and not summary.part_unchecked
    folder.remove_outdated(path, written, is_verified, is_whole=is_whole)
    # After a signal, the queue may leave no time for pictures.
    if has_design and summary.status != "interrupted" and model.case.output.pictures:
        _draw(path, model, findings, summary, history)
    if summary.status == "done":
        announce_run(summary, path)


def _identity(record: Summary | Verification | None) -> tuple[int, float, bool] | None:
    """What tells one part from another, and so whether a verification is still of this one."""
    part = record.part if record else None
    return (part.cells, part.volume_fraction, part.feasible) if part else None


def _draw(
    path: Path, model: Model, findings: Findings, summary: Summary, history: Sequence[Row]
) -> None:
    # Only rank 0 needs matplotlib, which is slow to load.
    from bucklex.report.pictures.charts import ultimate_figure
    from bucklex.report.pictures.figures import save_picture, write_pictures

    design, part = (findings.fields.value.whole(), marks_of(model.case, model.layout)), None
    if checked := findings.part:
        part = checked.fields.value.whole(), marks_of(model.case, checked.layout.value)
    write_pictures(path, design, part, summary, history, deformed=bool(model.case.nonlinear))
    if worst := (checked or findings).path.value:
        picture = path / folder.ULTIMATE_PICTURE
        save_picture(picture, lambda: ultimate_figure(worst.rows, summary.judged, summary.units))
    if findings.draw_more:
        findings.draw_more(path)
