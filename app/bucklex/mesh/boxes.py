"""The mesh of a grid: all its cells, or only some."""

import numpy as np

from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.geometry.grid import Frame, Grid
from bucklex.mesh.geometry.shapes import HEXAHEDRON, QUADRILATERAL
from bucklex.mesh.mesh import Mesh


def box_mesh(grid: Grid) -> Mesh:
    dimension = len(grid.cells)
    axes = [np.linspace(0, length, n + 1) for length, n in zip(*grid, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
    numbers = np.arange(len(points)).reshape([n + 1 for n in grid.cells])
    first_corner = numbers[(slice(-1),) * dimension].ravel()
    offsets = numbers[(slice(2),) * dimension].ravel(order="F")
    shape, frame = QUADRILATERAL if dimension == 2 else HEXAHEDRON, Frame(grid, np.zeros(dimension))
    return Mesh(shape, points, first_corner[:, None] + offsets, grid, frame=frame)


def voxel_mesh(frame: Frame, present: np.ndarray) -> Mesh:
    """The mesh of those cells of the frame. Cells and nodes are in the grid's order."""
    box = box_mesh(frame.grid)
    cells = box.cells[present.ravel()]
    used = mask_of(cells, len(box.points))
    return Mesh(box.shape, box.points[used] + frame.origin, (used.cumsum() - 1)[cells], frame=frame)
