"""The statics of a unit cell: a uniform mean strain, plus a displacement that repeats."""

from typing import NamedTuple

import numpy as np

from bucklex.discretization.periodic.torus import TURNS_FREELY, Torus
from bucklex.errors import SolverError
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij
from bucklex.runtime.parallel import WORLD, global_max, total
from bucklex.solvers.algebra import as_petsc, diagonal_of, inner, multiply
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import DirectSolver
from bucklex_forms.elasticity import VOIGT_PAIRS


class Homogenized(NamedTuple):
    """A unit cell as a material. The displacements have a column for each unit mean strain."""

    stiffness: np.ndarray
    fields: np.ndarray
    characteristic: np.ndarray  # The periodic part of those, which restores equilibrium.
    volume: float

    def strain_under(self, stress: np.ndarray) -> np.ndarray:
        """The mean strain under a mean stress, with no part in a mechanism."""
        return np.asarray(np.linalg.lstsq(self.stiffness, stress, rcond=1e-9)[0])


class PeriodicSolver:
    """The `LinearSolver` of a unit cell, each update of which homogenizes it.

    If the cell is `free_to_strain`, as under a given stress, its mean strain is an unknown too.
    """

    is_direct = True

    def __init__(self, model: Model, torus: Torus, matrix: PETSc.Mat, free_to_strain: bool) -> None:
        self._torus, self._matrix, self._is_free = torus, matrix, free_to_strain
        self._volume = float(model.extent.prod()) * model.material.depth
        self._phases = np.zeros(model.dimension)
        self._folding = torus.constraint(self._phases)[torus.owned]
        self._rows = np.array_split(np.arange(self._folding.shape[1]), WORLD.size)[WORLD.rank]
        self._constraint = as_aij(self._folding, len(self._rows))
        self.uniform = _uniform_strains(model.node_coordinates)
        self._solver: DirectSolver | None = None

    def update(self) -> None:
        if self._solver:
            self._matrix.ptap(self._constraint, self._reduced)
        else:
            self._reduced: PETSc.Mat = self._matrix.ptap(self._constraint)
            self._solver = DirectSolver(self._reduced, "bucklex_cell_")
        diagonal = np.concatenate(WORLD.allgather(diagonal_of(self._reduced)))
        with as_petsc(self._torus.springs(diagonal, self._phases)[self._rows]) as springs:
            self._reduced.setDiagonal(springs, PETSc.InsertMode.ADD)
        self._reduced.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        try:
            self._solver.update()
        except SingularMatrix:
            raise SolverError(TURNS_FREELY) from None
        characteristic = -self._periodic(multiply(self._matrix, self.uniform))
        fields = self.uniform + characteristic
        energies = inner(fields, multiply(self._matrix, fields))
        stiffness = (energies + energies.T) / (2 * self._volume)
        self.homogenized = Homogenized(stiffness, fields, characteristic, self._volume)

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        u = self._periodic(loads)
        if self._is_free:
            fields = self.homogenized.fields
            u += fields @ self.homogenized.strain_under(inner(fields, loads) / self._volume)
        return u

    def precondition(self, block: np.ndarray) -> np.ndarray:
        return self.solve(block)

    def force_of(self, stress: np.ndarray) -> np.ndarray:
        """Opposite forces on opposite faces, which do the work of that mean stress."""
        copies = total(self._folding.sum(axis=0))
        means = total(self._folding.T @ self.uniform) / copies[:, None]
        jumps = self.uniform - self._folding @ means
        return np.asarray(jumps @ np.linalg.solve(inner(jumps, jumps), self._volume * stress))

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._reduced.destroy()
        self._constraint.destroy()

    def _periodic(self, loads: np.ndarray) -> np.ndarray:
        assert self._solver, "it has been updated"
        folded = multiply(self._constraint, loads, transposed=True)
        # Loads that cancel on opposite faces leave only rounding, whose work would be noise.
        if global_max(np.abs(folded)) < 1e-10 * global_max(np.abs(loads)):
            return np.zeros_like(loads)
        return multiply(self._constraint, self._solver.solve(folded))


def _uniform_strains(coordinates: np.ndarray) -> np.ndarray:
    """The displacement of those points under each unit strain: [point and axis, strain]."""
    pairs = VOIGT_PAIRS[coordinates.shape[1]]
    fields = np.zeros((*coordinates.shape, len(pairs)))
    for column, (i, j) in enumerate(pairs):
        fields[:, i, column] += coordinates[:, j] / 2
        fields[:, j, column] += coordinates[:, i] / 2
    return fields.reshape(-1, len(pairs))
