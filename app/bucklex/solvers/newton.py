"""Newton's method for a stable equilibrium under a dead load, through PETSc's SNES."""

import logging
from typing import Any, NamedTuple, Protocol

import numpy as np

from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import WORLD, global_sum
from bucklex.solvers.blocks import as_petsc, as_preconditioner
from bucklex.solvers.factor import SingularMatrix

log = logging.getLogger(__name__)

# On the last step, in the energy norm. The error that remains is about its square.
_TOLERANCE = 1e-4
# A factorization is kept while each step with it is this much smaller than the one before.
_CONTRACTION, _TOLERANCE_WITH_KEPT = 0.35, 1e-8
_STEPS, _STEPS_TO_SETTLE = 25, 80
_STEPS_UPHILL = 3
_FIRST_STIFFENING = 0.01


class Structure(Protocol):
    """Vectors are zero at fixed unknowns."""

    tangent: Any

    def energy(self, u: np.ndarray) -> float: ...

    def internal_force(self, u: np.ndarray) -> np.ndarray: ...

    def factorize(self, u: np.ndarray, stiffening: float = 0.0) -> int:
        """The tangent, plus that share of the stiffness at rest. Returns its negative pivots."""

    def solve_factorized(self, loads: np.ndarray) -> np.ndarray: ...


class _Anchor(NamedTuple):
    """The iterate of least potential so far, and Newton's step from it."""

    u: np.ndarray
    potential: float
    step: np.ndarray


class Newton:
    """`errors` has the relative size of each step of the last solve, in the energy norm."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._snes = snes = PETSc.SNES().create(WORLD)
        self._residual_vector = structure.tangent.createVecLeft()
        snes.setOptionsPrefix("bucklex_newton_")
        snes.setType("newtonls")
        snes.getLineSearch().setType("basic")
        snes.setLineSearchPreCheck(self._search_line)
        snes.setFunction(self._residual, self._residual_vector)
        snes.setJacobian(self._factorize, structure.tangent)
        snes.setConvergenceTest(self._verdict)
        as_preconditioner(snes.getKSP(), self._newton_step)
        snes.setFromOptions()
        self.errors: list[float] = []

    def solve(self, start: np.ndarray, load: np.ndarray, settle: bool) -> np.ndarray | None:
        """None unless it converges to a stable state.

        With `settle`, it leaves an unstable state for whichever stable one lies downhill, and
        keeps a factorization for as long as that converges quickly.
        """
        self._load, self._settle, self.errors = load, settle, []
        self._anchor: _Anchor | None = None
        self._uphill, self._stiffening, self._failed, self._stable = 0, 0.0, False, False
        self._kept = False
        self._snes.setTolerances(max_it=_STEPS_TO_SETTLE if settle else _STEPS)
        u = start.copy()
        with as_petsc(u) as solution:
            self._snes.solve(None, solution)
        log.debug("Newton: %s", " ".join(f"{error:.0e}" for error in self.errors))
        return u if self._snes.getConvergedReason() > 0 else None

    def close(self) -> None:
        self._snes.destroy()
        self._residual_vector.destroy()

    def _potential(self, u: np.ndarray) -> float:
        value = self._structure.energy(u) - global_sum(self._load * u)
        return value if np.isfinite(value) else np.inf

    def _residual(self, _snes: Any, u: Any, residual: Any) -> None:
        residual.array[:] = self._structure.internal_force(u.array_r) - self._load

    def _factorize(self, _snes: Any, u: Any, *_matrices: Any) -> None:
        self._kept = self._settle and self._stable and self._contracts(u.array_r)
        if self._kept:
            return
        try:
            self._stable = not self._structure.factorize(u.array_r)
            if self._settle and not self._stable and not self._uphill:
                self._stiffening = max(self._stiffening / 2, _FIRST_STIFFENING)
                while self._structure.factorize(u.array_r, self._stiffening):
                    self._stiffening *= 4
        except SingularMatrix:
            self._failed = True

    def _contracts(self, u: np.ndarray) -> bool:
        residual = self._residual_vector.array_r.copy()
        step = -self._structure.solve_factorized(residual)
        return self._size(u, step, residual) < _CONTRACTION * self.errors[-1]

    def _size(self, u: np.ndarray, step: np.ndarray, residual: np.ndarray) -> float:
        work = abs(global_sum(self._load * (u + step))) or 1
        return float(np.sqrt(abs(global_sum(step * residual)) / work))

    def _newton_step(self, residual: np.ndarray) -> np.ndarray:
        self._last_residual = residual
        return 0 * residual if self._failed else self._structure.solve_factorized(residual)

    def _search_line(self, current: Any, backward_step: Any) -> bool:
        """A full step stretches what it should turn, and the next ones mend that. So a few may
        go uphill, and only then does the search return to the last good iterate and shorten it.
        """
        u, step = current.array_r.copy(), -backward_step.array_r
        self.errors.append(self._size(u, step, self._last_residual))
        if self.errors[-1] < 10 * _TOLERANCE and self._stable:
            self._uphill = 0
            return False  # Rounding would decide a comparison of potentials.
        if not self._uphill or self._anchor is None:
            self._anchor = _Anchor(u, self._potential(u), step)
        reached = self._potential(u + step)
        if reached < self._anchor.potential:
            stiffened = self._settle and not self._stable and not self._uphill
            self._uphill = 0
            backward_step.array[:] = -step * (self._lengthened(reached) if stiffened else 1)
        elif self._uphill < _STEPS_UPHILL and np.isfinite(reached):
            self._uphill += 1
        else:
            self._uphill = 0
            backward_step.array[:] = u - self._anchor.u - self._shortened() * self._anchor.step
        return True

    def _shortened(self) -> float:
        assert self._anchor
        u, potential, step = self._anchor
        for length in 0.5 ** np.arange(1, 14):
            if self._potential(u + length * step) < potential:
                return float(length)
        self._failed = True
        return 0.0

    def _lengthened(self, reached: float) -> float:
        """A stiffened tangent understates the step along an unstable mode."""
        assert self._anchor
        length, (u, _, step) = 1.0, self._anchor
        while length < 1000 and (further := self._potential(u + 2 * length * step)) < reached:
            length, reached = 2 * length, further
        return length

    def _verdict(self, snes: Any, steps: int, _norms: tuple[float, ...]) -> Any:
        reasons = PETSc.SNES.ConvergedReason
        arrived = bool(steps) and self.errors[-1] < (_TOLERANCE_WITH_KEPT if self._kept else _TOLERANCE)
        if self._failed or (arrived and not self._stable and not self._settle):
            return reasons.DIVERGED_LOCAL_MIN
        if arrived and self._stable:
            return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.DIVERGED_MAX_IT if steps >= snes.getTolerances()[3] else reasons.ITERATING
