"""The supports of a deck. Its body is whole, so a mirror plane holds nothing."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import qr

from bucklex.case.contents import case_of
from bucklex.model.faces import projectors_on
from bucklex.model.layout import held_together
from bucklex.model.rigid import floating_of
from bucklex.part.export.cards import reals, set_card
from bucklex.part.export.nodes import FittedModel


class DeckSupports:
    """`springs` are the nodes' stiffnesses. A body that is `floating` gets pins."""

    def __init__(self, model: FittedModel, springs: np.ndarray) -> None:
        self._model, images, count = model, model.images, model.mesh.components
        placed = enumerate(zip(model.case.support, model.layout.supports, strict=True), start=1)
        self._supports = {
            f"support_{number}": (support, part._replace(nodes=model.own_nodes_in(support.where)))
            for number, (support, part) in placed
            if part.nodes.any() and not support.symmetry
        }
        parts, signs = [part for _, part in self._supports.values()], images.signs(count)
        own = held_together(parts, model.own_points, count)
        self._held = own[images.origins] * signs[:, :, None] * signs[:, None]
        self._fixed = np.zeros((len(model.points), count), dtype=bool)
        for part in parts:
            self._fixed |= np.outer(part.nodes[images.origins], part.directions)
        sprung = np.pad(springs > 0, ((0, 0), (0, count - springs.shape[1])))[..., None] * np.eye(
            count
        )
        loaded = np.pad(model.layout.loaded_nodes, (0, len(model.points) - len(model.mesh.points)))
        self.floating = floating_of(model.points, self._held + sprung, loaded)
        if any(body.fix for body in model.case.rigid):
            self.floating = None
        for node, axis in self.floating.pins if self.floating else ():
            self._fixed[node, axis], self._held[node, axis, axis] = (
                True,
                self._held[node, axis, axis] + 1,
            )

    def sets(self) -> Iterator[str]:
        for name, (_, part) in self._supports.items():
            yield from set_card(
                "NSET", name, np.flatnonzero(part.nodes[self._model.images.origins])
            )

    def equations(self) -> Iterator[str]:
        """For the directions that are no axis. Each starts with an unknown that no other has."""
        is_free = ~self._fixed
        rest = self._held * is_free[:, :, None] * is_free[:, None]
        nodes = np.flatnonzero(np.abs(rest).max(axis=(1, 2)) > 1e-3)
        yield from ["*EQUATION"] * bool(len(nodes))
        for node, projector in zip(nodes, projectors_on(rest[nodes]), strict=True):
            rank = round(np.trace(projector))
            triangle, axes = qr(projector, mode="r", pivoting=True)
            for row in np.linalg.solve(triangle[:rank, :rank], triangle[:rank]):
                terms = np.flatnonzero(np.abs(row) > 1e-9)
                yield str(len(terms))
                yield ", ".join(f"{node + 1}, {axes[n] + 1}, {reals([row[n]])}" for n in terms)

    def boundary(self, names: Sequence[str | None]) -> Iterator[str]:
        """A later line holds over an earlier one, so the supports that move come last."""
        moved = np.zeros_like(self._model.own_points)
        for name, (support, part) in self._supports.items():
            yield from (f"{name}, {axis}, {axis}" for axis in np.flatnonzero(part.directions) + 1)
            if support.displacement and case_of(support) in names:
                moved[part.nodes] += support.displacement
        for node, axis in self.floating.pins + 1 if self.floating else ():
            yield f"{node}, {axis}, {axis}"
        moved = self._model.images.vectors(moved)
        for node, axis in np.argwhere(moved):
            yield f"{node + 1}, {axis + 1}, {axis + 1}, {reals([moved[node, axis]])}"

    def balanced(self, forces: np.ndarray) -> np.ndarray:
        """With the inertia of a floating body, so that its pins carry nothing."""
        if not self.floating:
            return forces
        model = self._model
        masses = model.images.sums(model.own_masses(np.ones(len(model.mesh.cells))))
        motions = self.floating.at(model.points, forces.shape[1])
        momenta = motions * masses[:, None, None]
        momenta[:, model.mesh.dimension :] = 0
        inertia = np.einsum("nik,nil->kl", motions, momenta)
        return np.asarray(
            forces - momenta @ np.linalg.solve(inertia, np.einsum("nik,ni->k", motions, forces))
        )
