"""Spreads a load over nodes, for any kind of element and for a deck."""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.conditions import Hydrostatic, Load
from bucklex.mesh.geometry.arrays import in_3d

_BEARING_STEPS = 30


class Patch(NamedTuple):
    """Loaded nodes: the integrals over the loaded area of each one's shape function."""

    points: np.ndarray
    areas: np.ndarray  # Single nodes have 1.
    normals: np.ndarray  # Those of the shape function times the outward normal.


class Spread(NamedTuple):
    """A load as forces at the nodes of a patch."""

    forces: np.ndarray  # [node, axis], as in 3D.
    # What such forces cannot give: a moment about a line of nodes, or a pin's force along its axis.
    rest: np.ndarray


def spread(load: Load, patch: Patch) -> Spread:
    points, normals, areas = in_3d(patch.points), in_3d(patch.normals), patch.areas[:, None]
    fractions, none = areas / areas.sum(), np.zeros(3)
    if load.traction:
        return Spread(areas * _vector(load.traction), none)
    if load.pressure is not None:
        return Spread(-pressure_at(load, patch.points)[:, None] * normals, none)
    if load.bearing:
        return _of_bearing(_vector(load.bearing), patch.areas, normals)
    centre, force = fractions[:, 0] @ points, _vector(load.force or ())
    moment = np.cross(_vector(load.at) - centre, force) if load.at else none
    if load.moment:
        moment = np.pad(load.moment, (3 - len(load.moment), 0))
    forces, rest = _of_moment(moment, points - centre, fractions)
    return Spread(fractions * force + forces, rest)


def pressure_at(load: Load, points: np.ndarray) -> np.ndarray:
    if isinstance(fluid := load.pressure, Hydrostatic):
        return np.asarray(np.maximum((points - fluid.zero_at) @ fluid.gradient, 0))
    return np.full(len(points), fluid or 0.0)


def _vector(values: tuple[float, ...]) -> np.ndarray:
    return np.pad(np.array(values, dtype=float), (0, 3 - len(values)))


def _of_moment(moment: np.ndarray, arms: np.ndarray, fractions: np.ndarray) -> Spread:
    """Forces that grow with their arm, as the stress in a bent or twisted bar does."""
    moments = (fractions * arms).T @ arms
    inertia = np.trace(moments) * np.eye(3) - moments
    rate = np.linalg.pinv(inertia, 1e-8) @ moment if np.ptp(arms, axis=0).any() else 0 * moment
    return Spread(fractions * np.cross(rate, arms), moment - inertia @ rate)


def _of_bearing(force: np.ndarray, areas: np.ndarray, normals: np.ndarray) -> Spread:
    """A pressure that goes with the cosine of the angle from the direction in which the pin moves.

    On a bore that is not whole, that direction differs a little from the force's.
    """
    units = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
    units *= np.sign(areas)[:, None]  # A voxel's node may have a negative area.
    motion = force
    for _ in range(_BEARING_STEPS):
        if not (touches := units @ motion < -1e-9 * np.linalg.norm(motion)).any():
            return Spread(0 * normals, force)
        stiffness = normals[touches].T @ units[touches]
        motion = np.linalg.pinv(stiffness, 1e-2) @ force
    forces = np.minimum(units @ motion, 0)[:, None] * normals
    rest, fractions = force - forces.sum(axis=0), areas * touches
    return Spread(forces + np.outer(fractions / fractions.sum(), rest), rest)
