"""The tables of the examples' parts, and of the random cases."""

import json
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from calculix import their_figure
from examples import ON_TWO_RANKS, bucklex, example, extensions_of
from random_parts import random_rows

ORDINARY = (
    *("quick-column", "beam", "bracket", "frame", "l-bracket", "level-set", "two-loads", "mbb"),
    *("frequency", "beso-cantilever", "beso-clamped", "beso-holes"),
    *("level-set-3d", "shear-web"),
)


def figure_of(figures):
    own = figures["responses"].values()
    return next(iter([*figures["load_factors"], *own, figures["compliance"]]))


def on_finer_cells(name, run):
    """The same part, on cells half as long, or in 3D a third shorter."""
    folder = run["folder"].with_name(f"{name}-finer")
    if not folder.exists():
        size = run["part"]["cell_size"] * (2 / 3 if name.endswith("3d") else 1 / 2)
        changes = f"part.cell_size={size}", "part.rounds=0", "output.pictures=false"
        options = [f"--set={change}" for change in changes] + extensions_of(name)
        shutil.copytree(run["folder"], folder)
        bucklex("run", folder / "resolved.toml", "-o", folder, "--resume", *options)
    return json.loads((folder / "summary.json").read_text())["part"]


def row_of(runs, name):
    run = example(runs, name)
    part, seconds = run["part"], run["seconds"]
    ours, finer = figure_of(part), figure_of(on_finer_cells(name, run))
    theirs = "" if extensions_of(name) else f"{their_figure(run['folder'])[1]:.5g}"
    return (
        *(f"`{name}`", f"{figure_of(run):.4g}", f"{ours:.5g}", theirs, f"{finer / ours - 1:+.1%}"),
        *("met" if part["feasible"] else "MISSED", part["corrections"], f"{part['dofs']:,}"),
        f"{seconds['part'] / (1 + part['corrections']):.1f} of {seconds['total']:.0f}",
    )


def parts(runs, names=ORDINARY):
    yield (
        *("Example", "Model", "Part", "CalculiX", "On finer cells", "Limits", "Corrections"),
        *("Unknowns", "Seconds"),
    )
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda name: row_of(runs, name), names)


def fine_parts(runs):
    yield (
        "Example",
        "Cells",
        "Model",
        "Part",
        "CalculiX",
        "Limits",
        "Corrections",
        "Unknowns",
        "Minutes",
    )
    finished = {name: example(runs, name) for name in ON_TWO_RANKS}  # In turn, as they are timed.
    with ThreadPoolExecutor(2) as pool:
        theirs = pool.map(lambda run: their_figure(run["folder"])[1], finished.values())
    for (name, run), figure in zip(finished.items(), theirs, strict=True):
        part = run["part"]
        yield (
            *(f"`{name}`", f"{run['cells']:,}", f"{figure_of(run):.4g}", f"{figure_of(part):.5g}"),
            *(f"{figure:.5g}", "met" if part["feasible"] else "MISSED", part["corrections"]),
            *(f"{part['dofs']:,}", f"{run['seconds']['total'] / 60:.1f}"),
        )


def random_parts(runs):
    rows = list(random_rows(runs))
    print(Counter(row[-1] for row in rows[1:]))
    return rows


TABLES = [parts, fine_parts, random_parts]
