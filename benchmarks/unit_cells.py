"""The tables and the picture of optimized unit cells, beside regular lattices of their volume."""

import itertools

import matplotlib.pyplot as plt
import numpy as np

from examples import cost_of, example, inline
from gallery import save

VOLUME, ROOT3 = 0.3, np.sqrt(3)
STRESSES = {"Uniaxial": [-1e-3, 0, 0], "Biaxial": [-1e-3, -1e-3, 0], "Shear": [0, 0, 1e-3]}
# The size of a rectangular period, its cells, and the ends of the walls in it.
LATTICES = {
    "square": ([1, 1], [49, 49], [(0, 0, 0, 1), (0, 0, 1, 0)]),
    "triangular": (
        [1, ROOT3],
        [56, 97],
        [(0, 0, 1, 0), (0, ROOT3 / 2, 1, ROOT3 / 2), (0, 0, 1, ROOT3), (1, 0, 0, ROOT3)],
    ),
    "hexagonal": (
        [ROOT3, 3],
        [45, 78],
        [(0, 0, 0, 1), (ROOT3 / 2, 1.5, ROOT3 / 2, 2.5)]
        + [(x, y, ROOT3 / 2, z) for x in (0, ROOT3) for y, z in ((1, 1.5), (3, 2.5))],
    ),
}


def weakest(run):
    return run["bloch"]["load_factor"]


def optimized(runs, load):
    """The example is the biaxial one. The uniaxial one has fewer cells, and a filter of two."""
    if load == "Biaxial":
        return example(runs, "cell-optimized")
    fewer = "mesh.cells=[60,60]", "optimize.filter_radius=0.035"
    fewer = fewer if load == "Uniaxial" else ()
    return example(runs, "cell-optimized", load, f"periodic.stress={STRESSES[load]}", *fewer)


def lattice_density(size, cells, walls):
    """The cells nearest to the walls. Ties are taken too, so it may have a little more volume."""
    points = (np.moveaxis(np.indices(cells), 0, -1) + 0.5) * size / np.array(cells)
    distances = []
    for wall, tile in itertools.product(walls, itertools.product((-1, 0, 1), repeat=2)):
        start, end = np.reshape(wall, (2, 2)) + np.multiply(tile, size)
        along = ((points - start) @ (end - start) / np.sum((end - start) ** 2)).clip(0, 1)
        distances.append(np.linalg.norm(points - start - along[..., None] * (end - start), axis=-1))
    nearest = np.min(distances, axis=0).round(9)
    return nearest <= np.quantile(nearest, VOLUME - 0.001)


def lattice_factor(runs, name, load):
    """Under uniaxial stress, that of the stronger of its two axes."""
    size, cells, walls = LATTICES[name]
    np.save(file := runs / f"{name}.npy", lattice_density(size, cells, walls))
    stresses = [STRESSES[load]] + [[0, -1e-3, 0]] * (load == "Uniaxial" and name != "square")
    common = "optimize=[]", f"design.initial={file}", "buckling.modes=1", "output.pictures=false"
    mesh = {"size": list(map(float, size)), "cells": cells, "element": "incompatible"}
    return max(
        weakest(
            example(
                runs,
                "cell-optimized",
                f"{name}-{load}-{number}",
                *common,
                f"mesh={inline(mesh)}",
                f"periodic={inline({'stress': stress, 'waves': 'all', 'resolution': 2})}",
            )
        )
        for number, stress in enumerate(stresses)
    )


def optimized_cells(runs):
    yield "Stress", "Cells", "Optimized", *map(str.capitalize, LATTICES), "Minutes", "GB"
    for load in STRESSES:
        run = optimized(runs, load)
        factors = [weakest(run), *(lattice_factor(runs, name, load) for name in LATTICES)]
        yield load, f"{run['cells']:,}", *(f"{f:.3g}" for f in factors), *cost_of(run)
    _draw(runs)


def cell_blocks(runs):
    """Six by six cells between rollers, which impose the cell's mean strain."""
    yield "Stress", "Unknowns", "Weakest wave", "The block", "Ratio"
    for load in ("Uniaxial", "Biaxial"):
        cell = optimized(runs, load)
        supports = [
            {"where": {name: end}, "fix": [name], "displacement": (end * moved).tolist()}
            for name, moved in zip("xy", np.diag(cell["strain"][:2]), strict=True)
            for end in (0, 6)
        ]
        across = 6 * round(cell["cells"] ** 0.5)
        mesh = {"size": [6, 6], "cells": [across, across], "element": "incompatible"}
        tables = {"mesh": mesh, "support": supports, "load": [], "region": []}
        tables |= {"material": {"cell": str(cell["folder"]), "tile": True}}
        changes = (f"{name}={inline(table)}" for name, table in tables.items())
        block = example(runs, "cellular-column", f"block-{load}", *changes, "buckling.modes=1")
        factors = weakest(cell), block["load_factors"][0]
        yield load, f"{block['dofs']:,}", *(f"{f:.3g}" for f in (*factors, factors[1] / factors[0]))


def _draw(runs):
    figure, panels = plt.subplots(1, len(STRESSES), figsize=(11, 4), layout="constrained")
    for panel, load in zip(panels, STRESSES, strict=True):
        density = np.load(optimized(runs, load)["folder"] / "density.npy")
        panel.imshow(np.tile(density, (3, 3)).T, cmap="gray_r", origin="lower")
        panel.set(title=f"{load} stress", xticks=[], yticks=[])
    save(figure, "optimized-cells", runs)


TABLES = [optimized_cells, cell_blocks]
