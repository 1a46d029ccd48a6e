"""The motions that supports and rigid bodies prescribe."""

from collections.abc import Collection, Sequence

import numpy as np

from bucklex.case.contents import case_of
from bucklex.case.tables.conditions import Rigid, Support, motion_of
from bucklex.model.restraints import AppliedSupport, node_axes

type Loadings = Collection[str | None]  # Load cases by their names, and None for the preload.


def rigid_motion(body: Rigid, dimension: int, loadings: Loadings) -> np.ndarray:
    """The displacement of a body's point and its rotation, as `rigid_motions` orders them."""
    motion = np.array(motion_of(body), dtype=float) * (case_of(body) in loadings)
    return np.asarray(motion[[0, 1, 5]] if dimension == 2 else motion)


def support_motion(
    tables: Sequence[Support],
    parts: Sequence[AppliedSupport],
    points: np.ndarray,
    components: int,
    loadings: Loadings,
) -> np.ndarray:
    """A motion [point, direction] that is right in all that is held. `nodes` mask those points.

    Where a support is moved, its nodes slide along the others as far as it leaves them free to.
    """
    motion = np.zeros((len(points), components))
    for table, part in zip(tables, parts, strict=True):
        if not (any(motion_of(table)) and case_of(table) in loadings):
            continue
        nodes = np.flatnonzero(part.nodes)
        local = np.array(motion_of(table), dtype=float)[:components]
        moved = (local @ node_axes(table.axes, points[nodes], components))[..., None]
        free = np.eye(components) - part.projectors(points[nodes])
        others = np.zeros_like(free)
        for other in parts:
            others[other.nodes[nodes]] += other.projectors(points[nodes[other.nodes[nodes]]])
        # The small stiffness stands for none, where no other support holds a free direction.
        stiffness = free @ others @ free + 1e-9 * np.eye(components)
        motion[nodes] += (moved - free @ np.linalg.solve(stiffness, free @ others @ moved))[..., 0]
    return motion
