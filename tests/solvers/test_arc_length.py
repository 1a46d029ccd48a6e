"""The arc-length method and its critical points, on springs whose paths have closed forms."""

import numpy as np
import pytest

from bucklex.solvers.nonlinear.arc_length import ArcLength, Attempt
from bucklex.solvers.nonlinear.elastic_steps import ElasticSteps, loss_of_stability

pytestmark = pytest.mark.quick


class Truss:
    """Mises's shallow truss, of the energy (z^2 - rise^2)^2 / 4 at the height z = rise - u[0].

    Its apex can also sway by u[1], against a stiffness of `sway` - u[0].
    """

    def __init__(self, rise=1.0, sway=10.0):
        self.rise, self.sway = rise, sway

    def residual(self, u, factor):
        z = self.rise - u[0]
        force = z * (self.rise**2 - z**2) - u[1] ** 2 / 2
        return np.array([factor - force, (u[0] - self.sway) * u[1]])

    def load(self, u, factor):
        return np.array([1.0, 0.0])

    def factorize(self, u, factor):
        along = 3 * (self.rise - u[0]) ** 2 - self.rise**2
        self._tangent = np.array([[along, -u[1]], [-u[1], self.sway - u[0]]])
        return int((np.linalg.eigvalsh(self._tangent) < 0).sum())

    def solve_factorized(self, loads):
        return np.linalg.solve(self._tangent, loads)


def steps_of(truss, control=None, attempts=200):
    arc = ArcLength(truss, np.ones(2), 1.0, is_serial=True)
    return arc.follow(np.zeros(2), control or ElasticSteps(), attempts)


def critical_point(truss):
    return next(loss_of_stability(old, new) for old, new in steps_of(truss) if new.unstable_modes)


def test_a_snap_is_followed_over_its_peak_and_through_its_trough():
    """Theory: the load is z (1 - z^2), which is unstable for z^2 < 1/3."""
    points = [new for _, new in steps_of(Truss(), attempts=80)]
    z, factors = 1 - np.array([p.u[0] for p in points]), np.array([p.factor for p in points])
    assert factors == pytest.approx(z * (1 - z**2), abs=1e-4)
    assert [point.unstable_modes for point in points] == (z**2 < 1 / 3).tolist()
    assert factors.min() == pytest.approx(-2 / 27**0.5, rel=2e-3) and z[-1] < -1


def test_a_limit_point_has_what_its_derivative_needs():
    """Theory: the peak is 2 rise^3 / sqrt(27), whose derivative by the rise is 3 / rise of it."""
    found, step = critical_point(Truss()), 1e-6
    assert (found.kind, found.load_factor) == ("limit point", pytest.approx(2 / 27**0.5, rel=2e-3))
    state = found.state, found.load_factor
    change = (Truss(1 + step).residual(*state) - Truss().residual(*state)) / step
    derivative = -found.mode @ change / (found.mode @ Truss().load(*state))
    assert derivative == pytest.approx(3 * found.load_factor, rel=0.02)


def test_a_bifurcation_is_told_from_a_limit_point():
    """Theory: it sways at u = 0.2, where the load is 0.8 (1 - 0.8^2)."""
    found = critical_point(Truss(sway=0.2))
    assert (found.kind, found.mode) == ("bifurcation", None)
    assert found.load_factor == pytest.approx(0.288, abs=0.005) and found.state[0] < 0.2


def test_a_step_that_fails_and_is_not_retried_is_the_last():
    class Brittle(Truss):
        def residual(self, u, factor):
            return super().residual(u, factor) if u[0] < 0.1 else np.full(2, np.nan)

    class EvenSteps:
        def attempt_from(self, point):
            return Attempt(0.05)

        def retry(self, old, new, length):
            return None

    *converged, (last, failed) = steps_of(Brittle(), EvenSteps())
    assert failed is None and last is converged[-1][1] and 0.05 < last.u[0] < 0.1
