"""What large deflection shows: the load that parts really reach, and a beam that snaps."""

import json
import re

import matplotlib.pyplot as plt

from examples import bucklex, cost_of, example
from gallery import draw_deformed, save
from validation import ANALYSE

WITH_A_PATH = (
    *("arch", "quick-column", "beam", "beam-fine", "l-bracket", "two-loads", "level-set", "frame"),
    *("column", "column-2021", "frame-full"),
)


def load_paths(runs):
    yield "Example", "Linear factor", "Reached", "Share", "Paths", "The path ends because"
    for name in WITH_A_PATH:
        folder = example(runs, name)["folder"]
        if not (file := folder / "verification.json").exists():
            bucklex("verify", folder, "--nonlinear")
        found = json.loads(file.read_text())["nonlinear"]
        linear, reached = found["linear_load_factor"], found["load_factor"]
        figures = f"{linear:.4g}", f"{reached:.4g}", f"{reached / linear:.0%}"
        yield f"`{name}`", *figures, len(found["tried"]), found["ended_because"]


def snap(runs):
    yield "Designed for", "Linear compliance", "Under large deflection", "Minutes", "GB"
    designs = {
        "Small deflection": example(runs, "beso-snap", "linear", "nonlinear=false"),
        "Large deflection": example(runs, "beso-snap"),
    }
    figure, panels = plt.subplots(2, 1, figsize=(8, 3.6), layout="constrained")
    for panel, (title, run) in zip(panels, designs.items(), strict=True):
        given, name = (ANALYSE, f"design.initial={run['folder']}"), title.split()[0]
        linear = example(runs, "beso-snap", f"{name}-linear", *given, "nonlinear=false")
        loaded = example(runs, "beso-snap", f"{name}-loaded", *given, may_fail=True)
        if loaded["status"] == "done":
            outcome = f"Carries the load, with an end compliance of {loaded['compliance']:.4g}"
        else:
            share = float(re.search(r"is ([\d.]+),", loaded["error"])[1])
            outcome = f"Gives way at {share:.0%} of the load"
        draw_deformed(panel, loaded if loaded["status"] == "done" else linear, title)
        panel.set(title=f"Designed for {title.lower()}. {outcome}", xlim=(-5, 245), ylim=(-12, 33))
        yield title, f"{linear['compliance']:.4g}", outcome, *cost_of(run)
    save(figure, "snap", runs)


TABLES = [load_paths, snap]
