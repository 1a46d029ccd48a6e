"""The rigid bodies of a model: the forces that they carry, and the motions that they are given."""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.conditions import Rigid
from bucklex.discretization.physics.arms import turning_stiffness
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.quadratic import locate
from bucklex.mesh.rigid import rigid_motions
from bucklex.model.conditions.links import RigidLinks, rigid_links
from bucklex.model.conditions.motions import Loadings, rigid_motion
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, total
from bucklex.solvers.algebra import inner
from bucklex.solvers.low_rank import Term

_ROUNDING = 1e-13  # Of the terms that cancel in the force of a stiff spring.


class RigidBody(NamedTuple):
    """One rank's part of a body, whose equations are springs with the matrix L.

    The force that a node passes to the body is L (u - p), where p is its prescribed motion.
    """

    table: Rigid
    point: np.ndarray
    dofs: np.ndarray  # Its owned ones. The arrays below have a row for each.
    motions: np.ndarray  # The unit rigid motions about its point.
    pulls: np.ndarray  # L times those.
    virials: np.ndarray  # [dof, axis, axis]: the virial about its point, for each unit of u - p.
    turns: np.ndarray  # [dof, axis]: its rotation, for each unit of u.

    def motion(self, loadings: Loadings) -> np.ndarray:
        return rigid_motion(self.table, self.virials.shape[1], loadings)

    def reaction(self, u: np.ndarray, loadings: Loadings) -> np.ndarray:
        """The force that holds it, and then the moment about its point."""
        return np.asarray(total((self.motions @ self.motion(loadings) - u[self.dofs]) @ self.pulls))

    def virial(self, u: np.ndarray, loading: str | None) -> np.ndarray:
        """The integral of the stress that it carries. What is only rounding must not buckle it."""
        moved = self.motions @ self.motion([loading])
        virial = total(np.tensordot(u[self.dofs] - moved, self.virials, 1))
        noise = _ROUNDING * total(np.tensordot(np.abs(u[self.dofs]), np.abs(self.virials), 1))
        return np.asarray(virial * (np.abs(virial) > noise))

    def geometric_terms(self, u: np.ndarray, loading: str | None, free: np.ndarray) -> list[Term]:
        columns = np.zeros((len(free), self.turns.shape[1]))
        columns[self.dofs] = self.turns * free[self.dofs, None]
        turns = total(np.count_nonzero(columns))
        return Term.of(columns, turning_stiffness(self.virial(u, loading))) if turns else []

    def add_modal_derivative(
        self, by_u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> None:
        """Adds the derivative by u of the weighted sum of mode . G mode."""
        turned = inner(self.turns, modes[self.dofs].astype(float))
        squares = turned * weights @ turned.T
        by_virial = squares * np.eye(2) if len(squares) == 1 else turning_stiffness(squares)
        by_u[self.dofs] += np.tensordot(self.virials, by_virial, 2)


def rigid_bodies(model: Model, nodes: np.ndarray, stiffness: float) -> list[RigidBody]:
    """The bodies on springs of that stiffness. Rank 0 has each cell's `nodes`, as PETSc's."""
    first = model.space.dofmap.index_map.local_range[0] * model.components

    def of_all_ranks() -> list[tuple[np.ndarray, ...]]:
        # Its forces are those of the statics, and its rotation is that of the modes.
        layout, found = model.layout, []
        both = zip(layout.joined_to_images(at_rest=True), layout.joined_to_images(), strict=True)
        for pair in both:
            static, modal = (rigid_links(layout.mesh, body, model.degree) for body in pair)
            arrays = _whole(layout.mesh, static._replace(turns=modal.turns), nodes, stiffness)
            found.append((pair[0].point, *arrays))
        return found

    bodies, tables = [], model.conditions.rigid
    for table, (point, dofs, *arrays) in zip(tables, from_root(of_all_ranks), strict=True):
        owned = (first <= dofs) & (dofs < first + len(model.free))
        bodies.append(
            RigidBody(table, point, dofs[owned] - first, *(rows[owned] for rows in arrays))
        )
    return bodies


def _whole(
    mesh: Mesh, links: RigidLinks, nodes: np.ndarray, stiffness: float
) -> tuple[np.ndarray, ...]:
    """The arrays of a `RigidBody` for all its nodes, with their global numbers."""
    count, size = mesh.components, mesh.dimension
    dofs = (nodes[locate(mesh, links.ends)][:, None] * count + np.arange(count)).ravel()
    motions = rigid_motions(links.arms, count).reshape(len(dofs), -1)
    stretches = np.einsum("ca,nb->ncab", np.eye(count, size), links.arms).reshape(len(dofs), -1)
    pulls, virials = (
        stiffness * (links.equations.T @ (links.equations @ fields))
        for fields in (motions, stretches)
    )
    return dofs, motions, pulls, virials.reshape(-1, size, size), links.turns
