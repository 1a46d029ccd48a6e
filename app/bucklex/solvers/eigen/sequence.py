"""The lowest buckling modes of one design after another."""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from bucklex.solvers.algebra import inner
from bucklex.solvers.eigen.block import Accuracy, NotConverged, block_modes
from bucklex.solvers.eigen.krylov import block_krylov
from bucklex.solvers.eigen.shift_invert import ShiftInvert
from bucklex.solvers.operator import Assembled
from bucklex.solvers.pencil import Modes, Pencil, Shifted

log = logging.getLogger(__name__)

# Below this size, a tight solve in double precision costs next to nothing.
_SMALL_DOFS = 10_000
# From this size, single precision and solves for blocks of vectors are worth their overhead.
_LARGE_DOFS, _MANY_MODES = 100_000, 16
TIGHT = 1e-6


class Spectrum(NamedTuple):
    modes: Modes  # Those asked for.
    next_start: Modes | None  # With the guard vectors, which speed up the next design's solve.
    is_final: bool = False  # No further solve would improve the modes.


class Eigensolver(Protocol):
    """A solver for one pencil, whose values may change."""

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        """The lowest modes: as accurate as their importance asks, or else as it can make them."""

    def close(self) -> None: ...


class FactorizingSolver:
    """Shift-invert and the block solver, with inertia counts that show that no mode is missing."""

    def __init__(
        self,
        pencil: Pencil[Assembled],
        kind: str,
        log_level: int = logging.INFO,
        *,
        may_round: bool = True,
        lean: bool = False,
    ) -> None:
        """A thin shell is too ill-conditioned for a factorization that `may_round`.

        If `lean`, a converged solve frees its factorizations, to make room for the next load case.
        """
        self._pencil, self._log_level, self._is_lean = pencil, log_level, lean
        self._kind, self._dofs = kind, pencil.stiffness.global_rows
        self._reference = ShiftInvert(pencil)
        self._exact = self._rough = self._reference.shifted
        if self._dofs > _LARGE_DOFS and may_round:
            self._rough = Shifted(pencil, "bucklex_block_", exact=False)

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        needs_a_start = self._kind == "auto" and not start
        if accuracy is None or self._kind == "shift-invert" or needs_a_start:
            modes = self._converged(count, start)
        elif self._dofs < _SMALL_DOFS:
            modes = self._by_block(count, Accuracy(accuracy.importance, TIGHT), start)
        else:
            modes = self._by_block(count, accuracy, start)
        if self._is_lean and accuracy is None:
            self.close()
        return Spectrum(modes.lowest(count), modes, is_final=modes.certified)

    def close(self) -> None:
        """Frees the factorizations. A later solve orders the matrix anew."""
        self._exact.release()
        self._rough.release()

    def _converged(self, count: int, start: Modes | None) -> Modes:
        is_large = self._dofs > _LARGE_DOFS and count >= _MANY_MODES
        is_cold = is_large and not start and self._kind != "shift-invert"
        if is_cold or self._kind == "block":
            modes = self._by_block(count, Accuracy(np.ones_like, TIGHT), start, is_cold=is_cold)
            if modes.certified or self._reference.confirms(modes, count):
                return Modes(modes.factors, modes.vectors, certified=True)
            log.info("The inertia shows a mode that the block solver lacks; shift-invert finds it.")
        return self._by_shift_invert(count, start)

    def _by_shift_invert(self, count: int, start: Modes | None) -> Modes:
        """Solves with guard vectors. Without the block solver one serves, to show a gap."""
        guards = 1 if self._kind == "shift-invert" else guards_for(count)
        return self._reference.solve(count, guards, start)

    def _by_block(
        self, count: int, accuracy: Accuracy, start: Modes | None, *, is_cold: bool = False
    ) -> Modes:
        pencil, guards = self._pencil, guards_for(count)
        try:
            if is_cold:
                modes = block_krylov(pencil, self._exact, count, guards)
            else:
                if self._rough is not self._exact:
                    self._exact.release()
                modes = block_modes(pencil, self._rough, count, guards, start, accuracy)
            if accuracy.check:  # With a nearly singular K, rounding can invent a factor.
                vectors = modes.vectors if is_cold else modes.vectors[:, :count]
                products = inner(vectors, pencil.stiffness.multiply(vectors))
                if not np.abs(products - np.eye(len(products))).max() < 1e-4:
                    raise NotConverged("its modes are not orthogonal")
            return modes
        except NotConverged as reason:
            message = "Shift-invert takes over from the block solver for this design: %s."
            log.log(self._log_level, message, reason)
            return self._by_shift_invert(count, start)


def guards_for(count: int) -> int:
    return max(4, count // 8)
