"""One design of a unit cell under its mean load: its stiffness, its waves, and their gradients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bucklex.analysis.periodic.hermitian import factorized, lowest_modes
from bucklex.analysis.periodic.torus import Assembly, Torus
from bucklex.discretization.density import Penalties
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, total

type Phases = tuple[float, ...]

_LEAST_DENSITY = 0.02  # Of the highest. Cells with less are left out of the waves.


class WaveModes(NamedTuple):
    phases: Phases
    factors: np.ndarray
    vectors: np.ndarray  # Only on the rank that solved the wave.


class DesignableCell:
    """What all designs share. Arrays are whole, on every rank."""

    def __init__(self, model: Model) -> None:
        assert model.case.periodic
        self.torus, self.table = Torus(model), model.case.periodic
        self.young, self.void = (
            from_root(lambda: model.layout.young),
            model.case.design.void_stiffness,
        )
        self.whole = Assembly(self.torus, np.arange(len(self.young)))
        self.depth = model.material.depth


class CellDesign:
    """The interpolation is that of `bucklex_forms.stiffness_scale` and `stress_scale`."""

    def __init__(self, cell: DesignableCell, density: np.ndarray, penalties: Penalties) -> None:
        self._cell, self._density, torus, whole = cell, density, cell.torus, cell.whole
        p, q = penalties[:2]
        self._scale = cell.young * (cell.void + (1 - cell.void) * density**p)
        self._by_scale = cell.young * (1 - cell.void) * p * density ** (p - 1)
        self._stress_scale = cell.young * density**q
        self._by_stress_scale = cell.young * q * density ** (q - 1)

        matrices = self._scale[:, None, None] * torus.stiffness
        stiffness = whole.matrix(matrices, whole.turns(np.zeros(torus.dimension)))
        self._solver = factorized(whole.pinned(stiffness, int(self._scale.argmax())))
        periodic = self._solver.solve(-whole.vector(matrices @ torus.uniform))
        self._fields = torus.uniform + periodic[whole.dofs]  # [cell, unknown, unit strain]
        self._energies = np.tensordot(self._fields, matrices @ self._fields, ((0, 1), (0, 1)))
        self.strain = np.array(cell.table.strain or self._strain_under(np.array(cell.table.stress)))
        self._u = self._fields @ self.strain
        self._unit_stress = self._u @ torus.stress.T

    @property
    def compliance(self) -> float:
        """Twice the stored energy. Under a given strain, a stiffer cell has more."""
        return float(self._cell.depth * self.strain @ self._energies @ self.strain)

    def compliance_gradient(self) -> np.ndarray:
        sign = -1 if self._cell.table.stress else 1
        return np.asarray(sign * self._cell.depth * self._stiffness_gradient(self._u))

    @property
    def crushing_factor(self) -> float:
        """That at which the mean strain reaches 1: a first guess, from above, of the lowest."""
        return float(1 / np.abs(self.strain).max())

    def wave(self, phases: Phases, bands: int, expected: float, tolerance: float) -> WaveModes:
        """On this rank alone. `expected` is a guess of the lowest factor."""
        solid, (stiffness, geometric) = self._solid, self._matrices
        turns = solid.turns(np.array(phases))
        matrices = solid.matrix(stiffness, turns), solid.matrix(geometric, turns)
        if not any(phases):
            node = solid.dofs[self._scale[solid.cells].argmax(), 0] // len(phases)
            matrices = solid.pinned(matrices[0], node), matrices[1]
        return WaveModes(phases, *lowest_modes(*matrices, bands, expected, tolerance))

    def inverse_factor_gradient(self, own: list[tuple[WaveModes, np.ndarray]]) -> np.ndarray:
        """Of sum(weights / factors) over all ranks, each of which gives its waves and weights.

        With mu = 1 / factor: d(mu) = -mode^H (dG + mu dK) mode, where G depends on the prestress.
        """
        torus, solid = self._cell.torus, self._solid
        by_stress, by_scale = np.zeros_like(self._unit_stress), np.zeros_like(self._scale)
        for (phases, factors, vectors), weights in own:
            turns = solid.turns(np.array(phases))
            for factor, vector, weight in zip(factors, vectors.T, weights, strict=True):
                mode = turns * vector[solid.dofs]
                parts = mode.reshape(len(mode), torus.dimension, -1)
                products = (parts.conj().swapaxes(1, 2) @ parts).real
                by_stress[solid.cells] -= weight * np.tensordot(products, torus.geometric)
                energies = (mode.conj() * (mode @ torus.stiffness)).real.sum(axis=1)
                by_scale[solid.cells] -= weight / factor * energies
        by_stress, by_scale = total(by_stress), total(by_scale)
        direct = self._by_stress_scale * (by_stress * self._unit_stress).sum(axis=1)
        adjoint = self._adjoint(self._stress_scale[:, None] * by_stress @ torus.stress)
        return np.asarray(direct + self._by_scale * by_scale - self._stiffness_gradient(adjoint))

    @cached_property
    def _solid(self) -> Assembly:
        torus = self._cell.torus
        has_material = self._density >= _LEAST_DENSITY * self._density.max()
        if has_material.all():
            return self._cell.whole
        return Assembly(torus, torus.largest_piece(has_material))

    @cached_property
    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        torus, cells = self._cell.torus, self._solid.cells
        stress = (self._stress_scale[:, None] * self._unit_stress)[cells]
        geometric = np.kron(np.eye(torus.dimension), np.tensordot(stress, torus.geometric, (1, 2)))
        return self._scale[cells, None, None] * torus.stiffness, geometric

    def _strain_under(self, stress: np.ndarray) -> list[float]:
        return list(np.linalg.solve(self._energies, self._cell.torus.volume * stress))

    def _adjoint(self, loads: np.ndarray) -> np.ndarray:
        """By cell. Under a given stress, the mean strain is an unknown too."""
        whole = self._cell.whole
        adjoint = self._solver.solve(whole.vector(loads))[whole.dofs]
        if self._cell.table.stress:
            on_strain = np.tensordot(loads, self._fields)
            adjoint += self._fields @ np.linalg.solve(self._energies, on_strain)
        return np.asarray(adjoint)

    def _stiffness_gradient(self, v: np.ndarray) -> np.ndarray:
        """Of v . K u."""
        return np.asarray(self._by_scale * (v * (self._u @ self._cell.torus.stiffness)).sum(axis=1))
