"""The table of the default settings: twelve problems with no numerical key, against tuned runs."""

from statistics import fmean

from examples import example

CUBIC, LONGER = "optimize.penalty=3", "optimize.iterations=560"
SHORT = "optimize.beta={start=1,end=16,factor=2,every=12,after=30}"
HANGER_BETA = "optimize.beta={start=2,end=16,factor=2,every=20,after=40}"
# The settings that were tried on each problem, by the name of the run.
CHOSEN_ON = {
    "strut": {"longer": (LONGER,)},
    "cantilever": {"finer": ("mesh.cells=[240,120]", 'optimize.symmetry=["y"]')},
    "sheet": {"longer": (LONGER, "mesh.cells=[160,80]", "buckling.modes=3")},
    "bridge": {"longer": (LONGER, 'optimize.symmetry=["x"]')},
    "wall-bracket": {"finer": (CUBIC, "buckling.modes=3", "mesh.cell_size=1.3")},
    "hook": {"wider": ("mesh.cells=[120,120]", "optimize.filter_radius=7", CUBIC)},
    "column-3d": {
        "short": ("mesh.cells=[33,33,99]", "buckling.modes=4", "optimize.iterations=100", SHORT)
    },
    "hanger": {
        "short": (
            *("mesh.cell_size=2", "buckling.modes=2", "buckling.max_modes=4"),
            *("optimize.iterations=120", HANGER_BETA),
        )
    },
}
HELD_BACK = {
    "post": {"longer": (LONGER, "buckling.modes=10")},
    "portal": {"finer": (CUBIC, "mesh.cells=[264,176]", "buckling.modes=3")},
    "prop": {"longer": (LONGER, "buckling.modes=10", "mesh.cells=[400,160]")},
    "mast": {"short": ("mesh.cell_size=3.3", "optimize.iterations=90", "optimize.ks=20", SHORT)},
}


def merit(run):
    """The figure that its objective is judged by, and whether more is better."""
    part, is_strongest = run["part"], 'objective = "ultimate"' in text_of(run)
    return (part["ultimate"]["load_factor"] if is_strongest else 1e6 * part["mass"]), is_strongest


def text_of(run):
    return (run["folder"] / "resolved.toml").read_text()


def row_of(runs, name, variants):
    plain = example(runs, name)
    tuned = [example(runs, name, each, "part.check=true", *keys) for each, keys in variants.items()]
    ours, is_strongest = merit(plain)
    sound = [merit(run)[0] for run in tuned if run["feasible"]]
    best = (max if is_strongest else min)(sound, default=None)
    unit = "times its load" if is_strongest else "g"
    loss = best and (best / ours if is_strongest else ours / best) - 1
    return (
        *(f"`{name}`: {plain['title']}", f"{plain['cells']:,}", f"{ours:.4g} {unit}"),
        *("yes" if plain["feasible"] else "NO", f"{best:.4g}" if best else "not feasible"),
        *(f"{loss:+.0%}" if best else "", f"{plain['minutes']:.1f}"),
    )


def default_parts(runs):
    yield "Problem", "Cells", "Default part", "Feasible", "Tuned", "Loss", "Minutes", "Held back"
    for problems, is_held_back in ((CHOSEN_ON, "no"), (HELD_BACK, "yes")):
        for name, variants in problems.items():
            yield *row_of(runs, name, variants), is_held_back


def estimate_cost(runs):
    """The limit on the estimate is too low to bind, so that both runs have the same designs."""
    yield "Problem", "Cells", "Linear buckling", "With the estimate", "Ratio"
    same = 'optimize.objective="buckling"', "optimize.iterations=12", "optimize.coarsen=1"
    same += "ultimate.check=false", "output.pictures=false"
    for name, cells in {"prop": [300, 120], "column-3d": [24, 24, 72]}.items():
        keys = *same, f"mesh.cells={cells}"
        both = [
            example(runs, name, f"least-{limit}", f"optimize.min_ultimate_factor={limit}", *keys)
            for limit in (0, 0.001)
        ]
        linear, ultimate = (fmean(row["seconds"] for row in run["history"][2:]) for run in both)
        figures = linear, ultimate, ultimate / linear
        yield f"`{name}`", f"{both[0]['cells']:,}", *(f"{figure:.2f}" for figure in figures)


TABLES = [default_parts, estimate_cost]
