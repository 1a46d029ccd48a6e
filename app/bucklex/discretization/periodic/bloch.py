"""The buckling modes of a unit cell in Bloch waves, which the ranks solve in turn."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import batched

import numpy as np
from scipy import sparse

from bucklex.discretization.periodic.hermitian import HermitianPencil
from bucklex.discretization.periodic.torus import Torus
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, on_each_rank
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.eigen.sequence import Spectrum
from bucklex.solvers.pencil import Modes

type Phases = tuple[float, ...]  # From one unit cell to the next, along each axis.

_WAVES_AT_ONCE = 8  # For each rank. It bounds the memory of their modes.


class BlochSolver:
    """Solves the waves of one K and G. Nodes that have no stiffness are left out.

    `expected` is a guess of the lowest factor, or 0 if there is none.
    """

    def __init__(
        self, torus: Torus, stiffness: PETSc.Mat, geometric: PETSc.Mat, expected: float = 0.0
    ) -> None:
        self._torus, self._expected = torus, expected
        self._stiffness, self._geometric = torus.whole(stiffness), torus.whole(geometric)
        self._used = self._stiffness.diagonal() > 0

    def modes(self, bands: Mapping[Phases, int], tolerance: float | None = None) -> Iterator[Modes]:
        """That many of the lowest bands of each wave, with complex vectors. It is collective.

        Without a tolerance on their residual, the modes converge and are certified.
        """

        def solve(waves: tuple[Phases, ...]) -> dict[Phases, Modes]:
            return {wave: self._whole_modes(wave, bands[wave], tolerance) for wave in waves}

        for waves in batched(bands, _WAVES_AT_ONCE * WORLD.size):
            by_rank = WORLD.allgather(on_each_rank(partial(solve, waves[WORLD.rank :: WORLD.size])))
            for number, wave in enumerate(waves):
                modes = by_rank[number % WORLD.size][wave]
                yield Modes(modes.factors, modes.vectors[self._torus.owned], modes.certified)

    def _whole_modes(self, phases: Phases, count: int, tolerance: float | None) -> Modes:
        constraint = self._torus.constraint(np.array(phases), self._used)
        adjoint = constraint.conj().T.tocsr()
        stiffness, geometric = (
            adjoint @ m @ constraint for m in (self._stiffness, self._geometric)
        )
        springs = self._torus.springs(stiffness.diagonal().real, np.array(phases))
        stiffness += sparse.diags_array(springs, format="csr")
        pencil = HermitianPencil(stiffness, geometric, self._torus.dimension)
        modes = pencil.modes(count, self._expected, tolerance)
        if not tolerance:  # A search goes from a wave to its neighbour.
            self._expected = modes.lowest_factor
        return Modes(modes.factors, constraint @ modes.vectors, modes.certified)


class CellPeriodicModes:
    """The `Eigensolver` of the modes that repeat in every cell, which always converges them."""

    def __init__(self, torus: Torus, stiffness: PETSc.Mat, geometric: PETSc.Mat) -> None:
        self._solver = partial(BlochSolver, torus, stiffness, geometric)
        self._phases = (0.0,) * torus.dimension

    def solve(self, count: int, accuracy: Accuracy | None, start: Modes | None) -> Spectrum:
        (modes,) = self._solver().modes({self._phases: count})
        return Spectrum(modes, None, is_final=True)

    def close(self) -> None:
        """SciPy's memory needs no closing."""
