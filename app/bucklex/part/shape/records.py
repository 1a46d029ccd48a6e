"""The state of a shape optimization, as a run's folder stores it."""

from dataclasses import dataclass, field


@dataclass
class Memory:
    """What the next step needs to know of the last ones."""

    move: float
    multipliers: list[float] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)
    margins: list[float] = field(default_factory=list)
    merits: list[float] = field(default_factory=list)  # Each shape's objective plus its miss.
    leader: tuple[float, float] | None = None  # The miss and the objective of the best shape.


@dataclass
class Leg:
    """The steps between two checks of the part, which calibrate its ultimate load's estimate."""

    last_step: int
    memory: Memory
    ultimate: float | None  # The true factor at its start, if that is near its limit.
    least_estimate: float | None = None
    idle_factor: float = 0  # The load factor at its start, if that is too high to be followed.


@dataclass
class ShapeState:
    after: int  # That many attempts came before it.
    most_steps: int
    cell_size: float
    leg: Leg | None = None  # None once it is finished.
    steps: int = 0
