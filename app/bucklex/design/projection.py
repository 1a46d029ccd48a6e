"""The Heaviside projection: a smooth step that pushes a filtered density towards 0 and 1."""

import numpy as np


def project(x: np.ndarray, beta: float, eta: float) -> np.ndarray:
    """(tanh(beta eta) + tanh(beta (x - eta))) / (tanh(beta eta) + tanh(beta (1 - eta)))."""
    return np.asarray((np.tanh(beta * eta) + np.tanh(beta * (x - eta))) / _span(beta, eta))


def projection_derivative(x: np.ndarray, beta: float, eta: float) -> np.ndarray:
    """The derivative by x."""
    return np.asarray(beta * (1 - np.tanh(beta * (x - eta)) ** 2) / _span(beta, eta))


def threshold_derivative(x: np.ndarray, beta: float, eta: float) -> np.ndarray:
    """The derivative by eta."""
    at_zero, at_one = projection_derivative(np.array([0.0, 1.0]), beta, eta)
    return np.asarray(
        at_zero - projection_derivative(x, beta, eta) - project(x, beta, eta) * (at_zero - at_one)
    )


def _span(beta: float, eta: float) -> float:
    return float(np.tanh(beta * eta) + np.tanh(beta * (1 - eta)))
