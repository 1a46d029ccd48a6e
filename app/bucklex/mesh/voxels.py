"""Meshes of equal cells: a box, and the cubes that stand for a fitted mesh. Rank 0 only."""

import numpy as np
from scipy import ndimage

from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.mesh.geometry.grid import Frame, Grid
from bucklex.mesh.geometry.shapes import HEXAHEDRON, QUADRILATERAL
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh

_LEAST_FILL = 0.05  # A cell with less would be a soft spot under a load.
# A Fibonacci lattice of rays through each column of cells: no two have the same x or y.
_RAYS, _RAY_STRIDE = 34, 21
_OFF_EDGES = np.array([1e-5 * np.pi, 1e-5 * np.e])  # So that no ray runs along an edge.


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


class TooCoarse(InputError):
    def __init__(self, cell_size: float, what: str) -> None:
        super().__init__(cell_size, what)
        self.cause = f"cubes of {cell_size:.4g} cannot resolve {what} of this part"

    def __str__(self) -> str:
        return f'mesh.cell_size: {self.cause}. Give a smaller size, or set mesh.grid = "fitted".'


def frame_around(source: Mesh, cell_size: float, leanings: np.ndarray) -> Frame:
    """The grid around a mesh. A leaning of 0 or 1 puts that end of it on a face of the cells."""
    cells = np.maximum(np.ceil(source.extent / cell_size - 1e-3), 1)
    origin = source.points.min(axis=0) - leanings * (cells * cell_size - source.extent)
    return Frame.of(origin, np.full(3, cell_size), cells)


def voxelized(source: Mesh, frame: Frame) -> Mesh:
    """The cells that hold a part of it, each with the fraction that it fills."""
    fill = _filled_fractions(source, frame)
    labels, count = ndimage.label(fill >= _LEAST_FILL)
    sizes = np.bincount(labels.ravel(), fill.ravel())[1:]
    bodies = int(source.pieces().max()) + 1
    present = np.isin(labels, 1 + np.argsort(-sizes, kind="stable")[:bodies])
    if count < bodies or fill[present].sum() < 0.9 * fill.sum():
        raise TooCoarse(frame.grid.edge, "the walls or the gaps")
    mesh = voxel_mesh(frame, present)
    mesh.source, mesh.unit = source, source.unit
    # Slivers go to the nearest cell that stays.
    fractions = np.bincount(mesh.nearest_cells.ravel(), fill.ravel())
    mesh.fill = fractions * (source.volumes.sum() / frame.grid.spacing.prod() / fractions.sum())
    return mesh


def _filled_fractions(source: Mesh, frame: Frame) -> np.ndarray:
    """Rays along z enter and leave through the boundary, which is exact along each ray."""
    tetrahedra = source if source.shape.is_simplex else source.as_simplices()
    points, triangles = frame.in_cells(tetrahedra.points), tetrahedra.boundary.nodes
    upward = np.sign(tetrahedra.outward_normals(np.ones(len(triangles), dtype=bool))[:, 2])
    is_crossed = np.abs(area_vectors(points, triangles)[:, 2]) > 1e-12
    corners, upward = points[triangles[is_crossed]], upward[is_crossed]
    to_local = np.linalg.inv(corners[:, 1:, :2] - corners[:, :1, :2])
    owners, columns = _columns_under(corners, frame)
    corners, upward, to_local = corners[owners], upward[owners], to_local[owners]

    # Each crossing changes the fraction from its height upward, so these are summed at the end.
    changes = np.zeros(np.add(frame.grid.cells, [0, 0, 2]))
    for ray in range(_RAYS):
        offset = (np.array([ray, ray * _RAY_STRIDE % _RAYS]) + 0.5) / _RAYS + _OFF_EDGES
        local = np.einsum("ti,tij->tj", columns + offset - corners[:, 0, :2], to_local)
        hit = (local.min(axis=1) >= 0) & (local.sum(axis=1) <= 1)
        rises = corners[hit, 1:, 2] - corners[hit, :1, 2]
        heights = corners[hit, 0, 2] + np.einsum("tj,tj->t", local[hit], rises)
        above, layers = np.modf(heights.clip(0, frame.grid.cells[2]))
        for step, fraction in enumerate((1 - above, above)):
            indices = (*columns[hit].T, layers.astype(int) + step)
            np.add.at(changes, indices, -upward[hit] * fraction / _RAYS)
    return np.asarray(changes.cumsum(axis=2)[..., :-2].clip(0, 1).round(9))


def _columns_under(corners: np.ndarray, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a triangle and a column [ix, iy] that its bounding box reaches."""
    last = np.subtract(frame.grid.cells[:2], 1)
    low, high = (
        np.floor(end(corners[..., :2], axis=1)).astype(int).clip(0, last)
        for end in (np.min, np.max)
    )
    counts = (spans := high - low + 1).prod(axis=1)
    owners = np.repeat(np.arange(len(corners)), counts)
    within = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    return owners, low[owners] + np.column_stack(np.divmod(within, spans[owners, 1]))


def coarsened(mesh: Mesh, times: int) -> tuple[Mesh, np.ndarray]:
    """A box or voxels with longer cells, and the coarse cell that each of theirs lies in."""
    assert mesh.frame
    frame = mesh.frame.coarsened(times)
    indices = tuple(frame.cell_grid_indices(mesh.midpoints))
    volumes = np.zeros(frame.grid.cells)
    np.add.at(volumes, indices, mesh.volumes)
    coarse = voxel_mesh(frame, volumes > 0)
    coarse.source, fill = mesh.source or mesh, volumes[volumes > 0] / frame.grid.spacing.prod()
    if mesh.grid and np.allclose(fill, 1):
        coarse.grid = frame.grid
    else:
        coarse.fill = fill
    return coarse, coarse.cell_numbers[indices]
