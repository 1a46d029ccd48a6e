"""The directions in which supports and springs hold their nodes, alone and together."""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.axes import Axes
from bucklex.mesh.geometry.axes import axes_at
from bucklex.mesh.geometry.faces import Face, held_directions, projectors_on
from bucklex.mesh.mesh import Mesh


class Sliding(NamedTuple):
    """A held direction that turns from node to node, such as the radial one of a pin."""

    name: str
    faces: list[Face]
    slack: float

    def projectors(self, points: np.ndarray, components: int) -> np.ndarray:
        held, count = np.zeros((len(points), components, components)), points.shape[1]
        whole = held_directions(self.faces, self.name, points, self.slack)
        held[:, :count, :count] = whole[:, :count, :count]
        return held


def node_axes(axes: Axes | None, points: np.ndarray, components: int) -> np.ndarray:
    """The local directions of each point's unknowns, as rows: [point, local, global]."""
    rows = axes_at(axes, points) if axes else np.broadcast_to(np.eye(3), (len(points), 3, 3))
    return np.asarray(np.kron(np.eye(2), rows)[:, :components, :components])


class LocalAxes(NamedTuple):
    """The held directions of a support that has `axes`."""

    axes: Axes | None
    directions: np.ndarray

    def projectors(self, points: np.ndarray, components: int) -> np.ndarray:
        held = node_axes(self.axes, points, components)[:, self.directions]
        return np.asarray(held.mT @ held)


class AppliedSupport(NamedTuple):
    """The nodes that a support or a spring holds, and in which directions."""

    nodes: np.ndarray
    directions: np.ndarray  # The axes that it holds.
    sliding: tuple[Sliding | LocalAxes, ...] = ()
    mirror: int | None = None  # The axis across it, if it is a mirror plane.

    def projectors(self, points: np.ndarray) -> np.ndarray:
        """The projectors on all that it holds, at those of its nodes."""
        sums = np.tile(np.diag(1.0 * self.directions), (len(points), 1, 1))
        for sliding in self.sliding:
            sums += sliding.projectors(points, len(self.directions))
        return projectors_on(sums) if self.sliding else sums


def held_together(parts: list[AppliedSupport], points: np.ndarray, components: int) -> np.ndarray:
    """The projectors of all the parts, whose `nodes` are masks of those points."""
    sums = np.zeros((len(points), components, components))
    for part in parts:
        sums[part.nodes] += part.projectors(points[part.nodes])
    return projectors_on(sums)


class Restraints(NamedTuple):
    """What those supports or springs hold together."""

    mesh: Mesh
    parts: list[AppliedSupport]

    def projectors(self, nodes: np.ndarray) -> np.ndarray:
        parts = [part._replace(nodes=part.nodes[nodes]) for part in self.parts]
        return held_together(parts, self.mesh.points[nodes], self.mesh.components)

    @property
    def axes(self) -> np.ndarray:
        """A mask [node, direction] of the axes that are held exactly."""
        held = np.zeros((len(self.mesh.points), self.mesh.components), dtype=bool)
        for part in self.parts:
            held[part.nodes] |= part.directions
        return held

    @property
    def held(self) -> np.ndarray:
        """The `axes`, or if anything slides, a projector for each node."""
        if not any(part.sliding for part in self.parts):
            return self.axes
        held = np.zeros((len(self.mesh.points), *[self.mesh.components] * 2))
        nodes = np.logical_or.reduce([part.nodes for part in self.parts])
        held[nodes] = self.projectors(nodes)
        return held
