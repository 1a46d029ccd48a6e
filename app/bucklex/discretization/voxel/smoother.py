"""Chebyshev's iteration with Jacobi on a lattice."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from bucklex.discretization.voxel.galerkin import precision_of
from bucklex.discretization.voxel.lattice import Lattice
from bucklex.discretization.voxel.operators import LocalOperator
from bucklex.mesh.distribution.noise import uniform_noise
from bucklex.runtime.parallel import total
from bucklex.solvers.linear.cycle import LANCZOS_STEPS, chebyshev_roots


class LatticeSmoother:
    """Loads are additive blocks, and displacements consistent ones."""

    def __init__(self, lattice: Lattice, operator: LocalOperator, unit: float, level: int) -> None:
        self._lattice, self._operator = lattice, operator
        diagonal = lattice.add_up(operator.local_diagonal())[0]
        inverse = np.divide(unit, diagonal, np.zeros_like(diagonal), where=diagonal > 0)
        self._inverse = inverse.astype(precision_of(level))
        # The coarse grids set the number of steps, and the finest grid their cost.
        roots = chebyshev_roots(self._largest_eigenvalue(), 2 if level else 1).roots
        self._steps = [self._inverse / float(root) for root in roots]

    def residual(self, loads: np.ndarray, x: np.ndarray) -> np.ndarray:
        residual = loads.copy()
        self._operator.add_product(-1.0, x, residual)
        return residual

    def smooth(self, loads: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Improves `x` in place, or starts from zero."""
        for step in self._steps:
            x = self._lattice.relax(step, loads if x is None else self.residual(loads, x), x)
        assert x is not None
        return x

    def _largest_eigenvalue(self) -> float:
        """Of the operator over its diagonal, by Lanczos in the diagonal's inner product."""
        lattice, diagonals, neighbours = self._lattice, list[float](), list[float]()
        noise = uniform_noise(lattice.global_numbers, lattice.all_nodes, 3, 0).T.reshape(1, -1)
        precision = self._inverse.dtype.type
        before, following = (lattice.zeros(1, precision) for _ in range(2))
        self._operator.add_product(1.0, (noise * self._inverse**0.5).astype(precision), following)
        for _ in range(LANCZOS_STEPS):
            x = lattice.add_up(following * self._inverse)
            length = max(_dot(x, following), 0) ** 0.5
            if not length > 1e-4 * bool(diagonals):
                break
            x /= length
            force, following = following / length, before * -length
            self._operator.add_product(1.0, x, following)
            diagonals.append(_dot(x, following))
            following -= diagonals[-1] * force
            before, neighbours = force, [*neighbours, length]
        return float(eigvalsh_tridiagonal(diagonals or [1.0], neighbours[1:])[-1])


def _dot(consistent: np.ndarray, additive: np.ndarray) -> float:
    return float(total(np.vdot(consistent, additive)))
