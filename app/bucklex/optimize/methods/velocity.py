"""The level set's sub-problem: the weights of the shape sensitivities in the boundary's motion."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bucklex.design.level_set.boundary import Boundary
from bucklex.runtime.parallel import IS_ROOT, WORLD, total

# The cost of motion. With this, a typical point of the boundary makes most of a full step.
_DRAG = 0.3
_PRICE = 30.0  # Of missing a target, so that there is always a solution.


class _Changes(NamedTuple):
    values: np.ndarray
    jacobian: np.ndarray


class Velocity:
    """The outward motion is -step tanh(weighted sum), which keeps the CFL limit at every node."""

    def __init__(self, boundary: Boundary, step: float) -> None:
        self._boundary, self._step = boundary, step
        areas, sensitivities = boundary.areas, boundary.sensitivities
        area = max(float(total(areas.sum())), 1e-300)
        sizes = np.maximum(total(areas @ np.abs(sensitivities)) / area, 1e-300)
        self._scales = step * area * sizes  # What a full step could change each function by.
        # In an orthonormal basis, modes with like sensitivities do not make the weights huge.
        basis = sensitivities / sizes
        products = total(basis.T * areas @ basis) / area
        products += 1e-5 * np.diag(np.diag(products) + 1)
        self._basis = np.linalg.solve(np.linalg.cholesky(products), basis.T).T
        self._start = np.zeros(2 * len(sizes) - 1)

    def motion(self, targets: np.ndarray) -> np.ndarray:
        """The motion that lowers function 0 most, while the others change by at most `targets`."""
        if IS_ROOT:
            self._start = self._solve(targets / self._scales[1:])
            WORLD.bcast(None)
        else:  # The library runs on one rank, and the others evaluate along with it.
            while (weights := WORLD.bcast(None)) is not None:
                self._changes(weights)
        return self._motion(WORLD.bcast(self._start[: len(self._scales)]))[0]

    def predicted(self, motion: np.ndarray) -> np.ndarray:
        return total(motion @ self._boundary.derivatives)

    def _motion(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The motion for those weights, and its derivative by the weighted sum."""
        speed = np.tanh(self._basis @ weights)
        motion = np.clip(-self._step * speed, *self._boundary.bounds)
        return motion, -self._step * (1 - speed**2) * (motion == -self._step * speed)

    def _changes(self, weights: np.ndarray) -> _Changes:
        motion, derivative = self._motion(weights)
        jacobian = total(self._boundary.derivatives.T * derivative @ self._basis)
        return _Changes(self.predicted(motion) / self._scales, jacobian / self._scales[:, None])

    def _solve(self, targets: np.ndarray) -> np.ndarray:
        """The unknowns are the weights, and then by how much each target is missed."""
        count, known = len(self._scales), dict[bytes, _Changes]()

        def changes(x: np.ndarray) -> _Changes:
            if (key := x[:count].tobytes()) not in known:
                known[key] = self._changes(WORLD.bcast(x[:count]))
            return known[key]

        def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
            (values, jacobian), weights, missed = changes(x), x[:count], x[count:]
            value = values[0] + _DRAG * weights @ weights / 2 + _PRICE * missed.sum()
            return value, np.append(jacobian[0] + _DRAG * weights, np.full(len(missed), _PRICE))

        slack = {
            "type": "ineq",
            "fun": lambda x: targets + x[count:] - changes(x).values[1:],
            "jac": lambda x: np.hstack([-changes(x).jacobian[1:], np.eye(count - 1)]),
        }
        start = self._start.copy()
        start[count:] = np.maximum(changes(start).values[1:] - targets, 0)
        bounds = [(-10, 10)] * count + [(0, None)] * (count - 1)
        options = {"maxiter": 100, "ftol": 1e-11}
        found = minimize(
            cost, start, jac=True, method="SLSQP", bounds=bounds, constraints=slack, options=options
        )
        return np.asarray(found.x)
