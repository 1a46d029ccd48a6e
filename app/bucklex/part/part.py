"""The part: the smooth body that a density stands for, as a fitted mesh."""

from dataclasses import dataclass, field

import numpy as np

from bucklex.model.mesh import Mesh


@dataclass(eq=False)
class Part:
    mesh: Mesh  # Its cells have positive volume, and it has the design's selections.
    free: np.ndarray  # The boundary facets that are the design's, not the domain's or a region's.
    notes: list[str] = field(default_factory=list)

    @property
    def bodies(self) -> int:
        return int(self.mesh.pieces().max()) + 1

    @property
    def volume(self) -> float:
        """In 2D, for a thickness of 1."""
        return float(self.mesh.material_volumes.sum())
