"""The curves of a history, which history.png and the report both draw. Steps count from 1."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from bucklex.case.tables.limits import DISPLACEMENT
from bucklex.optimize.progress import Row

type Curve = Sequence[tuple[int, float]]

_TITLES = {
    "volume_fraction": "Volume fraction",
    "compliance": "Compliance",
    "max_stress": "Peak stress",
    "objective": "Objective",
}
_OBJECTIVES = ("volume_fraction", "compliance", "load_factor")
_TITLE_OF_RESPONSE = {
    "volume": _TITLES["volume_fraction"],
    "compliance": _TITLES["compliance"],
    "stress": _TITLES["max_stress"],
    "buckling": "Load factor",
    "mass": "Mass",
    "frequency": "Lowest frequency",
}


def metric_curves(history: Sequence[Row]) -> dict[str, Curve]:
    """The curves by title. The objective is left out where another curve shows it."""
    curves = {title: curve(history, key) for key, title in _TITLES.items()}
    if all(
        row.get("objective") in (None, *map(row.get, _OBJECTIVES), *row["responses"].values())
        for row in history
    ):
        del curves["Objective"]
    further = [row["responses"] for row in history]
    for name in sorted({name for responses in further for name in responses}):
        curves[title_of(name)] = curve(further, name)
    return {title: points for title, points in curves.items() if points}


def title_of(response: str) -> str:
    """The title of the curve that shows a response."""
    if response.startswith(DISPLACEMENT):
        return f"Displacement of {response.removeprefix(DISPLACEMENT)}"
    return _TITLE_OF_RESPONSE.get(response, response)


def curve(history: Sequence[Mapping[str, object]], key: str) -> Curve:
    values = enumerate((row.get(key) for row in history), start=1)
    return [(step, value) for step, value in values if isinstance(value, int | float)]


def track_curves(history: Sequence[Row]) -> list[Curve]:
    """The load factor of each mode shape, so that curves cross where modes change order."""
    tracks = defaultdict(list)
    for step, row in enumerate(history, start=1):
        for track, factor in zip(row["tracks"], row["load_factors"], strict=True):
            tracks[track].append((step, factor))
    return list(tracks.values())


def needs_log_scale(points: Curve) -> bool:
    values = [value for _, value in points]
    return 0 < 50 * min(values) < max(values)


def highest_of_interest(lowest: Curve) -> float:
    """The top of the load factors' axis. Those of a solid start would dwarf the later ones."""
    return 2.5 * max(factor for _, factor in lowest[len(lowest) // 4 :])


def stage_changes(history: Sequence[Row]) -> list[float]:
    return [step - 0.5 for step, row in enumerate(history, 1) if row["iteration"] == 1 < step]
