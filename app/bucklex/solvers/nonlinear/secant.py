"""BFGS updates of a factorized tangent, which let it serve for many steps (Matthies and Strang)."""

from collections.abc import Callable

import numpy as np

from bucklex.runtime.parallel import global_sum


class Secant:
    def __init__(self, solve: Callable[[np.ndarray], np.ndarray]) -> None:
        self._solve = solve
        self._pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self.steps = 0

    def solve(self, u: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Solves with the tangent, updated by how the residual has changed since the last call."""
        if self._last:
            step, change = u - self._last[0], residual - self._last[1]
            if (curvature := global_sum(step * change)) > 0:
                self._pairs.append((step, change, curvature))
        self._last, self.steps = (u, residual), self.steps + 1
        rest, weights = residual, []
        for step, change, curvature in reversed(self._pairs):
            weights.append(global_sum(step * rest) / curvature)
            rest = rest - weights[-1] * change
        x = self._solve(rest)
        for (step, change, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            x = x + (weight - global_sum(change * x) / curvature) * step
        return x
