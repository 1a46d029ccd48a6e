"""The tables of docs/validation.md. The references are the papers' figures, or independent ones."""

import re
import tomllib

import numpy as np

from examples import EXAMPLES, cost_of, example, inline

ANALYSE = "optimize=[]"
PI = np.pi
BESO_LOADS = {"0.1": 0.1, "": 0.4, "0.5": 0.5}
LEVEL_SET_MODES = {"5": 5, "10": 10, "": 25}
HOLES = {"0.84": 0.15, "": 0.1, "0.36": 0.05}  # The walls, by the density that they give.


def lowest(run):
    return run["load_factors"][0]


def analysis(runs):
    yield "Case", "Quantity", "Independent", "bucklex"
    column = example(runs, "column-2021", "solid", ANALYSE, "mesh.cells=[120,60]")
    yield (
        "Solid column, 120 x 60",
        "Compliance; lowest factor",
        "3.511064e-06; 24.86747",
        f"{column['compliance']:.7g}; {lowest(column):.7g}",
    )
    wall = example(runs, "wall", "solid", ANALYSE, "buckling.modes=1")
    yield (
        "Solid wall",
        "Compliance; lowest factor",
        "0.000630616; 1.3076",
        f"{wall['compliance']:.6g}; {lowest(wall):.5g}",
    )
    for cells, expected in (([80, 10], "33,524"), ([320, 40], "33,361")):
        changes = (
            "mesh.size=[40,5]",
            f"mesh.cells={cells}",
            "material.young=2.1e6",
            "load.where.x=40",
        )
        run = example(runs, "beam", f"euler-{cells[0]}", ANALYSE, *changes)
        yield (
            f"Column 40 x 5, {cells[0]} x {cells[1]}",
            "Critical load",
            expected,
            f"{5 * lowest(run):,.0f}",
        )


def with_part(run):
    """The lowest factors of the model and of its part."""
    return f"{lowest(run):.3f}", f"{lowest(run['part']):.3f}" if run["part"] else ""


def density(runs):
    yield "Example", "Paper", "Volume", "Iterations", "Model", "Part", "Minutes", "GB"
    papers = {
        "column-2021": "8.53 at volume 0.25, in 750 iterations",
        "column": "The same",
        "wall": "1.05 at volume 0.33, in 500 iterations",
    }
    for name, paper in papers.items():
        run = example(runs, name)
        iterations = sum(row["stage"] > 1 or name != "column-2021" for row in run["history"])
        volume = f"{run['part']['volume_fraction']:.3f}"
        yield f"`{name}`", paper, volume, iterations, *with_part(run), *cost_of(run)


def cantilever_runs(runs):
    """Without the buckling limit, and with it."""
    (stage,) = tomllib.loads((EXAMPLES / "cantilever-3d-full.toml").read_text())["optimize"]
    del stage["min_load_factor"]
    stiff = example(runs, "cantilever-3d-full", "stiff", f"optimize={inline(stage)}")
    return stiff, example(runs, "cantilever-3d-full")


def multilevel(runs):
    yield "Example", "Paper", "Unknowns", "Volume", "Model", "Part", "Minutes", "GB"
    stiff, stable = cantilever_runs(runs)
    for name, paper, run in (
        ("`frame-full`", "1 at volume 0.16", example(runs, "frame-full")),
        ("`cantilever-3d-full`, without its buckling limit", "0.067 at volume 0.1295", stiff),
        ("`cantilever-3d-full`", "1; the volume is only in a plot", stable),
    ):
        sizes = f"{run['dofs']:,}", f"{run['volume_fraction']:.4f}"
        yield name, paper, *sizes, *with_part(run), *cost_of(run)


def beso_run(runs, variant, linear=False):
    force = f"load.force=[0,{-7.8125e8 * BESO_LOADS[variant]}]"
    if linear:  # The linear design is the same at every load.
        design = example(runs, "beso-cantilever", "linear", "nonlinear=false")["folder"]
        return example(
            runs,
            "beso-cantilever",
            f"linear-at-{variant}",
            ANALYSE,
            force,
            f"design.initial={design}",
            may_fail=True,
        )
    return example(runs, "beso-cantilever", variant, force)


