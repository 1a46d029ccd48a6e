"""The directions that an `axes` key gives to points."""

import numpy as np

from bucklex.case.tables.axes import Axes, Cylindrical
from bucklex.mesh.geometry.arrays import in_3d, normalized


def axes_at(axes: Axes, points: np.ndarray) -> np.ndarray:
    """A rotation [point, axis, component] of size 3 x 3, whose rows are the axes at each point.

    On a cylinder's own axis, the radial direction is any that is across it.
    """
    if not isinstance(axes, Cylindrical):
        first, second = (np.array((*vector, 0.0)[:3]) for vector in axes)
        first, third = normalized(first), normalized(np.cross(first, second))
        return np.broadcast_to([first, np.cross(third, first), third], (len(points), 3, 3))
    start = np.array(axes.cylinder.start)
    axial = normalized(axes.cylinder.to - start)
    arms = in_3d(points) - start
    around = np.cross(axial, arms)
    is_on_axis = np.linalg.norm(around, axis=1) <= 1e-12 * np.linalg.norm(arms, axis=1)
    around[is_on_axis] = np.cross(axial, np.eye(3)[np.abs(axial).argmin()])
    tangential = normalized(around)
    radial = np.cross(tangential, axial)
    return np.stack([radial, tangential, np.broadcast_to(axial, radial.shape)], axis=1)
