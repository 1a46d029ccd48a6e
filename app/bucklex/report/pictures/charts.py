"""The charts of the history and of a load path."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bucklex.analysis.nonlinear.records import NonlinearCheck
from bucklex.case.tables.limits import ULTIMATE, response_of_limit
from bucklex.diagnostics.words import rounded_down
from bucklex.optimize.progress import Row
from bucklex.report.pictures import curves
from bucklex.responses.results.records import Metrics, Verdict


def history_figure(history: Sequence[Row], limits: Sequence[Verdict]) -> Figure:
    by_title, lowest = curves.metric_curves(history), curves.curve(history, "load_factor")
    heights = [1] * len(by_title) + ([2] if lowest else [])
    figure = Figure(figsize=(8, 1 + 1.7 * sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for panel, (title, points) in zip(axes, by_title.items(), strict=False):
        marker = "o" if len(points) == 1 else None
        panel.plot(*zip(*points, strict=True), color="#1f3b57", marker=marker)
        panel.set_ylabel(textwrap.fill(title, 18), parse_math=False)
        panel.set_yscale("log" if curves.needs_log_scale(points) else "linear")
    if lowest:
        _draw_tracks(axes[-1], lowest, curves.track_curves(history))
    panels = dict(zip([*by_title, curves.title_of("buckling")], axes, strict=False))
    for limit in (limit for limit in limits if limit.key != "max_compliance_ratio"):
        if panel := panels.get(curves.title_of(response_of_limit(limit.key))):
            panel.axhline(limit.limit, color="#d62728", linestyle=":", linewidth=1)
    for panel in axes:
        panel.grid(alpha=0.25)
        for step in curves.stage_changes(history):
            panel.axvline(step, color="grey", linestyle="--", linewidth=1)
    axes[-1].set_xlabel("Iteration, over all stages")
    return figure


def _draw_tracks(panel: Axes, lowest: curves.Curve, tracks: list[curves.Curve]) -> None:
    for points in tracks:
        marker = "." if len(points) == 1 else None
        panel.plot(*zip(*points, strict=True), linewidth=1, marker=marker, markersize=3)
    panel.plot(*zip(*lowest, strict=True), "k.", markersize=2.5, label="lowest")
    panel.set_ylim(0, min(panel.get_ylim()[1], curves.highest_of_interest(lowest)))
    panel.set_ylabel("Load factors, a colour for each mode shape")
    panel.legend(loc="lower right")


def path_figure(findings: NonlinearCheck) -> Figure:
    figure, path = Figure(figsize=(7, 4.5), layout="constrained"), findings.path
    panel = figure.subplots()
    for number, other in enumerate(tried.path for tried in findings.tried if tried.path != path):
        label = "_" if number else "with other imperfections"
        panel.plot(other.displacement, other.load_factor, color="#9fb3c8", label=label)
    label = f"with the worst imperfection of {findings.imperfection:.3g}"
    panel.plot(path.displacement, path.load_factor, ".-", color="#1f3b57", label=label)
    if not all(path.stable):
        unstable = np.array([path.displacement, path.load_factor])[:, np.logical_not(path.stable)]
        panel.plot(*unstable, "o", color="#ff9f40", markersize=4, label="unstable")
    linear, reached = findings.linear_load_factor, findings.load_factor
    panel.axhline(linear, color="grey", linestyle="--", label=f"linear factor {linear:.4g}")
    panel.axhline(reached, color="#d62728", linewidth=1, label=f"reached {reached:.4g}")
    panel.set(xlabel="largest displacement", ylabel="load factor")
    panel.grid(alpha=0.25)
    panel.legend()
    return figure


def ultimate_figure(
    rows: Sequence[tuple[float, float]], metrics: Metrics, units: str | None
) -> Figure:
    """The worst path of the part, or of the analysed body."""
    figure, found = Figure(figsize=(7, 4.5), layout="constrained"), metrics.ultimate
    assert found, "only a body with an ultimate load has a path"
    panel, (factors, movements) = figure.subplots(), zip(*rows, strict=True)
    panel.plot(movements, factors, ".-", color="#1f3b57", label="with the worst imperfection")
    carries = "carries at least" if found.is_lower_bound else "carries"
    needed = metrics.verdict_on(ULTIMATE)
    for name, level, colour, style in (
        (carries, found.load_factor, "#d62728", "-"),
        ("first yields at", found.first_yield, "#ff9f40", "--"),
        ("has to carry", needed.limit if needed else None, "grey", ":"),
    ):
        if level:
            label = f"{name} {rounded_down(level)}"
            panel.axhline(level, color=colour, linestyle=style, linewidth=1, label=label)
    length = f", {units}" if units else ""
    panel.set(xlabel=f"largest displacement{length}", ylabel="multiple of the load")
    panel.grid(alpha=0.25)
    panel.legend(loc="lower right")
    return figure
