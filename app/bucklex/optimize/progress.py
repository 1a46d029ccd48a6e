"""How far an optimization is, and its history. A checkpoint stores these fields by name."""

from dataclasses import dataclass, field
from typing import TypedDict

from bucklex.responses.results.records import Metrics


class Tracks(TypedDict):
    """The columns of the history that show mode switching."""

    modes: int  # How many load factors were computed.
    tracks: list[int]  # For each of the lowest, a number that stays with its mode.
    macs: list[float | None]  # How much each of those modes is like the last one on its track.


class Row(Tracks):
    """The results of one iteration's design. A value is None if it is infinite or not computed."""

    stage: int
    iteration: int  # Within the stage, from 1.
    volume_fraction: float
    compliance: float
    load_factor: float | None
    max_stress: float | None
    objective: float | None
    responses: dict[str, float | None]  # The stage's further responses, by name.
    feasible: int  # 1 or 0.
    change: float  # The mean change of the density since the design before.
    greyness: float
    beta: float | None
    penalty: float
    load_factors: list[float]
    coarsen: int  # How many times longer than the design's the analysed cells are.
    cells: int
    tangent_factorizations: int
    seconds: float


def metrics_in(row: Row) -> Metrics:
    """The figures that a row of the history has."""
    return Metrics(
        volume_fraction=row["volume_fraction"],
        compliance=row["compliance"],
        load_factors=row["load_factors"],
        max_stress=row["max_stress"],
        responses=row["responses"],
    )


@dataclass
class Progress:
    """The position of the last design that was analysed, and the rows up to it."""

    stage: int = 1
    iteration: int = 0
    first_compliance: float = 0.0  # Of the stage. A relative limit refers to it.
    steady_objectives: list[float] = field(default_factory=list)
    best_row: int | None = None  # In the history.
    next_track: int = 1
    history: list[Row] = field(default_factory=list)
    skips: list[list[int]] = field(default_factory=list)  # After which iteration, and how far.

    def in_schedule(self, iteration: int) -> int:
        """The step of the stage's schedules at that iteration, which skips put ahead of it."""
        return iteration + sum(length for after, length in self.skips if iteration > after)

    def advance(self, first_compliance: float, steady_objectives: list[float]) -> None:
        self.iteration += 1
        self.first_compliance, self.steady_objectives = first_compliance, steady_objectives

    def of_next_stage(self) -> "Progress":
        return Progress(
            self.stage + 1, best_row=self.best_row, next_track=self.next_track, history=self.history
        )
