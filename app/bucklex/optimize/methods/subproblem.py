"""The convex, separable sub-problem of MMA, solved through its dual on distributed variables."""

import numpy as np

from bucklex.runtime.parallel import total

# A constraint may be broken at a cost of its price times y, plus y^2 / 2, so a solution exists.
PRICE = 1000.0
_TOLERANCE = 1e-11
_NEWTON_STEPS = 100


class Subproblem:
    """f_i(x) = f_i(x0) + sum(p_i / (upper - x) + q_i / (x - lower)) - the same sum at x0.

    Row 0 is the objective, and the other rows are constraints f_i <= 0.
    """

    def __init__(
        self,
        x: np.ndarray,
        values: np.ndarray,
        rising: np.ndarray,
        falling: np.ndarray,
        asymptotes: tuple[np.ndarray, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
        prices: np.ndarray | float = PRICE,
    ) -> None:
        """`rising` and `falling` are not negative, and their difference is the gradient."""
        self._start, self._values, self._bounds, self._prices = x, values, bounds, prices
        self._lower, self._upper = asymptotes
        self._p = rising * (self._upper - x) ** 2
        self._q = falling * (x - self._lower) ** 2
        self._start_terms = 1 / (self._upper - x), 1 / (x - self._lower)

    def solve(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new variables and multipliers, by projected Newton from a guess of the latter."""
        x, ascent = self._evaluate(multipliers)
        for _ in range(_NEWTON_STEPS):
            free = (multipliers > 0) | (ascent > 0)
            if np.abs(ascent[free]).max(initial=0) < _TOLERANCE:
                break
            direction = _newton_direction(self._curvature(multipliers, x), ascent, multipliers)
            moved, x, ascent = self._line_search(multipliers, direction, ascent @ direction)
            if np.array_equal(moved, multipliers):
                break
            multipliers = moved
        return x, multipliers

    def values_at(self, x: np.ndarray) -> np.ndarray:
        change = self._p @ (1 / (self._upper - x) - self._start_terms[0])
        change += self._q @ (1 / (x - self._lower) - self._start_terms[1])
        return np.asarray(self._values + total(change))

    def _weighted(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.append(1.0, multipliers)
        return weights @ self._p, weights @ self._q

    def _evaluate(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The minimizer of the Lagrangian, and the gradient of the dual function."""
        pull_down, pull_up = np.sqrt(self._weighted(multipliers))
        pull = pull_down + pull_up
        x = self._start.copy()
        np.divide(pull_down * self._lower + pull_up * self._upper, pull, out=x, where=pull > 0)
        np.clip(x, *self._bounds, out=x)
        return x, self.values_at(x)[1:] - np.maximum(multipliers - self._prices, 0)

    def _curvature(self, multipliers: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Minus the Hessian of the dual function."""
        p, q = self._weighted(multipliers)
        up, down = 1 / (self._upper - x), 1 / (x - self._lower)
        inside = (x > self._bounds[0]) & (x < self._bounds[1]) & (p + q > 0)
        convexity = 2 * (p * up * up * up + q * down * down * down)
        softness = np.divide(1, convexity, out=np.zeros_like(x), where=inside)
        gradients = self._p[1:] * (up * up) - self._q[1:] * (down * down)
        curvature = total((gradients * softness) @ gradients.T)
        return np.asarray(curvature + np.diag(multipliers > self._prices))

    def _line_search(
        self, start: np.ndarray, direction: np.ndarray, first_derivative: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Goes to where the dual function is nearly level, or a multiplier reaches zero."""
        reach = np.full(len(start), np.inf)
        np.divide(-start, direction, out=reach, where=direction < 0)
        low, high, step = 0.0, np.inf, min(1.0, reach.min())
        for _ in range(60):
            multipliers = np.where(reach <= step, 0, start + step * direction)
            x, ascent = self._evaluate(multipliers)
            derivative = ascent @ direction
            is_blocked = derivative > 0 and step >= reach.min()
            if abs(derivative) <= 0.3 * first_derivative or is_blocked:
                break
            low, high = (step, high) if derivative > 0 else (low, step)
            step = min(4 * step, reach.min()) if high == np.inf else (low + high) / 2
        return multipliers, x, ascent


def _newton_direction(
    curvature: np.ndarray, ascent: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """The Newton step of the multipliers, which keeps at zero those that would turn negative."""
    free = (multipliers > 0) | (ascent > 0)
    # The dual is flat where all variables are at their bounds: damping limits the step there.
    damping = np.abs(ascent[free]).max() / (10 * (1 + multipliers))
    damped = curvature + np.diag(damping + 1e-12 * np.diag(curvature))
    while True:
        direction = np.zeros_like(ascent)
        direction[free] = np.linalg.solve(damped[np.ix_(free, free)], ascent[free])
        blocked = (multipliers == 0) & (direction < 0)
        if not blocked.any():
            return direction
        free &= ~blocked
