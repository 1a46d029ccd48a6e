"""What a run has found, on its way to the run folder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from bucklex.part.check import CheckedPart
from bucklex.part.ultimate.check import WorstPath
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import DesignMetrics
from bucklex.runtime.parallel import RootOnly


@dataclass(frozen=True)
class Findings:
    """What a run has found of its design, and of the part if it has one."""

    metrics: DesignMetrics
    fields: RootOnly[Fields]
    draw_more: Callable[[Path], None] | None = None
    part: CheckedPart | None = None
    path: RootOnly[WorstPath | None] = field(default_factory=lambda: RootOnly(None))
