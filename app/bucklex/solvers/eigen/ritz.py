"""Rayleigh-Ritz for the buckling problem, on a basis that grows a block at a time."""

import numpy as np

from bucklex.errors import SolverError
from bucklex.runtime.parallel import from_root, total
from bucklex.solvers.algebra import batches, combine, inner
from bucklex.solvers.operator import Operator, Solve
from bucklex.solvers.pencil import Pencil

# A new direction that keeps less than this fraction of its energy when orthogonalized is noise.
_DEPENDENT = 1e-8
# Rounding grows with the square of the weights on the raw columns, and can invent a factor.
_LARGEST_WEIGHT = 1e4
_LARGE_BLOCK = 20_000_000  # Entries.


def _eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs as one rank finds them, as different CPUs may choose different signs."""
    if not np.isfinite(matrix).all():
        raise SolverError("the eigensolver met a number that is not finite.")
    return from_root(lambda: np.linalg.eigh(matrix))


def _products(block: np.ndarray, multiply: Solve, old: int) -> np.ndarray:
    """block^T multiply(block), for a symmetric operator, without the `old` first columns."""
    new = block[:, old:]
    if total(new.size) < _LARGE_BLOCK:
        return inner(block, multiply(new))
    products = np.zeros((block.shape[1], new.shape[1]))
    for part in batches(new.shape[1], 7):  # Their images take less memory than the whole's.
        rows = slice(old + part.stop)
        products[rows, part] = inner(block[:, rows], multiply(new[:, part]))
    products[old:] = np.triu(products[old:]) + np.triu(products[old:], 1).T
    return products


class Subspace:
    """A basis V with V^T K V = I. The Ritz values are inverse factors, the largest first.

    Orthogonalization acts on the small matrices only: V is stored as raw columns times weights.
    With `may_round`, large ones are stored in single precision. The products that keep the basis
    orthonormal are always in double.
    """

    def __init__(self, pencil: Pencil[Operator], capacity: int, *, may_round: bool = False) -> None:
        self._pencil, self.capacity = pencil, capacity
        self.is_rounded = may_round and total(pencil.rows * capacity) > _LARGE_BLOCK
        self._raw = np.empty((pencil.rows, capacity), np.float32 if self.is_rounded else float, "F")
        self.width, self._lengths = 0, np.ones(capacity)  # Those of the raw columns.
        self._weights = np.zeros((0, 0))
        self._softening = np.zeros((0, 0))  # -V^T G V
        self.values = np.zeros(0)
        self.coordinates = np.zeros((0, 0))  # Of the Ritz vectors in V.

    def spare(self, count: int) -> np.ndarray:
        """Memory in which to build a block that `extend` then need not copy."""
        return self._raw[:, self.width : self.width + count]

    def extend(self, block: np.ndarray, may_repeat: bool = True) -> None:
        old, self.width = self.width, self.width + block.shape[1]
        if self.width == old:
            return
        self._raw[:, old : self.width] = block
        raw = self._raw[:, : self.width]
        stiffness, geometric = self._pencil.stiffness, self._pencil.geometric
        energy = _products(raw, lambda x: stiffness.multiply(x.astype(float, copy=False)), old)
        softening = -_products(
            raw, lambda x: geometric.multiply(x).astype(x.dtype, copy=False), old
        )

        overlap = self._weights.T @ energy[:old]
        scale = 1 / np.sqrt(np.maximum(np.diag(energy[old:]), np.finfo(float).tiny))
        sizes, directions = _eigenpairs(
            (energy[old:] - overlap.T @ overlap) * scale * scale[:, None]
        )
        kept = sizes > _DEPENDENT
        mix = scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept])

        # [V, new] @ change is the enlarged V.
        rank = len(self._softening)
        change = np.block([[np.eye(rank), -overlap @ mix], [np.zeros((len(mix), rank)), mix]])
        coupling = self._weights.T @ softening[:old]
        both = np.block([[self._softening, coupling], [coupling.T, softening[old:]]])
        weights = np.vstack([self._weights @ change[:rank], change[rank:]])
        self._lengths[old : self.width] = 1 / scale
        largest = np.abs(weights[:, rank:] * self._lengths[: self.width, None]).max(initial=0)
        if may_repeat and largest > _LARGEST_WEIGHT:
            self.width = old
            self.extend(combine(raw, weights[:, rank:]), may_repeat=False)
            return
        self._weights = weights
        self._project(change.T @ both @ change)

    def vectors(self, columns: slice, precision: type[np.floating] | None = None) -> np.ndarray:
        """The Ritz vectors in those columns."""
        weights = self._weights @ self.coordinates[:, columns]
        into = np.empty((len(self._raw), weights.shape[1]), precision, "F") if precision else None
        return combine(self._raw[:, : self.width], weights, into)

    def orthogonal_part(self, block: np.ndarray) -> np.ndarray:
        """The part outside the space. Blocks that lie nearly in it would let rounding build up."""
        raw = self._raw[:, : self.width]
        overlap = self._weights.T @ inner(raw, self._pencil.stiffness.multiply(block))
        return np.asarray(block - combine(raw, self._weights @ overlap))

    def newest(self, count: int) -> np.ndarray:
        """The last columns of V."""
        return combine(self._raw[:, : self.width], self._weights[:, -count:])

    def residuals(self, columns: slice) -> np.ndarray:
        """(G + value K) x for those Ritz pairs, scaled to suit a solve in single precision."""
        vectors = self.vectors(columns, np.float32 if self.is_rounded else None)
        residuals = self._pencil.stiffness.multiply(vectors)
        residuals *= self.values[columns]
        residuals += self._pencil.geometric.multiply(vectors)
        residuals /= np.abs(self.values).max() or 1  # G is zero if nothing is stressed.
        return residuals

    def shrink(self, kept: np.ndarray) -> None:
        """Keeps only the span of the columns, which are coordinates in V."""
        basis = np.linalg.qr(kept)[0]
        raw, self.width = self._raw[:, : self.width], basis.shape[1]
        combine(raw, self._weights @ basis, into=raw[:, : self.width])
        self._weights, self._lengths[:] = np.eye(self.width), 1
        self._project(basis.T @ self._softening @ basis)

    def keep_lowest(self, count: int) -> None:
        if self.width > count:
            self.shrink(self.coordinates[:, :count])

    def _project(self, softening: np.ndarray) -> None:
        self._softening = (softening + softening.T) / 2
        values, coordinates = _eigenpairs(self._softening)
        self.values, self.coordinates = values[::-1], coordinates[:, ::-1]


def lanczos_values(pencil: Pencil[Operator], steps: int, *, reverse: bool = False) -> np.ndarray:
    """The Ritz values after a few steps that improve the largest, or in `reverse` the least."""
    space, wanted = Subspace(pencil, steps + 1), slice(-1, None) if reverse else slice(1)
    space.extend(pencil.solve_stiffness(pencil.geometric.multiply(pencil.noise(1, 0))))
    for _ in range(steps if len(space.values) else 0):
        space.extend(pencil.solve_stiffness(space.residuals(wanted)))
    return space.values
