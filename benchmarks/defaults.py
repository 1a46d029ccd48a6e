"""The table of the default settings: twelve problems with no numerical key, against tuned runs."""

from examples import example

CUBIC, EARLY = "optimize.penalty=3", "optimize.penalty={start=3,end=5,step=0.25,every=6,after=45}"
SHORT = "optimize.beta={start=1,end=16,factor=2,every=12,after=30}"
# The settings that were tried on each problem, by the name of the run.
CHOSEN_ON = {
    "strut": {"early": (EARLY, "optimize.symmetry=[]")},
    "cantilever": {"finer": ("mesh.cells=[240,120]", 'optimize.symmetry=["y"]')},
    "sheet": {"coarser": ("mesh.cells=[160,80]", "buckling.modes=3")},
    "bridge": {"cubic": (CUBIC, "mesh.cells=[384,96]")},
    "wall-bracket": {"cubic": (CUBIC, "buckling.modes=3")},
    "hook": {"wider": ("mesh.cells=[120,120]", "optimize.filter_radius=7", CUBIC)},
    "column-3d": {
        "short": ("mesh.cells=[33,33,99]", "buckling.modes=4", "optimize.iterations=100", SHORT)
    },
    "hanger": {
        "short": (
            *("mesh.cell_size=2", "buckling.modes=2", "buckling.max_modes=4"),
            *(
                "optimize.iterations=120",
                "optimize.beta={start=2,end=16,factor=2,every=20,after=40}",
            ),
        )
    },
}
HELD_BACK = {
    "post": {"early": (EARLY, "mesh.cells=[96,768]")},
    "portal": {"cubic": (CUBIC, "mesh.cells=[264,176]", "buckling.modes=3")},
    "prop": {"cubic": (CUBIC, "buckling.modes=10", "mesh.cells=[400,160]")},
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


TABLES = [default_parts]
