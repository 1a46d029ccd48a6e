"""Pairs the nodes on opposite faces of a unit cell. Rank 0 only."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.rigid import node_pieces

_TOLERANCE = 1e-6


class Pairing(NamedTuple):
    """Each node is the image of a leader, in the next cell along the axes that `crossed` marks."""

    leaders: np.ndarray
    crossed: np.ndarray


def pair_nodes(points: np.ndarray) -> Pairing:
    low, high = points.min(axis=0), points.max(axis=0)
    slack = _TOLERANCE * (high - low).max()
    leaders, crossed = np.arange(len(points)), points > high - slack
    for axis, name in enumerate(AXES[: points.shape[1]]):
        first = np.flatnonzero(points[:, axis] < low[axis] + slack)
        second = np.flatnonzero(crossed[:, axis])
        across = np.delete(points, axis, axis=1)
        gaps, nearest = KDTree(across[first]).query(across[second])
        if len(first) != len(second) or gaps.max() > slack:
            raise InputError(
                f"periodic: the faces {name} = {low[axis]:.6g} and {name} = {high[axis]:.6g} do "
                f"not match: they have {len(first)} and {len(second)} nodes, of which "
                f"{(gaps <= slack).sum()} lie opposite each other. Mesh them alike, in gmsh with "
                "Periodic Curve or Periodic Surface."
            )
        partner = np.arange(len(points))
        partner[second] = first[nearest]
        leaders = partner[leaders]
    return Pairing(leaders, crossed)


def count_pieces(mesh: Mesh) -> int:
    """Counts the pieces that stay apart when opposite faces are joined."""
    cells = pair_nodes(mesh.points).leaders[mesh.cells]
    return len(np.unique(node_pieces(cells, len(mesh.points))[1][cells]))
