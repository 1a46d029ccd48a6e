"""What a run has found, on its way to the run folder."""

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
