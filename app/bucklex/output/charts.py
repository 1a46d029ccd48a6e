"""The charts of the history and of a load path."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bucklex.optimize.row import Row


def history_figure(history: Sequence[Row]) -> Figure:
    has_factors = any(row["load_factors"] for row in history)
    figure = Figure(figsize=(8, 7.5 if has_factors else 4.5), layout="constrained")
    axes = figure.subplots(2 + has_factors, sharex=True, height_ratios=[1, 1, 2][: 2 + has_factors])
    steps = range(1, len(history) + 1)
    marker = "o" if len(history) == 1 else None
    for panel, key in zip(axes, ("volume_fraction", "compliance"), strict=False):
        panel.plot(steps, [row[key] for row in history], color="#1f3b57", marker=marker)
        panel.set_ylabel(key.replace("_", " "))
    if has_factors:
        _draw_tracks(axes[2], history)
    for panel in axes:
        panel.grid(alpha=0.25)
        for step, row in zip(steps, history, strict=True):
            if row["iteration"] == 1 and step > 1:
                panel.axvline(step - 0.5, color="grey", linestyle="--", linewidth=1)
    axes[-1].set_xlabel("iteration, over all stages")
    return figure


def _draw_tracks(panel: Axes, history: Sequence[Row]) -> None:
    """A line for each mode shape, so that lines cross where modes change order."""
    tracks: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for step, row in enumerate(history, start=1):
        for track, factor in zip(row["tracks"], row["load_factors"], strict=True):
            tracks[track].append((step, factor))
    for points in tracks.values():
        marker = "." if len(points) == 1 else None
        panel.plot(*zip(*points, strict=True), linewidth=1, marker=marker, markersize=3)
    lowest = [(step, row["load_factor"]) for step, row in enumerate(history, 1) if row["tracks"]]
    panel.plot(*zip(*lowest, strict=True), "k.", markersize=2.5, label="lowest")
    panel.set_ylim(0, min(panel.get_ylim()[1], 2.5 * max(factor for _, factor in lowest)))
    panel.set_ylabel("load factors, a colour for each mode shape")
    panel.legend(loc="lower right")


def path_figure(findings: dict[str, Any]) -> Figure:
    figure, path = Figure(figsize=(7, 4.5), layout="constrained"), findings["path"]
    panel = figure.subplots()
    points = list(zip(path["displacement"], path["load_factor"], strict=True))
    label = f"with an imperfection of {findings['imperfection']:.3g}"
    panel.plot(*zip(*points, strict=True), ".-", color="#1f3b57", label=label)
    if unstable := [p for p, stable in zip(points, path["stable"], strict=True) if not stable]:
        panel.plot(
            *zip(*unstable, strict=True), "o", color="#ff9f40", markersize=4, label="unstable"
        )
    linear, reached = findings["linear_load_factor"], findings["load_factor"]
    panel.axhline(linear, color="grey", linestyle="--", label=f"linear factor {linear:.4g}")
    panel.axhline(reached, color="#d62728", linewidth=1, label=f"reached {reached:.4g}")
    panel.set(xlabel="largest displacement", ylabel="load factor")
    panel.grid(alpha=0.25)
    panel.legend()
    return figure