def beso(runs):
    yield (
        "PL²/EI",
        "Iterations",
        "Factorizations in each",
        "Cells unlike their mirror image",
        "End compliance",
        "That of the linear design",
        "Minutes",
        "GB",
    )
    for variant, load in BESO_LOADS.items():
        run, rival = beso_run(runs, variant), beso_run(runs, variant, linear=True)
        design = np.load(run["folder"] / "density.npy")
        factorizations = np.mean([row["tangent_factorizations"] for row in run["history"]])
        yield (
            load,
            run["iterations"],
            f"{factorizations:.1f}",
            f"{(design != design[:, ::-1]).mean():.0%}",
            f"{run['compliance']:.5g}",
            f"{rival['compliance']:.5g}"
            if rival["compliance"]
            else "Collapses at a load level of " + re.search(r"is ([\d.]+),", rival["error"])[1],
            *cost_of(run),
        )


def level_set_run(runs, variant):
    counts = (f"buckling.{key}={LEVEL_SET_MODES[variant]}" for key in ("modes", "max_modes"))
    return example(runs, "level-set-3d-full", variant, *counts)


def level_set(runs):
    yield (
        "Modes",
        "Volume",
        "Lowest factor",
        "Within 8% of the lowest",
        "Feasible iterations",
        "Minutes",
        "GB",
    )
    for variant, count in LEVEL_SET_MODES.items():
        run = level_set_run(runs, variant)
        near = sum(factor < 1.08 * lowest(run) for factor in run["load_factors"])
        feasible = f"{sum(row['feasible'] for row in run['history']):.0f} of {run['iterations']}"
        yield (
            count,
            f"{run['volume_fraction']:.3f}",
            f"{lowest(run):.3f}",
            near,
            feasible,
            *cost_of(run),
        )


def beam_runs(runs):
    for cells in ([60, 16], [120, 32], [240, 64]):
        variant = "" if cells[0] == 120 else str(cells[0])
        yield cells, example(runs, "beam-fine", variant, f"mesh.cells={cells}", "part.check=true")


def beams(runs):
    yield "Cells", "Model", "Part", "Minutes", "GB"
    for cells, run in beam_runs(runs):
        factors = f"{lowest(run):.4g}", f"{lowest(run['part']):.4g}"
        yield "{} x {}".format(*cells), *factors, *cost_of(run)


def cells(runs):
    yield "Example", "Quantity", "Paper", "Independent", "bucklex", "Minutes", "GB"
    matrix = (hole := example(runs, "cell-hole"))["homogenized_stiffness"]
    ours = ", ".join(f"{matrix[i][j]:.4f}" for i, j in ((0, 0), (0, 1), (1, 1), (2, 2)))
    yield (
        "`cell-hole`",
        "E11, E12, E22, E66",
        "13.015, 3.241, 17.552, 2.785",
        "13.0148, 3.2410, 17.5523, 2.7849",
        ours,
        *cost_of(hole),
    )
    frame = example(runs, "cell-frame", "waves", f"periodic.waves={[[PI, 0], [PI, PI], [0.01, 0]]}")
    periodic = f"{lowest(frame):.5f}"
    yield "`cell-frame`", "Cell-periodic factor", "0.1177", "0.11795", periodic, *cost_of(frame)
    waves = ", ".join(f"{lowest(wave):.5f}" for wave in frame["bloch"]["waves"])
    yield (
        "`cell-frame`",
        "At the phases (π, 0), (π, π), (0.01, 0)",
        "",
        "0.03928, 0.05423, 0.02536",
        waves,
        *cost_of(frame),
    )
    beam = example(runs, "beam")
    yield (
        "`beam`",
        "Factor, uniform and optimized",
        "0.00266, 0.00963",
        "0.002673, 0.00962",
        f"{beam['history'][0]['load_factor']:.4g}, {lowest(beam):.3g}",
        *cost_of(beam),
    )


def cellular_run(runs, variant, tile):
    wall = HOLES[variant]
    hole = f"region.where={{x=[{wall},{0.5 - wall}],y=[{wall},{0.5 - wall}]}}"
    cell = example(runs, "cell-square", variant, hole)["folder"] / "resolved.toml"
    name = "-".join(filter(None, [variant, "tiled" * tile]))
    return example(
        runs, "cellular-column", name, f"material.cell={cell}", f"material.tile={str(tile).lower()}"
    )


def cellular(runs):
    yield "Density", "Homogenized", "Resolved", "Worst cell on its own"
    for variant in HOLES:
        smeared, tiled = (cellular_run(runs, variant, tile) for tile in (False, True))
        local = smeared["local_buckling"]["load_factor"]
        yield (
            f"{tiled['volume_fraction']:.2f}",
            *(f"{factor:.4g}" for factor in (lowest(smeared), lowest(tiled), local)),
        )


TABLES = [analysis, density, multilevel, beso, level_set, beams, cells, cellular]
