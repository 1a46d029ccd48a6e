"""The report's charts, as coordinates for its SVG. They are redrawn while a run goes on, which
matplotlib would be too slow for.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bucklex.report.pictures.curves import Curve, highest_of_interest, needs_log_scale

WIDTH, HEIGHT = 400, 170
_MOST_POINTS = 500


class Plot(NamedTuple):
    title: str
    lines: list[str]
    y_ticks: list[tuple[float, str]]
    x_ticks: list[tuple[float, int]]
    stages: list[float]


def plot(title: str, lines: Sequence[Curve], steps: int, stages: list[float]) -> Plot:
    """Of several lines, the first is the lowest load factor, and they may run off the top."""
    main = [value for _, value in lines[0]]
    low, high = min(0, *main), max(value for line in lines for _, value in line)
    is_log = len(lines) == 1 and needs_log_scale(lines[0])
    if len(lines) > 1:
        high = min(high, highest_of_interest(lines[0]))
    ticks = 10 ** _ticks(*np.log10([min(main), high])) if is_log else _ticks(low, high)
    scale: Callable[[float], float] = np.log if is_log else float

    def x(step: float) -> float:
        return round(WIDTH * (step - 1) / max(steps - 1, 1), 1)

    def y(value: float) -> float:
        fraction = (scale(value) - scale(ticks[0])) / (scale(ticks[-1]) - scale(ticks[0]))
        return round(HEIGHT * (1 - float(fraction)), 1)

    thinned = [[*line[: -1 : 1 + len(line) // _MOST_POINTS], line[-1], line[-1]] for line in lines]
    return Plot(
        title,
        lines=[" ".join(f"{x(step)},{y(value)}" for step, value in line) for line in thinned],
        y_ticks=[(y(tick), f"{tick:.3g}") for tick in ticks],
        x_ticks=[(x(n), int(n)) for n in _ticks(0, steps) if 1 <= n <= steps and n % 1 == 0],
        stages=list(map(x, stages)),
    )


def _ticks(low: float, high: float) -> np.ndarray:
    """Round values that cover the range."""
    from matplotlib.ticker import MaxNLocator  # Only rank 0 needs it, and it is slow to load.

    return np.asarray(
        MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high if high > low else low + 1)
    )
