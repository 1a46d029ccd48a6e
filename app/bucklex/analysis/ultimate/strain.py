"""The plastic strain, averaged over the thickness of a member.

At a notch or under a point load, the strain itself grows without bound as the cells shrink. Its
mean in the largest ball that fits into the member there does not.
"""

import numpy as np
from scipy.spatial import KDTree

from bucklex.discretization.plastic.structure import PlasticStructure

_MOST_SAMPLES = 200
_REACH = 1.8  # In radii. From a ball in the corner of a box to that corner is 1.73.


class MemberStrain:
    def __init__(self, structure: PlasticStructure) -> None:
        continuum, surface = structure.continuum, structure.specimen.surface
        self._whole = continuum.coordinates.reshape(continuum.volumes.size, -1)
        self._points, self._volumes = self._whole[:, : surface.shape[1]], continuum.volumes.ravel()
        self._depths, self._tree = KDTree(surface).query(self._points)[0], KDTree(self._points)

    def worst(self, strains: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest mean and its location, of a sample that favours the most strained points."""
        strains = strains.ravel()
        order = np.argsort(-strains, kind="stable")[: max(np.count_nonzero(strains), 1)]
        ranks = np.unique(np.geomspace(1, len(order), _MOST_SAMPLES).astype(int)) - 1
        worst, location = 0.0, self._whole[order[0]]
        for point in order[ranks]:
            if strains[point] <= worst:
                break
            gaps = np.linalg.norm(self._points - self._points[point], axis=1)
            centre = np.argmax(self._depths * (gaps <= _REACH * self._depths))
            ball = self._tree.query_ball_point(self._points[centre], self._depths[centre])
            if (mean := np.average(strains[ball], weights=self._volumes[ball])) > worst:
                worst, location = float(mean), self._whole[point]
        return worst, location
