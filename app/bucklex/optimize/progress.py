"""How far an optimization is. A checkpoint stores these fields by name."""

from dataclasses import dataclass, field

from bucklex.optimize.row import Row


@dataclass
class Progress:
    """It describes the last design that was analysed."""

    stage: int = 1
    iteration: int = 0
    first_compliance: float = 0.0  # Of the stage. A relative limit refers to it.
    steady_objectives: list[float] = field(default_factory=list)
    best_row: int | None = None  # In the history.
    next_track: int = 1
    history: list[Row] = field(default_factory=list)
    skips: list[list[int]] = field(default_factory=list)  # After which iteration, and how far.

    def in_schedule(self, iteration: int) -> int:
        """The place of that iteration of the stage in its schedules."""
        return iteration + sum(length for after, length in self.skips if iteration > after)

    def advance(self, first_compliance: float, steady_objectives: list[float]) -> None:
        self.iteration += 1
        self.first_compliance, self.steady_objectives = first_compliance, steady_objectives

    def of_next_stage(self) -> "Progress":
        return Progress(
            self.stage + 1, best_row=self.best_row, next_track=self.next_track, history=self.history
        )
