"""Springs to the ground, for a deck that buckles. `stiffness` is [node, direction]."""

from collections.abc import Iterator

import numpy as np

from bucklex.mesh.geometry.arrays import in_3d
from bucklex.part.export.cards import reals
from bucklex.part.export.nodes import FittedModel

# Beside the part's size. The taller a tetrahedron, the less its own stress adds to its stiffness.
_HEIGHT = 100.0


def spring_solids(model: FittedModel, stiffness: np.ndarray) -> Iterator[str]:
    """CalculiX 2.20 counts a spring element twice in a *BUCKLE step, and a solid once.

    A tetrahedron of volume V on a fixed base holds its apex, at the height h along z, with
    V / h^2 times D1313, D2323 and D3333 along x, y and z.
    """
    height = _HEIGHT * model.mesh.extent.max()
    corners = height * np.array([[0, 0, -1], [1, 0, -1], [0, 1, -1], [0, 0, 0]])
    points, moduli = in_3d(model.points), in_3d(stiffness) * 6 / height
    for index, node in enumerate(np.flatnonzero(stiffness.any(axis=1))):
        name, first = f"spring_{index + 1}", len(points) + 4 * index + 1
        x, y, z = np.maximum(moduli[node], 1e-9 * moduli[node].max())
        yield from ["** Each spring is a tall tetrahedron on a fixed base."] * (index == 0)
        yield "*NODE"
        yield from (f"{n}, {reals(p)}" for n, p in enumerate(points[node] + corners, start=first))
        yield f"*ELEMENT, TYPE=C3D4, ELSET={name}"
        yield ", ".join(map(str, [len(model.cells) + index + 1, *range(first, first + 4)]))
        yield from (f"*MATERIAL, NAME={name}", "*ELASTIC, TYPE=ORTHO")
        yield from (reals([z, 0, z, 0, 0, z, z, x]), reals([y]))
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
        yield from ("*BOUNDARY", *(f"{base}, 1, 3" for base in range(first, first + 3)))
        yield "*EQUATION"
        for axis in range(1, model.mesh.dimension + 1):
            yield from ("2", f"{first + 3}, {axis}, 1., {node + 1}, {axis}, -1.")
        if model.mesh.dimension == 2:
            yield from ("*BOUNDARY", f"{first + 3}, 3, 3")
