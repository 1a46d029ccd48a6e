"""The surface of a mesh of simplices as a cloud of points, for distances and thicknesses."""

import numpy as np
from scipy.spatial import KDTree

from bucklex.mesh.geometry.simplices import area_vectors, bisected
from bucklex.mesh.mesh import Mesh

_MOST_SAMPLES = 100_000  # About. It lengthens the spacing on a large surface.
_SHRINKINGS = 25
_OPPOSITE = -0.7  # The cosine between the normals of the two sides of a wall.


class SurfaceSamples:
    """Points on the boundary, each with its outward normal, its area and its facet.

    The boundary of a shell is its edges.
    """

    def __init__(self, mesh: Mesh, spacing: float) -> None:
        if mesh.is_shell:
            facets = mesh.boundary.nodes
            lengths = np.linalg.norm(np.diff(mesh.points[facets], axis=1), axis=2)
            vectors = mesh.edge_normals() * lengths
        else:
            vectors = area_vectors(mesh.points, facets := mesh.outward_facets())
        sizes = np.linalg.norm(vectors, axis=1)
        least = 2 * (sizes.sum() / _MOST_SAMPLES) ** (1 / (mesh.shape.dimension - 1))
        pieces, self.facets, fractions = bisected(mesh.points[facets], max(spacing, least))
        self.points, self.areas = pieces.mean(axis=1), sizes[self.facets] * fractions
        self.normals = (vectors / sizes[:, None])[self.facets]
        self._tree = KDTree(self.points)

    def depth(self, points: np.ndarray) -> np.ndarray:
        """The depth below the nearest facet, negative outside. It holds near the surface only."""
        nearest = self._tree.query(points)[1]
        return np.asarray(np.vecdot(self.points[nearest] - points, self.normals[nearest]))

    def distance(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._tree.query(points)[0])

    def walls(self, most: float) -> np.ndarray:
        """The diameter of the largest ball that touches each from inside, up to the most.

        A ball that is stopped by a neighbouring face is in a corner, and counts as the most.
        """
        radii, contacts = np.full(len(self.points), most / 2), np.arange(len(self.points))
        active = contacts.copy()
        for _ in range(_SHRINKINGS):
            touching, normals = self.points[active], self.normals[active]
            gaps, nearest = self._tree.query(touching - radii[active, None] * normals)
            is_cut = gaps < 0.98 * radii[active]
            active, nearest = active[is_cut], nearest[is_cut]
            chords = touching[is_cut] - self.points[nearest]
            radii[active] = np.vecdot(chords, chords) / np.vecdot(chords, 2 * normals[is_cut])
            contacts[active] = nearest
        is_wall = np.vecdot(self.normals, self.normals[contacts]) < _OPPOSITE
        return np.where(is_wall, 2 * radii, most)
