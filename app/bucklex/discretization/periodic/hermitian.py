"""The lowest load factors of one Bloch wave, (K + factor G) mode = 0, on one rank.

PETSc is real here, and SciPy takes the Hermitian matrices as they are, at half the size.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from bucklex.discretization.periodic.torus import TURNS_FREELY
from bucklex.errors import Collapse
from bucklex.mesh.distribution import uniform_noise
from bucklex.runtime.fenicsx import PETSc
from bucklex.solvers.factor import Factor, SingularMatrix
from bucklex.solvers.operator import Solve
from bucklex.solvers.pencil import Modes, merged

_SHIFT = 0.8  # Of the expected factor. The closer, the sooner the modes converge.
_MOST_RESTARTS, _MOST_ATTEMPTS = 40, 8
_LARGEST_STRAIN = 100.0  # Factors that would take it further are rounding noise, not buckling.
_GAP = 1e-4  # The inertia is counted this far from a factor, so that rounding cannot change it.
_TIGHT = 1e-7
_DENSE_SIZE, _MUMPS_ENTRIES = 60, 1e6


class _Shifted(NamedTuple):
    """A factorization of K + shift G. Its inertia counts the factors `below` the shift."""

    shift: float
    below: int
    solve: Solve


class HermitianPencil:
    """K, which is positive definite, and G. Both are real, or both are complex."""

    def __init__(
        self, stiffness: sparse.csr_array, geometric: sparse.csr_array, dimension: int
    ) -> None:
        self._node_block = dimension, dimension
        self._stiffness, self._geometric, self._size = stiffness, geometric, stiffness.shape[0]
        # The entries of G are about the strain times those of K. The largest ratio would be that
        # of nearly void cells, and would hide the modes of the material.
        strain = float(abs(geometric).sum() / abs(stiffness).sum())
        self._ceiling = _LARGEST_STRAIN / strain if strain else 0.0

    def modes(self, count: int, expected: float, tolerance: float | None) -> Modes:
        """The lowest modes, by shift-invert from just below a guess of the lowest factor, or 0.

        Without a tolerance on their residual they converge, and the inertia certifies them.
        """
        found, shift = Modes.none(self._size), min(_SHIFT * expected, self._ceiling)
        for attempt in range(_MOST_ATTEMPTS):
            shifted = self._below_the_missing(found, shift)
            if shifted.shift == self._ceiling:
                return Modes(found.factors, found.vectors, certified=True)
            new = self._arnoldi(shifted, found, count, tolerance or _TIGHT, seed=attempt)
            found = merged(found, new).lowest(count)
            del shifted  # The next factorization needs its memory.
            if tolerance:
                break
            shift = (1 - _GAP) * found.factors[-1] if len(found) == count else self._ceiling
            if self._shifted(shift).below == found.count_below(shift):
                return Modes(found.factors, found.vectors, certified=True)
            shift *= _SHIFT
        return found

    def _shifted(self, shift: float) -> _Shifted:
        # With a whole block for each pair of nodes, zeros and all, it factorizes twice as fast.
        matrix = (self._stiffness + shift * self._geometric).tobsr(self._node_block).tocsc()
        try:
            return _Shifted(shift, *_factorized(matrix))
        except (RuntimeError, SingularMatrix):  # The shift is a factor, so it is too high to serve.
            return _Shifted(shift, self._size + 1, np.zeros_like)

    def _below_the_missing(self, found: Modes, shift: float) -> _Shifted:
        """Halves the shift as few times as leave no factor below it but those found."""
        too_few, halvings = -1, 0
        enough: tuple[int, _Shifted] | None = None
        while not enough or enough[0] > too_few + 1:
            if halvings > 100:
                raise Collapse(TURNS_FREELY)
            shifted = self._shifted(shift / 2**halvings)
            if shifted.below > found.count_below(shifted.shift):
                too_few = halvings
            else:
                enough = halvings, shifted
            halvings = (too_few + enough[0]) // 2 if enough else 2 * halvings + 1
        return enough[1]

    def _arnoldi(
        self, shifted: _Shifted, found: Modes, count: int, tolerance: float, seed: int
    ) -> Modes:
        """The modes next above the shift that converge, apart from those found."""
        size, dtype = self._size, self._stiffness.dtype
        duals = (self._stiffness @ found.vectors).conj().T

        def apply(x: np.ndarray) -> np.ndarray:
            """The operator whose eigenvalues are 1 / (factor - shift), or 0 for a mode found."""
            image = -shifted.solve(self._geometric @ x)
            return np.asarray(image - found.vectors @ (duals @ image)) if found else image

        if size < _DENSE_SIZE + 2 * count:
            return self._ritz_modes(np.eye(size) - found.vectors @ duals).lowest(count)
        operator = LinearOperator((size, size), apply, dtype=dtype)
        start = apply(uniform_noise(np.arange(size), size, 1, seed)[:, 0].astype(dtype))
        try:
            vectors = eigs(
                operator, count, which="LR", v0=start, tol=tolerance, maxiter=_MOST_RESTARTS
            )[1]
        except ArpackNoConvergence as partly:  # The rest lie far above the shift, or do not buckle.
            vectors = partly.eigenvectors
        if not (converged := vectors.shape[1]):
            return Modes.none(size)
        if np.isrealobj(self._stiffness):
            vectors = np.hstack([vectors.real, vectors.imag])
        return self._ritz_modes(vectors).lowest(converged)

    def _ritz_modes(self, vectors: np.ndarray) -> Modes:
        """The best modes in their span. Arnoldi's vectors of a double factor are not orthogonal."""
        energies, mixes = eigh(vectors.conj().T @ (self._stiffness @ vectors))
        is_independent = energies > 1e-12 * energies.max()
        basis = vectors @ (mixes[:, is_independent] / np.sqrt(energies[is_independent]))
        inverses, mixes = eigh(-basis.conj().T @ (self._geometric @ basis))
        buckling = np.flatnonzero(inverses * self._ceiling > 1)[::-1]
        return Modes(1 / inverses[buckling], basis @ mixes[:, buckling])


def _factorized(matrix: sparse.csc_array) -> tuple[int, Solve]:
    """The number of negative eigenvalues, which is that of negative pivots, and the solver."""
    if np.isrealobj(matrix) and matrix.nnz > _MUMPS_ENTRIES:  # Then it is the faster one.
        csr = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        copy = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF)
        factor = Factor(copy, "bucklex_cell_", pivoting=False)
        return factor.update(), factor.solve
    factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True, "Equil": False})
    return int((factors.U.diagonal().real <= 0).sum()), factors.solve
