"""Decks of shells, made of mapped rectangles that are joined where their nodes meet."""

import numpy as np

from bucklex.runtime.parallel import on_root
from cases import NO_PART, NO_PICTURES

_CELLS = {
    "S4": [[(0, 0), (2, 0), (2, 2), (0, 2)]],
    "S3": [[(0, 0), (2, 0), (2, 2)], [(0, 0), (2, 2), (0, 2)]],
    "S6": [
        [(0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)],
        [(0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)],
    ],
    "S8": [[(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]],
}


def rectangle(origin, first, second):
    """The map from the unit square to the one with those edges."""
    return lambda s, t: np.add(origin, np.multiply(s, first) + np.multiply(t, second))


def cylinder(radius, length, degrees):
    """Along x, from the top toward y."""
    turn = np.radians(degrees)
    return lambda s, t: (length * s, radius * np.sin(turn * t), radius * np.cos(turn * t))


def mesh_of(patches, kind):
    """A patch is (map, cells along s, cells along t, thickness). Rows count nodes from 0."""
    numbers, blocks = {}, []
    for mapping, along, across, _ in patches:
        rows = []
        for i, j in np.ndindex(along, across):
            for cell in _CELLS[kind.removesuffix("R")]:
                points = (mapping((i + a / 2) / along, (j + b / 2) / across) for a, b in cell)
                keys = (tuple(np.round(point, 9) + 0.0) for point in points)
                rows.append([numbers.setdefault(key, len(numbers)) for key in keys])
        blocks.append(np.array(rows))
    return np.array(list(numbers)), blocks


def deck_of(patches, kind="S4", flip=False):
    """With `flip`, a random half of the cells face the other way."""
    points, blocks = mesh_of(patches, kind)
    lines = ["*NODE, NSET=all"]
    lines += [f"{n}, {x:.12g}, {y:.12g}, {z:.12g}" for n, (x, y, z) in enumerate(points, start=1)]
    sections, count, random = [], 0, np.random.default_rng(0)
    for number, (rows, patch) in enumerate(zip(blocks, patches, strict=True), start=1):
        lines.append(f"*ELEMENT, TYPE={kind}, ELSET=patch{number}")
        for row in rows + 1:
            count += 1
            nodes = row[::-1] if flip and random.random() < 0.5 else row
            lines.append(", ".join(map(str, [count, *nodes])))
        sections += [f"*SHELL SECTION, ELSET=patch{number}, MATERIAL=steel", str(patch[3])]
    return "\n".join([*lines, "*MATERIAL, NAME=steel", "*ELASTIC", "210e3, 0.3", *sections, ""])


def shell(folder, patches, kind="S4", flip=False, **tables):
    path = folder / "shell.inp"
    on_root(lambda: path.write_text(deck_of(patches, kind, flip)))
    return {
        "mesh": {"file": path},
        "material": {"young": 210e3, "poisson": 0.3},
        "buckling": {"modes": 1},
        "output": NO_PICTURES,
        "part": NO_PART,
    } | tables


def tee(cells=6, across=2):
    """A flange with a thinner web, to clamp at x = 0."""
    return [
        (rectangle((0, -10, 0), (100, 0, 0), (0, 20, 0)), cells, across, 1.0),
        (rectangle((0, 0, 0), (100, 0, 0), (0, 0, 15)), cells, across, 0.6),
    ]
