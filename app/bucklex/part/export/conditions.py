"""A case's supports and loads at the nodes of the whole body, where mirror planes hold nothing."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bucklex.case.combinations import has_preload
from bucklex.case.contents import case_of
from bucklex.case.tables.conditions import Rigid, motion_of
from bucklex.errors import InputError
from bucklex.mesh.geometry.faces import projectors_on
from bucklex.mesh.mirrors import mirrors_of
from bucklex.mesh.rigid import floating_of
from bucklex.model.conditions.loads import cell_fractions
from bucklex.model.conditions.motions import support_motion
from bucklex.model.restraints import held_together
from bucklex.model.specimen import Lever, NodalLoads, Pressure, RigidBody, Specimen
from bucklex.part.export.followers import levers_of, pressures_of
from bucklex.part.export.nodes import FittedModel


class NodalConditions:
    """Derives the specimen of a model. A `floating` body gets pins, and its inertia as a load."""

    def __init__(self, model: FittedModel) -> None:
        self._model, images, count = model, model.images, model.mesh.components
        numbered = enumerate(zip(model.case.support, model.layout.supports, strict=True), start=1)
        self._supports = {
            f"support_{number}": (support, part._replace(nodes=model.nodes_in(support.where)))
            for number, (support, part) in numbered
            if part.nodes.any() and not support.symmetry and support.only != "buckling"
        }
        parts, signs = [part for _, part in self._supports.values()], images.signs(count)
        projectors = held_together(parts, model.unmirrored, count)[images.origins]
        self._held = projectors * signs[:, :, None] * signs[:, None]
        self._fixed = np.zeros((len(model.points), count), dtype=bool)
        for part in parts:
            self._fixed |= np.outer(part.nodes[images.origins], part.directions)
        self._springs, self.floating = model.springs(), None
        if not any(body.fix for body in model.case.rigid):
            sprung = (self._springs > 0) @ np.eye(model.mesh.dimension, count)
            held = self._held + sprung[..., None] * np.eye(count)
            loaded = _padded(model.layout.loaded_nodes, len(model.points))
            self.floating = floating_of(model.points, held, loaded)
        for node, axis in self.floating.pins if self.floating else ():
            self._fixed[node, axis] = True
            self._held[node, axis, axis] += 1

    def specimen(self, points: np.ndarray, *, with_weights: bool = True) -> Specimen:
        """The solid body with its nodes at those points. Its surface is not sampled."""
        model, images, size = self._model, self._model.images, self._model.mesh.dimension
        names: list[str | None] = [*model.case.load_cases]
        if has_preload(model.case):
            names.append(None)
        sets = {name: part.nodes[images.origins] for name, (_, part) in self._supports.items()}
        for number, probe in enumerate(model.layout.conditions.probe, start=1):
            sets[f"probe_{number}"] = _padded(model.nodes_in(probe.where), len(points))
        clamped = np.zeros((len(model.unmirrored), 2), dtype=bool)
        for support, part in self._supports.values():
            clamped[part.nodes] |= part.directions[:2] | ("radial" in (support.fix or ()))
        motions = self.floating.at(points, size) if self.floating else np.zeros((*points.shape, 0))
        return Specimen(
            sections=model.layout.sections.unfolded(mirrors_of(model.mesh)),
            points=points,
            cells=model.cells,
            scale=np.ones(len(model.cells)),
            fixed=self._fixed,
            equations=self._sliding(),
            springs=self._springs,
            rigid=tuple(body for body, _, _ in self._rigid_bodies()),
            free_motions=motions,
            loads={name: self._loads(name, with_weights) for name in names},
            sets=sets,
            clamped=clamped.all(axis=1)[images.origins],
            is_regular=np.ones(len(points), dtype=bool),
            surface=points[:0],
        )

    def _sliding(self) -> csr_array:
        """Equations for the directions that are no axis. Each has an unknown that no other has."""
        is_free, count = ~self._fixed, self._fixed.shape[1]
        rest = self._held * is_free[:, :, None] * is_free[:, None]
        nodes = np.flatnonzero(np.abs(rest).max(axis=(1, 2)) > 1e-3)
        rows, row_nodes = [np.zeros((0, count))], list[int]()
        for node, projector in zip(nodes, projectors_on(rest[nodes]), strict=True):
            rank = round(np.trace(projector))
            triangle, axes = qr(projector, mode="r", pivoting=True)
            rows.append(np.linalg.solve(triangle[:rank, :rank], triangle[:rank])[:, axes.argsort()])
            row_nodes += [int(node)] * rank
        factors = np.vstack(rows)
        numbers, axes = np.nonzero(np.abs(factors) > 1e-9)
        columns = count * np.array(row_nodes, dtype=int)[numbers] + axes
        return csr_array((factors[numbers, axes], (numbers, columns)), (len(factors), is_free.size))

    def _rigid_bodies(self) -> Iterator[tuple[RigidBody, Rigid, np.ndarray]]:
        """The rigid bodies, whose mirror images are one body where they touch.

        Each comes with its table, and with the motion that this states for each of its points.
        """
        model = self._model
        for table, body in zip(model.layout.conditions.rigid, model.layout.rigid, strict=True):
            nodes = model.images.numbers[:, model.nodes_in(table.where)]
            points = model.images.of_point(body.point)
            touch = (nodes[:, None] == nodes).any(axis=2)
            count, labels = connected_components(touch, directed=False)
            for joined in labels == np.arange(count)[:, None]:
                whole = RigidBody(np.unique(nodes[joined]), points[joined], body.directions)
                yield whole, table, model.images.of_motion(np.array(motion_of(table)))[joined]

    def _loads(self, name: str | None, with_weights: bool) -> NodalLoads:
        model, images = self._model, self._model.images
        forces, rises = np.zeros(self._fixed.shape), np.zeros(len(model.cells))
        pressures, levers = list[Pressure](), list[Lever]()
        field = np.zeros(len(model.points))
        for index, (load, area) in enumerate(zip(model.case.load, model.layout.loads, strict=True)):
            if case_of(load) != name:
                continue
            if load.temperature is not None:
                rises += load.temperature * images.of_cells(model.cells_of(load))
            elif load.temperatures:
                field += model.rises(load.temperatures)[images.origins]
            elif load.body_force:
                pulls = np.outer(model.volumes(cell_fractions(model.mesh, area)), load.body_force)
                forces[:, : model.mesh.dimension] += images.loads(pulls)
            elif load.gravity:
                if with_weights:
                    weights = np.outer(model.masses(model.cells_of(load)), load.gravity)
                    forces[:, : model.mesh.dimension] += images.loads(weights)
            elif not load.is_fixed:  # Leaving it out would overrate the part.
                raise InputError(f"load.{load.kind} has no forces at the nodes.")
            elif area.nodes.any():
                forces += images.loads(model.forces(index))
            pressures += pressures_of(model, load, area)
            levers += levers_of(model, index)
        tables = [table for table, _ in self._supports.values()]
        parts = [part for _, part in self._supports.values()]
        moved = support_motion(tables, parts, model.unmirrored, forces.shape[1], [name])
        motions = (motion * (case_of(table) == name) for _, table, motion in self._rigid_bodies())
        followers = tuple(pressures), tuple(levers)
        return NodalLoads(
            self._balanced(forces), images.vectors(moved), rises, field, *followers, tuple(motions)
        )

    def _balanced(self, forces: np.ndarray) -> np.ndarray:
        """The forces with the inertia of a floating body, so that its pins carry nothing."""
        if not self.floating:
            return forces
        model = self._model
        masses = model.images.sums(model.masses(np.ones(len(model.mesh.cells))))
        motions = self.floating.at(model.points, forces.shape[1])
        momenta = motions * masses[:, None, None]
        momenta[:, model.mesh.dimension :] = 0
        inertia = np.einsum("nik,nil->kl", motions, momenta)
        accelerations = np.linalg.solve(inertia, np.einsum("nik,ni->k", motions, forces))
        return np.asarray(forces - momenta @ accelerations)


def _padded(mask: np.ndarray, length: int) -> np.ndarray:
    return np.pad(mask, (0, length - len(mask)))
