"""A specimen as equations: the residual under a multiple of its load, and the tangent of that."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array, eye_array, triu, vstack

from bucklex.discretization.plastic.continuum import Continuum, PointValues
from bucklex.discretization.plastic.rigid import RigidMotion
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.model.specimen import NodalLoads, Pressure, Specimen
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.factor import Factor

_PENALTY = 1e3  # The stiffness of an equation, in that of a cell.
_SMALL_STRAIN = 1e-7  # Of a step that stands for a derivative.
# By the count of a facet's nodes, their shares of an even load.
_SHARES = {3: np.array([1, 1, 4]) / 6, 6: np.array([0, 0, 0, 1, 1, 1]) / 3}


class Stresses(NamedTuple):
    of_points: np.ndarray  # [cell, point, component]
    of_bodies: np.ndarray  # [rigid body, axis, axis]


class PlasticStructure:
    """Its unknowns are the nodes' displacements, and then the motions of the rigid bodies.

    They are zero where a support holds them, even if that moves.
    """

    def __init__(self, specimen: Specimen) -> None:
        self.specimen, self.continuum = specimen, Continuum(specimen)
        size, self._nodal = specimen.dimension, specimen.points.size
        self._bodies = [
            RigidMotion(specimen, body, self._nodal + number * (size + size**2))
            for number, body in enumerate(specimen.rigid)
        ]
        self.count = self._nodal + sum(len(body.unknowns) for body in self._bodies)
        self._free = self._padded(specimen.fixed) == 0
        cell = np.mean(self.continuum.volumes.sum(axis=1)) ** (1 / size)
        self._diagonal = specimen.young.max() * (cell if size == 3 else specimen.material.depth)
        own = specimen.equations @ eye_array(self._nodal, self.count)
        equations = vstack([own, *(body.equations(self.count) for body in self._bodies)])
        self._springs = csr_array(
            _PENALTY * self._diagonal * (equations.T @ equations)
            + diags_array(self._padded(specimen.springs))
        )
        self._lay_out_the_matrix()
        self._acting: list[NodalLoads] = []
        self.factorizations = 0
        self.reset(np.zeros(self.count))

    def reset(self, imperfection: np.ndarray) -> None:
        """To a body that has never yielded, and is free of stress where those unknowns put it."""
        self._imperfection = self.at_nodes(imperfection)
        self.continuum.reset(self._imperfection)
        for body in self._bodies:
            body.reset(imperfection)

    def at_nodes(self, x: np.ndarray) -> np.ndarray:
        """That part of the unknowns: [node, axis]."""
        return x[: self._nodal].reshape(self.specimen.points.shape)

    def apply(self, name: str | None, *, preloaded: bool) -> None:
        """The factor scales that load case from now on."""
        loads = self.specimen.loads
        self._acting = [loads[name], *([loads[None]] if preloaded and None in loads else [])]

    def displacements(self, x: np.ndarray, factor: float) -> np.ndarray:
        return np.asarray(self.at_nodes(x) + self._sum("moved", factor))

    def residual(self, x: np.ndarray, factor: float) -> np.ndarray:
        """The load, less the internal forces."""
        u = self._deform(x, factor)
        forces = self._sum("forces", factor) - self.continuum.forces()
        for loads, times in zip(self._acting, (factor, 1), strict=False):
            for pressure in loads.pressures:
                forces += times * self._turning(pressure, u + self._imperfection)
        residual = self._padded(forces) - self._springs @ np.append(u, x[self._nodal :])
        for body in self._bodies:
            residual[body.of_gradient] -= body.forces(x)
        return np.asarray(residual * self._free)

    def load(self, x: np.ndarray, factor: float) -> np.ndarray:
        """The derivative of the residual by the factor."""
        own = self._acting[0]
        if not (own.moved.any() or own.expansion.any() or own.pressures):
            return np.asarray(self._padded(own.forces) * self._free)
        step = _SMALL_STRAIN / (self._imposed_strain or _SMALL_STRAIN)
        return np.asarray((self.residual(x, factor) - self.residual(x, factor - step)) / step)

    def factorize(self, x: np.ndarray, factor: float) -> int:
        """The tangent. Returns its count of negative eigenvalues."""
        return self.factorize_entries(self.entries(x, factor))

    def entries(self, x: np.ndarray, factor: float) -> np.ndarray:
        """Of the tangent's upper triangle."""
        self._deform(x, factor)
        return self._entries(x, [body.stress(x) for body in self._bodies])

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray:
        return self._factor.solve(loads)

    def values(self, x: np.ndarray, factor: float) -> PointValues:
        self._deform(x, factor)
        return self.continuum.values()

    def linear_stresses(self, x: np.ndarray, factor: float) -> Stresses:
        """Of a body that has not yielded, at small deflection and without the preload."""
        strain = self.continuum.steepest_slope(self.at_nodes(x))
        step = _SMALL_STRAIN / (max(strain, factor * self._imposed_strain) or 1)
        stress = self.values(step * x, step * factor).elastic_stress
        return Stresses(stress / step, np.array([b.stress(step * x) for b in self._bodies]) / step)

    def entries_at_rest(self, stresses: Stresses | None = None) -> np.ndarray:
        """Of K, and with stresses of their geometric stiffness G."""
        self.reset(rest := np.zeros(self.count))
        self.continuum.deform(0 * self.specimen.points, 0 * self.specimen.young)
        if stresses is None:
            return self._entries(rest, [body.stress(rest) for body in self._bodies])
        # As large as stays elastic, so that the difference keeps its digits.
        material = self.specimen.material
        harmless = 0.1 * (material.yield_stress or 0.01 * material.modulus)
        step = harmless / (np.abs(stresses.of_points).max() or 1)
        self.continuum.prestress(step * stresses.of_points)
        stressed = self._entries(rest, list(step * stresses.of_bodies))
        return np.asarray((stressed - self.entries_at_rest()) / step)

    def factorize_entries(self, entries: np.ndarray) -> int:
        self._matrix.setValuesCSR(self._starts, self._columns, entries)
        self._matrix.assemble()
        self.factorizations += 1
        return self._factor.update()

    def upper_triangle(self, entries: np.ndarray) -> csr_array:
        return csr_array((entries, self._columns, self._starts), shape=(self.count,) * 2)

    def close(self) -> None:
        self._factor.release()
        self._matrix.destroy()

    @property
    def _imposed_strain(self) -> float:
        own = self._acting[0]
        beside_a_support = 100 * np.abs(own.moved).max() / self.specimen.size
        return float(max(np.abs(own.expansion).max(), beside_a_support))

    def _sum(self, field: str, factor: float) -> np.ndarray:
        scaled, *preload = (getattr(loads, field) for loads in self._acting)
        return np.asarray(sum(preload, factor * scaled))

    def _deform(self, x: np.ndarray, factor: float) -> np.ndarray:
        self.continuum.deform(u := self.displacements(x, factor), self._sum("expansion", factor))
        return u

    def _padded(self, by_node: np.ndarray) -> np.ndarray:
        return np.pad(by_node.ravel().astype(float), (0, self.count - self._nodal))

    def _turning(self, pressure: Pressure, u: np.ndarray) -> np.ndarray:
        """What its forces gain as its facets move. The tangent does without that."""
        size = pressure.facets.shape[1] // 3 + 1
        points, corners = self.specimen.points[:, :size], pressure.facets[:, :size]
        turned = area_vectors(points + u[:, :size], corners) - area_vectors(points, corners)
        shares = _SHARES[pressure.facets.shape[1]][:, None]
        forces = np.zeros_like(u)
        gains = -(pressure.values[:, None] * turned)[:, None] * shares
        np.add.at(forces[:, :size], pressure.facets, gains)
        return forces

    def _lay_out_the_matrix(self) -> None:
        """Its upper triangle, which is all that the factorization reads."""
        rows, columns = self.continuum.pattern()
        constant = triu(self._springs).tocoo()
        parts = [(rows, columns), (constant.row, constant.col)]
        for body in self._bodies:
            own = body.of_gradient
            parts.append((own.repeat(len(own)), np.tile(own, len(own))))
        self._kept = [np.flatnonzero((i <= j) & self._free[i] & self._free[j]) for i, j in parts]
        keys = [
            i[kept].astype(np.int64) * self.count + j[kept]
            for (i, j), kept in zip(parts, self._kept, strict=True)
        ]
        keys.append(np.flatnonzero(~self._free) * (self.count + 1))
        places, where = np.unique(np.concatenate(keys), return_inverse=True)
        *self._places, held = np.split(where, np.cumsum([len(own) for own in keys[:-1]]))
        self._constant = np.zeros(len(places))
        self._constant[self._places[1]] = constant.data[self._kept[1]]
        self._constant[held] = self._diagonal
        self._starts = np.searchsorted(places, np.arange(self.count + 1) * self.count)
        self._starts, self._columns = (
            own.astype(PETSc.IntType) for own in (self._starts, places % self.count)
        )
        self._matrix = PETSc.Mat().createSBAIJ(
            self.count, 1, csr=(self._starts, self._columns), comm=MPI.COMM_SELF
        )
        self._factor = Factor(self._matrix, "bucklex_ultimate_", pivoting=False)

    def _entries(self, x: np.ndarray, of_bodies: list[np.ndarray]) -> np.ndarray:
        entries = self._constant.copy()
        entries[self._places[0]] += self.continuum.tangent()[self._kept[0]]
        bodies = zip(self._bodies, of_bodies, self._places[2:], self._kept[2:], strict=True)
        for body, stress, places, kept in bodies:
            entries[places] += body.tangent(x, stress).ravel()[kept]
        return entries
