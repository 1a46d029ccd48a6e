"""The Brillouin zone of a unit cell, and the search of it for the weakest Bloch wave."""

import time
from collections.abc import Iterable
from itertools import pairwise, product

import numpy as np

from bucklex.analysis.periodic.records import Bloch, Wave
from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.discretization.periodic.bloch import Phases

# The phase that stands for the long-wave limit. The error of that is of the order of its square.
_LONG_WAVE = 0.01
_HALVINGS, _BANDS = 3, 3
_RESOLUTION = {2: 4, 3: 2}
# The corners of the band diagram's path: a digit for each axis, in units of pi.
_PATH = {2: "00 10 11 01 00 11", 3: "000 100 110 010 000 001 101 111 000"}


class Search:
    """Examines a cell's waves under a mean strain: those that its case asks for, and `further`.

    `mode` is the weakest one's, and is complex.
    """

    def __init__(self, cell: UnitCell, strain: np.ndarray, further: Iterable[Phases] = ()) -> None:
        began, asked = time.perf_counter(), cell.model.case.waves
        self._dimension = cell.model.dimension
        self._solver = cell.discretization.bloch_solver(
            cell.design, cell.homogenized.fields @ strain
        )
        self._bands = min(_BANDS, cell.model.case.buckling.modes)
        self.corners = np.array([list(map(int, word)) for word in _PATH[self._dimension].split()])
        self.waves: dict[Phases, Wave] = {}
        self.path: list[tuple[float, Wave]] = []  # Each with its distance along the path.
        self.weakest, self.mode = Wave([0.0] * self._dimension, []), np.zeros(0)
        self._certified = True
        with cell.discretization.clock.phase("eigensolver"):
            if asked == "all":
                self._search_zone(resolution_of(cell))
            else:
                listed = [self.weakest.wave] if asked == "cell" else asked
                self._examine(np.array([*listed, *further]))
        self._seconds = time.perf_counter() - began

    def result(self) -> Bloch:
        if not self.weakest.load_factors:
            return Bloch()
        return Bloch(
            load_factor=self.weakest.lowest,
            wave=self.weakest.wave,
            long_wave=is_long(self.weakest.wave),
            certified=self._certified,
            seconds_per_wave=self._seconds / len(self.waves),
            waves=list(self.waves.values()),
        )

    def _examine(self, waves: Iterable[np.ndarray]) -> list[Wave]:
        """Opposite phases buckle alike, so the first that comes stands for both."""
        keys: list[Phases] = []
        for phases in waves:
            opposite = rounded(-phases)
            keys.append(opposite if opposite in self.waves or opposite in keys else rounded(phases))
        new = {key: self._bands for key in keys if key not in self.waves}
        for key, modes in zip(new, self._solver.modes(new), strict=True):
            wave = self.waves[key] = Wave(list(key), modes.factors.tolist())
            self._certified &= modes.certified
            # With a margin, so that rounding does not choose between symmetric waves.
            if wave.lowest < self.weakest.lowest * (1 - 1e-6):
                self.weakest, self.mode = wave, modes.vectors[:, 0]
        return [self.waves[key] for key in keys]

    def _search_zone(self, steps: int) -> None:
        self._follow_path(2 * steps)
        self._examine(phases for phases in zone_grid(self._dimension, steps) if phases[0] >= 0)
        finite = (w for w in self.waves.values() if np.linalg.norm(w.wave) > 2 * _LONG_WAVE)
        self._descend(min(finite, key=_lowest), np.pi / steps / 2)
        # The limit of long waves depends on their direction.
        self._descend(min(self._examine(long_waves(self._dimension)), key=_lowest), _LONG_WAVE / 4)
        self._examine([np.zeros(self._dimension)])

    def _follow_path(self, steps: int) -> None:
        for leg, (start, end) in enumerate(pairwise(np.pi * self.corners)):
            waves = (
                p if p.any() else _long(start + end) for p in np.linspace(start, end, steps + 1)
            )
            self.path += zip(
                np.linspace(leg, leg + 1, steps + 1), self._examine(waves), strict=True
            )

    def _descend(self, wave: Wave, stride: float) -> None:
        """A compass search, which halves its stride each round. A long wave stays as long."""
        moves = np.vstack([np.eye(self._dimension), -np.eye(self._dimension)])
        for _ in range(_HALVINGS):
            trials = [phases for phases in wave.wave + stride * moves if phases.any()]
            tried = self._examine(map(_long, trials) if is_long(wave.wave) else trials)
            wave, stride = min([wave, *tried], key=_lowest), stride / 2


def resolution_of(cell: UnitCell) -> int:
    return cell.discretization.table.resolution or _RESOLUTION[cell.model.dimension]


def zone_grid(dimension: int, steps: int) -> np.ndarray:
    """Rows of phases above -pi and up to pi, with that many steps from 0 to pi."""
    return np.array(
        list(product(np.pi / steps * np.arange(1 - steps, steps + 1), repeat=dimension))
    )


def long_waves(dimension: int) -> list[np.ndarray]:
    """The phases of the long-wave limit in several directions."""
    reach = range(-2, 3) if dimension == 2 else range(-1, 2)
    return [_long(np.array(d)) for d in product(reach, repeat=dimension) if any(d)]


def is_long(phases: Iterable[float]) -> bool:
    return bool(0 < np.linalg.norm(list(phases)) < 1.01 * _LONG_WAVE)


def rounded(phases: np.ndarray) -> Phases:
    """The phases as a key, without rounding errors and negative zeros."""
    return tuple((phases + 0.0).round(12).tolist())


def _long(direction: np.ndarray) -> np.ndarray:
    return np.asarray(_LONG_WAVE * direction / np.linalg.norm(direction))


def _lowest(wave: Wave) -> float:
    return float(f"{wave.lowest:.6g}")
