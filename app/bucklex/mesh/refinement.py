"""Meshes made from another: finer ones and parts of it, which inherit what its case selects."""

from collections.abc import Callable
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.geometry.shapes import TRIANGLE, Shape
from bucklex.mesh.geometry.simplices import signed_volumes
from bucklex.mesh.mesh import SHAPE, Mesh, simplex_mesh
from bucklex.mesh.voxels import box_mesh


class DerivedMesh(NamedTuple):
    """A mesh that was made from another, and how it lies in that."""

    mesh: Mesh
    parents: np.ndarray  # The original's cell that each cell lies in.
    weights: csr_array  # Interpolates from the original's nodes to these.

    def only(self, cells: np.ndarray) -> "DerivedMesh":
        whole = self.mesh
        used = whole.nodes_of(cells)
        rows, fill = (used.cumsum() - 1)[whole.cells[cells]], whole.fill
        mesh = Mesh(whole.shape, whole.points[used], rows, frame=whole.frame)
        mesh.fill = None if fill is None else fill[cells]
        if whole.bulges is not None:
            mesh.bulges = whole.bulges.renumbered(np.flatnonzero(used))
        return DerivedMesh(mesh, self.parents[cells], self.weights[used])

    def as_simplices(self) -> "DerivedMesh":
        rows, origins = self.mesh.simplices()
        mesh = simplex_mesh(self.mesh.points, rows)
        return DerivedMesh(mesh, self.parents[origins], self.weights)

    def nodes_within(self, nodes: np.ndarray) -> np.ndarray:
        """The nodes on or between the given nodes of the original."""
        return np.asarray(self.weights @ ~nodes == 0)

    def _parents_among(self, facets: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """The one of the original's facets that each of these lies in, or -1."""
        leans_on = csr_array(sum(self.weights[corner] for corner in facets.T) > 0, dtype=np.int8)
        corners = theirs.ravel(), np.arange(len(theirs)).repeat(theirs.shape[1])
        shape = self.weights.shape[1], len(theirs)
        shared = (leans_on @ csr_array((np.ones(theirs.size, np.int8), corners), shape)).tocoo()
        has_all = shared.data == np.diff(leans_on.indptr)[shared.row]
        parents = np.full(len(facets), -1)
        parents[shared.row[has_all]] = shared.col[has_all]
        return parents

    def inherit_from(self, original: Mesh) -> "DerivedMesh":
        """Takes over the original's selections, and a shell's thickness.

        Selecting again by coordinates would move the edges of a load, or miss a point.
        """
        facets = self._parents_among(self.mesh.boundary.nodes, original.boundary.nodes)
        by_kind: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "cells": lambda mask: mask[self.parents],
            "nodes": self.nodes_within,
            "facets": lambda mask: mask[facets] & (facets >= 0),
            "sides": lambda mask: self._parents_among(self.mesh.sides, original.sides[mask]) >= 0,
            "points": lambda mask: self.nodes_within(mask) & (np.diff(self.weights.indptr) == 1),
            SHAPE: lambda shape: shape,
            "areas": lambda areas: self.weights @ areas,  # Voxels are never subdivided.
        }
        for key, selected in original.selections.items():
            self.mesh.selections[key] = by_kind[key.kind](selected)
        if original.thickness is not None:
            self.mesh.thickness = original.thickness[self.parents]
        return self


def submesh(mesh: Mesh, cells: np.ndarray) -> DerivedMesh:
    """The mesh of only those cells. A box stays one if all its cells are taken."""
    copy = Mesh(mesh.shape, mesh.points, mesh.cells, mesh.grid, frame=mesh.frame, fill=mesh.fill)
    copy.bulges = mesh.bulges
    whole = DerivedMesh(copy, np.arange(len(mesh.cells)), eye_array(len(mesh.points), format="csr"))
    return whole if cells.all() else whole.only(cells)


