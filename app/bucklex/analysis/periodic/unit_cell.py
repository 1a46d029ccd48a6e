"""A periodic unit cell: its homogenized stiffness, and its buckling under a mean strain."""

from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from bucklex.analysis.periodic.problem import PeriodicProblem
from bucklex.discretization.density import DensityField, Penalties
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.solid.geometric_stiffness import SolidGeometricStiffness
from bucklex.discretization.solid.physics import Physics
from bucklex.discretization.solid.prestress import Prestress
from bucklex.discretization.solid.stiffness import SolidStiffness
from bucklex.discretization.voxel.cell_matrices import cell_matrices
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.pencil import Modes
from bucklex_forms.elasticity import VOIGT_PAIRS

_VOID_DENSITY = 0.01
_BANDS = 3


class UnitCell:
    """`fields` has a column for each unit mean strain: that strain's displacement, and the
    characteristic one that restores equilibrium.
    """

    def __init__(self, model: Model, density: np.ndarray, clock: Clock) -> None:
        self.model, self.density, self._clock = model, density, clock
        self._physics = Physics(model)
        self._design = DensityField(density, Penalties.of(model.case.design))
        self.volume = float(model.extent.prod()) * model.material.depth
        self._stiffness = SolidStiffness(self._physics, clock)
        matrix = self._stiffness.matrix(self._design)
        self._periodic = PeriodicProblem(model, matrix, clock, waves=False)
        self._periodic.set_wave(None)

        constraint, uniform = self._periodic.constraint, uniform_strains(model.node_coordinates)
        loads = -multiply(constraint.matrix, multiply(matrix, uniform), transposed=True)
        self.characteristic = constraint.expand(self._periodic.solver.solve(loads))
        self.fields = uniform + self.characteristic
        energies = inner(self.fields, multiply(matrix, self.fields))
        self.stiffness: np.ndarray = (energies + energies.T) / (2 * self.volume)

    def mechanism_strains(self) -> np.ndarray:
        """Rows of unit mean strains that the material does not resist: void does, or nothing."""
        void, count = self.density < _VOID_DENSITY, len(self.stiffness)

        def in_void(strain: np.ndarray) -> float:
            energies = self._stiffness.cell_energies(self._design, self.fields @ strain)
            return global_sum(energies * void) / self.volume

        units = np.eye(count)
        by_void = np.array([[in_void(a + b) - in_void(a - b) for a in units] for b in units]) / 4
        floor = (1e-7 if self._periodic.is_loose else 1e-12) * self.model.material.modulus * units
        shares, strains = from_root(lambda: eigh(by_void + floor, self.stiffness + floor))
        limp = strains.T[shares > 0.5]
        return np.asarray(limp / np.linalg.norm(limp, axis=1, keepdims=True))

    def set_strain(self, strain: np.ndarray) -> None:
        self._softening = self._geometric.operator(self._design, self.fields @ strain).matrix
        for problem in self._problems:
            problem.set_geometric(self._softening)

    def periodic_modes(self, count: int) -> Modes:
        """The modes that repeat from cell to cell."""
        return self._periodic.modes(count)

    def wave_modes(self, phases: np.ndarray) -> Modes:
        """The lowest bands at these phases, with complex vectors."""
        bands = min(_BANDS, self.model.case.buckling.modes)
        if np.allclose(np.exp(1j * phases), 1, rtol=0, atol=1e-9):
            return self.periodic_modes(bands)
        self._waves.set_wave(phases)
        both = self._waves.modes(2 * bands)
        vectors = both.vectors[::2, ::2] + 1j * both.vectors[1::2, ::2]
        return Modes(both.factors[::2], vectors, both.certified)

    def close(self) -> None:
        for part in (*self._problems, vars(self).get("_geometric"), self._stiffness):
            if part:
                part.close()

    @cached_property
    def _geometric(self) -> SolidGeometricStiffness:
        prestress = Prestress(self._physics, ())
        of_loads = LoadStiffness(self.model, ())
        return SolidGeometricStiffness(
            self._physics, self._stiffness, prestress, of_loads, self._clock
        )

    @cached_property
    def _waves(self) -> PeriodicProblem:
        stiffness = self._stiffness.matrix(self._design)
        problem = PeriodicProblem(self.model, stiffness, self._clock, waves=True)
        problem.set_geometric(self._softening)
        return problem

    @property
    def _problems(self) -> list[PeriodicProblem]:
        return [self._periodic, *filter(None, [vars(self).get("_waves")])]


def shared_matrices(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The stiffness and geometric stiffness of any cell of a box, as in `CellMatrices`."""
    assert model.grid
    return cell_matrices(Physics(model), model.grid)[:2]


def uniform_strains(places: np.ndarray) -> np.ndarray:
    """The displacement at those places under each unit strain: [place and axis, strain]."""
    pairs = VOIGT_PAIRS[places.shape[1]]
    fields = np.zeros((*places.shape, len(pairs)))
    for column, (i, j) in enumerate(pairs):
        fields[:, i, column] += places[:, j] / 2
        fields[:, j, column] += places[:, i] / 2
    return fields.reshape(-1, len(pairs))
