"""The kinds of cell."""

from typing import NamedTuple


def corner_lists(words: str) -> list[list[int]]:
    """Edges or faces, from a word of digits for each."""
    return [[int(corner) for corner in word] for word in words.split()]


class Shape(NamedTuple):
    """A kind of cell, with its corners and facets numbered as DOLFINx does."""

    name: str
    dimension: int
    facets: tuple[tuple[int, ...], ...]
    meshio_name: str
    meshio_order: tuple[int, ...]  # It equals its inverse.

    @property
    def is_simplex(self) -> bool:
        return len(self.meshio_order) == self.dimension + 1


TRIANGLE = Shape("triangle", 2, ((1, 2), (0, 2), (0, 1)), "triangle", (0, 1, 2))
QUADRILATERAL = Shape("quadrilateral", 2, ((0, 1), (0, 2), (1, 3), (2, 3)), "quad", (0, 1, 3, 2))
TETRAHEDRON = Shape(
    "tetrahedron", 3, ((1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)), "tetra", (0, 1, 2, 3)
)
HEXAHEDRON = Shape(
    "hexahedron",
    3,
    ((0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6), (1, 3, 5, 7), (2, 3, 6, 7), (4, 5, 6, 7)),
    "hexahedron",
    (0, 1, 3, 2, 4, 5, 7, 6),
)
SHAPES = {shape.meshio_name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}
