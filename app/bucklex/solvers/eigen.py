"""The lowest buckling modes of one design after another."""

import logging
from typing import Protocol

import numpy as np

from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.block import Accuracy, BlockSolver, NotConverged
from bucklex.solvers.pencil import Modes, Pencil, Shifted
from bucklex.solvers.shift_invert import ShiftInvert

log = logging.getLogger(__name__)

# Below this size, a tight solve in double precision costs next to nothing.
_SMALL_UNKNOWNS = 10_000
_SINGLE_PRECISION_UNKNOWNS = 100_000
TIGHT = 1e-6


class Eigensolver(Protocol):
    last: Modes | None  # The modes of the design before, which a checkpoint keeps.

    def approximate(self, count: int, accuracy: Accuracy) -> Modes:
        """Modes that are as accurate as their importance asks."""

    def tight(self, count: int) -> Modes:
        """The best modes that it can give."""

    def can_improve(self, modes: Modes) -> bool: ...

    def close(self) -> None: ...


class FactorizingSolver:
    """Shift-invert and the block solver, with inertia counts that show that no mode is missing."""

    def __init__(self, pencil: Pencil, kind: str) -> None:
        self._kind, self._stiffness = kind, pencil.stiffness
        self._unknowns = pencil.stiffness.getSize()[0]
        self._reference = ShiftInvert(pencil)
        self._exact = self._rough = self._reference.shifted
        if self._unknowns > _SINGLE_PRECISION_UNKNOWNS:
            self._rough = Shifted(pencil, "bucklex_block_", exact=False)
        self._block = BlockSolver(pencil, self._rough)
        self.last: Modes | None = None

    def approximate(self, count: int, accuracy: Accuracy) -> Modes:
        if self._kind == "shift-invert" or (self._kind == "auto" and not self.last):
            return self.tight(count)
        if self._unknowns < _SMALL_UNKNOWNS:
            accuracy = Accuracy(accuracy.importance, TIGHT)
        return self._keep(self._by_block(count, accuracy), count)

    def tight(self, count: int) -> Modes:
        if self._kind == "block":
            modes = self._by_block(count, Accuracy(np.ones_like, TIGHT))
            if modes.certified or self._reference.confirms(modes, count):
                return self._keep(Modes(modes.factors, modes.vectors, certified=True), count)
            log.info("The inertia shows a mode that the block solver lacks; shift-invert finds it.")
        return self.by_reference(count)

    def by_reference(self, count: int) -> Modes:
        return self._keep(self._by_shift_invert(count), count)

    def can_improve(self, modes: Modes) -> bool:
        return not modes.certified

    def close(self) -> None:
        self._exact.close()
        self._rough.close()

    def _is_orthonormal(self, modes: Modes) -> bool:
        """With a nearly singular K the basis can lose its orthogonality, and invent a factor."""
        products = inner(modes.vectors, multiply(self._stiffness, modes.vectors))
        return bool(np.abs(products - np.eye(len(modes))).max() < 1e-4)

    def _by_block(self, count: int, accuracy: Accuracy) -> Modes:
        if self._rough is not self._exact:
            self._exact.release()
        try:
            modes = self._block.solve(count, guards_for(count), self.last, accuracy)
            if accuracy.check and not self._is_orthonormal(modes.lowest(count)):
                raise NotConverged("its modes are not orthogonal")
            return modes
        except NotConverged as reason:
            log.info("Shift-invert takes over from the block solver for this design: %s.", reason)
            return self._by_shift_invert(count)

    def _by_shift_invert(self, count: int) -> Modes:
        return self._reference.solve(count, guards_for(count), self.last)

    def _keep(self, modes: Modes, count: int) -> Modes:
        self.last = modes
        return modes.lowest(count)


def guards_for(count: int) -> int:
    return max(4, count // 8)


def save_modes(solver: Eigensolver, snapshot: Snapshot, suffix: str) -> None:
    if solver.last:
        snapshot.values[f"load_factors{suffix}"] = solver.last.factors.tolist()
        snapshot.vector_blocks[f"modes{suffix}"] = solver.last.vectors


def restore_modes(solver: Eigensolver, snapshot: Snapshot, suffix: str) -> None:
    if (vectors := snapshot.vector_blocks.get(f"modes{suffix}")) is not None:
        solver.last = Modes(np.array(snapshot.values[f"load_factors{suffix}"]), vectors)
