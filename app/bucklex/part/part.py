"""The part: the smooth body that a density stands for, as a fitted mesh."""

from dataclasses import dataclass, field

import numpy as np

from bucklex.mesh.geometry.arrays import row_positions
from bucklex.mesh.mesh import Mesh, simplex_mesh
from bucklex.mesh.mirrors import unfolded


@dataclass(eq=False)
class Part:
    mesh: Mesh  # Its cells have positive volume, and it has the design's selections.
    free: np.ndarray  # The boundary facets that are the design's, not the domain's or a region's.
    notes: list[str] = field(default_factory=list)

    @classmethod
    def faceted(cls, mesh: Mesh) -> "Part":
        """A part that is just that mesh, so that none of its surface is free."""
        return cls(mesh, np.zeros(len(mesh.boundary.cells), dtype=bool))

    @property
    def bodies(self) -> int:
        return int(unfolded(self.mesh)[0].pieces().max()) + 1

    def moved_to(self, points: np.ndarray) -> "Part":
        moved = simplex_mesh(points, self.mesh.cells)
        moved.selections, moved.first_midpoints = self.mesh.selections, self.mesh.places
        return Part(moved, self.free, self.notes)

    def whole(self) -> "Part":
        """The part with its mirror images."""
        mesh, images = unfolded(self.mesh)
        if len(images) == 1:
            return self
        free = images.numbers[:, self.mesh.boundary.nodes[self.free]]
        is_free = row_positions(mesh.boundary.nodes, np.vstack(list(free))) >= 0
        return Part(mesh, is_free, self.notes)

    @property
    def volume(self) -> float:
        """The volume of its material, in 2D for a thickness of 1."""
        return float(self.mesh.material_volumes.sum())
