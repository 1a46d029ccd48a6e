"""The Bloch waves that an optimization follows, and the search of the zone that renews them."""

from itertools import product

import numpy as np

from bucklex.analysis.periodic.brillouin import LONG_WAVE, long_directions, resolution_of
from bucklex.analysis.periodic.cell_design import CellDesign, Phases, WaveModes
from bucklex.case.tables.settings import Periodic
from bucklex.runtime.parallel import WORLD, on_each_rank

_TOLERANCE, _SEARCH_TOLERANCE = 1e-4, 1e-2  # On a residual. The factor's error is about its square.
_NEAR = 1.5  # A wave is followed if its factor is within this multiple of the lowest.
_MOST_LONG_WAVES, _MOST_INNER_WAVES = 4, 2


def solve_waves(
    design: CellDesign,
    waves: list[Phases],
    bands: int,
    expected: float,
    tolerance: float = _TOLERANCE,
) -> list[WaveModes]:
    """The ranks take turns. All get all the factors, and each keeps the vectors of its own."""

    def solve_own() -> dict[int, WaveModes]:
        # A long wave adds one band for each axis to those of the cell-periodic modes.
        return {
            index: design.wave(
                phases, min(bands, len(phases)) if _is_long(phases) else bands, expected, tolerance
            )
            for index, phases in enumerate(waves)
            if index % WORLD.size == WORLD.rank
        }

    own = on_each_rank(solve_own)
    shared = WORLD.allgather({index: wave.factors for index, wave in own.items()})
    return [
        own.get(index) or WaveModes(phases, shared[index % WORLD.size][index], np.zeros((0, 0)))
        for index, phases in enumerate(waves)
    ]


def waves_to_follow(
    design: CellDesign, table: Periodic, dimension: int, expected: float
) -> list[Phases]:
    """With `waves = "all"`: the corners of the zone, and its weakest long and inner waves."""
    if table.waves != "all":
        return [(0.0,) * dimension] if table.waves == "cell" else list(table.waves)
    steps = resolution_of(table, dimension)
    corners = [_phases(np.pi * np.array(place)) for place in product((0, 1), repeat=dimension)]
    long = [_phases(LONG_WAVE * d / np.linalg.norm(d)) for d in long_directions(dimension)]
    around = range(1 - steps, steps + 1)
    grid = [_phases(np.pi / steps * np.array(place)) for place in product(around, repeat=dimension)]
    long, inner = list(dict.fromkeys(long)), [w for w in dict.fromkeys(grid) if w not in corners]

    found = solve_waves(design, corners + long + inner, 1, expected, _SEARCH_TOLERANCE)
    # Rounded, so that rounding does not choose between symmetric waves.
    lowest = {w.phases: float(f"{min(w.factors, default=np.inf):.3g}") for w in found}

    def weakest(waves: list[Phases], bound: float) -> list[Phases]:
        return [wave for wave in sorted(waves, key=lowest.__getitem__) if lowest[wave] <= bound]

    bound, elsewhere = _NEAR * min(lowest.values()), min(lowest[w] for w in corners + long)
    chosen = (
        weakest(long, bound)[:_MOST_LONG_WAVES]
        + weakest(inner, 1.02 * elsewhere)[:_MOST_INNER_WAVES]
    )
    return corners + chosen


def _phases(phases: np.ndarray) -> Phases:
    """Opposite phases buckle alike, so the same one stands for both."""
    both = [np.where(np.isclose(p, -np.pi), np.pi, p) + 0.0 for p in (phases, -phases)]
    return max(tuple(p.round(12).tolist()) for p in both)


def _is_long(phases: Phases) -> bool:
    return bool(0 < np.linalg.norm(phases) < 2 * LONG_WAVE)