def subdivided(mesh: Mesh, times: int, cells: np.ndarray | None = None) -> DerivedMesh:
    """Cuts each of the cells into times^dimension of its shape. A whole box stays a box."""
    parents = np.arange(len(mesh.cells)) if cells is None else np.flatnonzero(cells)
    lattice, pieces = _pattern(mesh.shape, times)
    may_fold = mesh.shape == TRIANGLE and not mesh.is_shell
    corners = (_without_folds(mesh) if may_fold else mesh.cells)[parents]
    # Whole-number weights make this hash of a node exact, and so equal in all cells around it.
    codes = np.random.default_rng(0).integers(2**63, size=len(mesh.points), dtype=np.uint64)
    hashes = codes[corners] @ lattice.T.astype(np.uint64)
    _, first, nodes = np.unique(hashes, return_index=True, return_inverse=True)
    owners, positions = np.divmod(first, len(lattice))
    fractions = lattice[positions] / lattice[0].sum()
    rows = np.arange(len(first)).repeat(corners.shape[1])
    weights = csr_array(
        (fractions.ravel(), (rows, corners[owners].ravel())), shape=(len(first), len(mesh.points))
    )
    weights.eliminate_zeros()
    # As a step from one corner, so that a coordinate which the corners share keeps its digits.
    start = mesh.points[corners[owners, fractions.argmax(axis=1)]]
    steps = mesh.points[corners[owners]] - start[:, None]
    points = start + np.einsum("pc,pci->pi", fractions, steps)
    finer = Mesh(mesh.shape, points, nodes[:, pieces].reshape(-1, corners.shape[1]))
    derived = DerivedMesh(finer, parents.repeat(len(pieces)), weights)
    if mesh.grid and mesh.frame and cells is None:
        return _as_box(derived, mesh.frame.refined(times).grid)
    return derived


def _without_folds(mesh: Mesh) -> np.ndarray:
    """A file's quadrilateral with a reflex corner may have been split into triangles that overlap.

    Those get the other diagonal. The file's mesh stays, as checkpoints rely on its numbering.
    """
    pairs, cells = mesh.inner_facets(), mesh.cells.copy()
    edges, apexes = mesh.facets(pairs[:, 0]).nodes, cells.ravel()[pairs]
    sides = [signed_volumes(mesh.points, np.column_stack([edges, apex])) for apex in apexes.T]
    folded = sides[0] * sides[1] > 0
    for owners, ends in zip(pairs[folded].T // 3, edges[folded].T, strict=True):
        cells[owners] = np.column_stack([apexes[folded], ends])
    return cells


def _as_box(derived: DerivedMesh, grid: Grid) -> DerivedMesh:
    cells = np.lexsort(np.floor(derived.mesh.midpoints / grid.spacing).T[::-1])
    nodes = np.lexsort(np.rint(derived.mesh.points / grid.spacing).T[::-1])
    return DerivedMesh(box_mesh(grid), derived.parents[cells], derived.weights[nodes])


@cache
def _pattern(shape: Shape, times: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights of a cell's corners at each new node, and the new cells' nodes."""
    dimension = shape.dimension
    lattice = box_mesh(Grid((float(times),) * dimension, (times,) * dimension))
    indices = np.rint(lattice.points).astype(np.int64)
    if not shape.is_simplex:
        is_high = np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1
        factors = np.where(is_high, indices[:, None], times - indices[:, None])
        return factors.prod(axis=2), lattice.cells
    # Freudenthal's subdivision: the lattice's paths that stay where x >= y >= z.
    weights = -np.diff(np.pad(indices, ((0, 0), (1, 1)), constant_values=((0, 0), (times, 0))))
    paths = [np.cumsum([0, *(1 << a for a in axes)]) for axes in permutations(range(dimension))]
    simplices = lattice.cells[:, paths].reshape(-1, dimension + 1)
    inside = simplices[(weights[simplices] >= 0).all(axis=(1, 2))]
    used, pieces = np.unique(inside, return_inverse=True)
    return weights[used], pieces
