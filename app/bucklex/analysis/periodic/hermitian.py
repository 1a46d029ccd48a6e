"""The lowest load factors of one Bloch wave, on one rank.

PETSc is real here, and SciPy takes the Hermitian matrices as they are, at half the size.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, SuperLU, eigs, splu

from bucklex.errors import SolverError
from bucklex.mesh.distribution.noise import uniform_noise

_SHIFT = 0.8  # Of the expected factor. The closer, the sooner the modes converge.
_MOST_LOWERINGS, _MOST_RESTARTS = 30, 40
_HIGHEST = 1e6  # Times the shift. A factor beyond that stands for no buckling.


def factorized(matrix: sparse.csc_array) -> SuperLU:
    """Without pivoting, so that the diagonal of U has the signs of the eigenvalues."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def lowest_modes(
    stiffness: sparse.csc_array,
    geometric: sparse.csc_array,
    count: int,
    expected: float,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Of (K + factor G) mode = 0: the positive factors, rising, and modes with unit energy."""
    shift, solver = _shift_below_all(stiffness, geometric, _SHIFT * expected)
    size = stiffness.shape[0]
    # Its eigenvalues are 1 / (factor - shift), so the largest are those of the lowest factors.
    operator = LinearOperator(
        (size, size), lambda x: -solver.solve(geometric @ x), dtype=stiffness.dtype
    )
    start = operator @ uniform_noise(np.arange(size), size, 1, 0)[:, 0].astype(stiffness.dtype)
    count = min(count, size - 2)
    try:
        vectors = eigs(
            operator, count, which="LR", v0=start, tol=tolerance, maxiter=_MOST_RESTARTS
        )[1]
    except ArpackNoConvergence as partly:  # The rest lie far above the shift, or do not buckle.
        vectors = partly.eigenvectors
    if not vectors.shape[1]:
        return np.zeros(0), vectors
    if not np.iscomplexobj(stiffness):
        vectors = np.hstack([vectors.real, vectors.imag])
    inverses, modes = _ritz_pairs(stiffness, geometric, vectors)
    buckles = inverses[:count] * _HIGHEST * shift > 1
    return 1 / inverses[:count][buckles], modes[:, :count][:, buckles]


def _shift_below_all(
    stiffness: sparse.csc_array, geometric: sparse.csc_array, shift: float
) -> tuple[float, SuperLU]:
    for _ in range(_MOST_LOWERINGS):
        solver = factorized(stiffness + shift * geometric)
        if (solver.U.diagonal().real > 0).all():
            return shift, solver
        shift /= 2
    raise SolverError("a part of the unit cell turns freely. Raise max_volume, or filter_radius.")


def _ritz_pairs(
    stiffness: sparse.csc_array, geometric: sparse.csc_array, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """1 / factor, falling. Arnoldi's vectors of a repeated factor are not orthogonal."""
    energies, mixes = eigh(vectors.conj().T @ (stiffness @ vectors))
    is_independent = energies > 1e-12 * energies.max()
    basis = vectors @ (mixes[:, is_independent] / np.sqrt(energies[is_independent]))
    inverses, mixes = eigh(-basis.conj().T @ (geometric @ basis))
    return inverses[::-1], basis @ mixes[:, ::-1]
