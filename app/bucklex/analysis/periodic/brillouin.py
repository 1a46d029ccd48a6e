"""The search for a unit cell's weakest Bloch wave."""

import itertools
import time
from typing import NamedTuple

import numpy as np

from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.case.tables.settings import Periodic

# The phase that stands for the long-wave limit. The error of that is of the order of its square.
LONG_WAVE = 0.01
_HALVINGS = 3
_RESOLUTION = {2: 4, 3: 2}
# The corners of the band diagram's path, in units of pi.
_PATH = {
    2: ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (1, 1)),
    3: (
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 0),
        (0, 0, 1),
        (1, 0, 1),
        (1, 1, 1),
        (0, 0, 0),
    ),
}


class Wave(NamedTuple):
    phases: tuple[float, ...]
    factors: list[float]

    @property
    def lowest(self) -> float:
        return self.factors[0] if self.factors else np.inf


class Search:
    """Examines the waves that the table asks for. `mode` is the weakest one's, and is complex."""

    def __init__(self, cell: UnitCell, table: Periodic) -> None:
        self._cell, self._dimension = cell, cell.model.dimension
        self.waves: dict[tuple[float, ...], Wave] = {}
        self.path: list[tuple[float, Wave]] = []  # Each with its place along the path.
        self.weakest, self.mode = Wave((0.0,) * self._dimension, []), np.zeros(0)
        self.certified, began = True, time.perf_counter()
        if table.waves == "all":
            self._whole_zone(resolution_of(table, self._dimension))
        else:
            for phases in [self.weakest.phases] if table.waves == "cell" else table.waves:
                self._examine(np.array(phases))
        self.seconds_per_wave = (time.perf_counter() - began) / len(self.waves)

    @property
    def corners(self) -> tuple[tuple[int, ...], ...]:
        return _PATH[self._dimension]

    def _examine(self, phases: np.ndarray) -> Wave:
        key, opposite = (tuple((sign * phases + 0.0).round(12).tolist()) for sign in (1, -1))
        if known := self.waves.get(key) or self.waves.get(opposite):
            return known
        modes = self._cell.wave_modes(phases)
        wave = self.waves[key] = Wave(key, modes.factors.tolist())
        self.certified &= modes.certified
        # With a margin, so that rounding does not choose between symmetric waves.
        if wave.lowest < self.weakest.lowest * (1 - 1e-6):
            self.weakest, self.mode = wave, modes.vectors[:, 0]
        return wave

    def _whole_zone(self, steps: int) -> None:
        """Opposite phases buckle alike, so half of the zone is all of it."""
        self._follow_path(2 * steps)
        around = range(1 - steps, steps + 1)
        for place in itertools.product(range(steps + 1), *[around] * (self._dimension - 1)):
            self._examine(np.pi / steps * np.array(place))
        finite = min(
            (w for w in self.waves.values() if np.linalg.norm(w.phases) > 2 * LONG_WAVE),
            key=_lowest,
        )
        self._descend(finite, np.pi / steps / 2, is_long=False)
        # The limit of long waves depends on their direction.
        self._descend(
            min(map(self._long_wave, long_directions(self._dimension)), key=_lowest),
            LONG_WAVE / 4,
            is_long=True,
        )
        self._examine(np.zeros(self._dimension))

    def _follow_path(self, steps: int) -> None:
        for leg, (start, end) in enumerate(itertools.pairwise(np.pi * np.array(self.corners))):
            for share in np.linspace(0, 1, steps + 1):
                phases = start + share * (end - start)
                wave = self._examine(phases) if phases.any() else self._long_wave(start + end)
                self.path.append((leg + float(share), wave))

    def _long_wave(self, direction: np.ndarray) -> Wave:
        return self._examine(LONG_WAVE * direction / np.linalg.norm(direction))

    def _descend(self, wave: Wave, stride: float, is_long: bool) -> None:
        """A compass search, which halves its stride each round."""
        moves = np.vstack([np.eye(self._dimension), -np.eye(self._dimension)])
        for _ in range(_HALVINGS):
            trials = wave.phases + stride * moves
            tried = [self._long_wave(t) if is_long else self._examine(t) for t in trials if t.any()]
            wave, stride = min([wave, *tried], key=_lowest), stride / 2


def resolution_of(table: Periodic, dimension: int) -> int:
    return table.resolution or _RESOLUTION[dimension]


def long_directions(dimension: int) -> np.ndarray:
    reach = range(-2, 3) if dimension == 2 else range(-1, 2)
    return np.array([d for d in itertools.product(reach, repeat=dimension) if any(d)])


def _lowest(wave: Wave) -> float:
    return float(f"{wave.lowest:.6g}")
