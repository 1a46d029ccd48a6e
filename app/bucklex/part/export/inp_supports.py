"""The supports of a deck. Its body is whole, so a mirror plane holds nothing."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from bucklex.case.contents import case_of
from bucklex.mesh.geometry.faces import projectors_on
from bucklex.mesh.rigid import floating_of
from bucklex.model.layout import held_together
from bucklex.part.export.cards import reals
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
        self.fixed = np.zeros((len(model.points), count), dtype=bool)
        for part in parts:
            self.fixed |= np.outer(part.nodes[images.origins], part.directions)
        sprung = np.pad(springs > 0, ((0, 0), (0, count - springs.shape[1])))[..., None] * np.eye(
            count
        )
        loaded = np.pad(model.layout.loaded_nodes, (0, len(model.points) - len(model.mesh.points)))
        self.floating = floating_of(model.points, self._held + sprung, loaded)
        if any(body.fix for body in model.case.rigid):
            self.floating = None
        for node, axis in self.floating.pins if self.floating else ():
            self.fixed[node, axis], self._held[node, axis, axis] = (
                True,
                self._held[node, axis, axis] + 1,
            )

    @property
    def clamped(self) -> np.ndarray:
        """The nodes that a support holds in both directions of a sheet, or radially."""
        own = np.zeros((len(self._model.own_points), 2), dtype=bool)
        for support, part in self._supports.values():
            own |= np.outer(part.nodes, part.directions[:2] | ("radial" in (support.fix or ())))
        return np.asarray(own.all(axis=1)[self._model.images.origins])

    def sets(self) -> dict[str, np.ndarray]:
        origins = self._model.images.origins
        return {name: part.nodes[origins] for name, (_, part) in self._supports.items()}

    def sliding(self) -> csr_array:
        """Equations for the directions that are no axis. Each has an unknown that no other has."""
        is_free, count = ~self.fixed, self.fixed.shape[1]
        rest = self._held * is_free[:, :, None] * is_free[:, None]
        nodes = np.flatnonzero(np.abs(rest).max(axis=(1, 2)) > 1e-3)
        rows, owners = [np.zeros((0, count))], list[int]()
        for node, projector in zip(nodes, projectors_on(rest[nodes]), strict=True):
            rank = round(np.trace(projector))
            triangle, axes = qr(projector, mode="r", pivoting=True)
            rows.append(np.linalg.solve(triangle[:rank, :rank], triangle[:rank])[:, axes.argsort()])
            owners += [int(node)] * rank
        factors = np.vstack(rows)
        numbers, axes = np.nonzero(np.abs(factors) > 1e-9)
        columns = count * np.array(owners, dtype=int)[numbers] + axes
        return csr_array((factors[numbers, axes], (numbers, columns)), (len(owners), is_free.size))

    def moved(self, names: Sequence[str | None]) -> np.ndarray:
        """The displacements of the supports in those loadings: [node, axis]."""
        moved = np.zeros_like(self._model.own_points)
        for support, part in self._supports.values():
            if support.displacement and case_of(support) in names:
                moved[part.nodes] += support.displacement
        return self._model.images.vectors(moved)

    def boundary(self, names: Sequence[str | None]) -> Iterator[str]:
        """A later line holds over an earlier one, so the supports that move come last."""
        for name, (_, part) in self._supports.items():
            yield from (f"{name}, {axis}, {axis}" for axis in np.flatnonzero(part.directions) + 1)
        for node, axis in self.floating.pins + 1 if self.floating else ():
            yield f"{node}, {axis}, {axis}"
        for node, axis in np.argwhere(moved := self.moved(names)):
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
