"""Design variables to physical density, and gradients back."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bucklex.case.tables.stage import Stage
from bucklex.design.filters.choice import make_filter
from bucklex.design.rules.rule import DistributedRule
from bucklex.design.rules.symmetry import cell_symmetry
from bucklex.model.model import Model
from bucklex.responses.response import Evaluation
from bucklex.runtime.parallel import global_sum

# What the filter leaves of an eroded core that keeps its member, if min_size is the radius.
_LEAST_CORE = 0.2
_SAFETY = 1.15  # On the erosion, as a faint core keeps a member that is a little too thin.
_THINNEST = 0.1  # Of a shell's given thickness, by default.


class Design(NamedTuple):
    density: np.ndarray  # The one to make.
    eroded: np.ndarray | None = None  # If given, the one to analyse.

    @property
    def analysed(self) -> np.ndarray:
        return self.density if self.eroded is None else self.eroded


class DensityMap:
    """A filter, a manufacturing rule if there is one, and then the Heaviside projection.

    Passive cells are filtered too, but stay. With `min_size` there are three projections. A
    member thinner than that vanishes from the eroded one, and is paid for in the dilated one. The
    load is carried by the eroded design, or with an opening by the material that is near it.
    """

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model, self._stage, self._widening = model, stage, 1
        self._filter, self.symmetric = make_filter(model, stage), cell_symmetry(model, stage)
        self._rule = DistributedRule(model, stage) if stage.rule else None
        self._fractions = model.volume_fractions * model.designable
        self._floor: np.ndarray | float = 0.0
        if stage.variable == "thickness" and model.is_shell:
            thinnest = stage.min_thickness or _THINNEST * model.sections.thickness
            self._floor = np.minimum(thinnest / model.sections.thickness, 1)
        self._erosion = ((stage.min_size or 0) / (2 * (stage.filter_radius or 1))) ** 2
        self._least_core = 0.0
        if stage.size_rule == "opening":
            self._erosion *= _SAFETY
            self._least_core = _LEAST_CORE * 2 * self._erosion**0.5

    def widen(self, widening: int) -> None:
        if widening != self._widening:
            self._filter.close()
            self._filter, self._widening = make_filter(self._model, self._stage, widening), widening

    def design(self, variables: np.ndarray, beta: float) -> Design:
        filtered = self._filter.apply(self.symmetric(self._model.with_passive_regions(variables)))
        if self._rule:
            filtered = self._rule.apply(self._model.with_passive_regions(filtered.clip(0, 1)))
        self._filtered, self._beta = np.clip(self.symmetric(filtered), 0, 1), beta
        self._eta = self._preserving_threshold() if self._stage.preserve_volume else self._stage.eta
        density = self._projected(self._eta)
        if not self._erosion:
            return Design(density)
        eroded = self._projected(self._eta + self._erosion)
        if not self._least_core:
            return Design(density, eroded)
        self._core = self._filter.apply(eroded) / self._least_core
        opened = density * -np.expm1(-(self._core**2))
        return Design(density, self._model.with_passive_regions(opened))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Turns a gradient by the density last analysed into one by its variables."""
        derivatives = projection_derivative(self._filtered, self._beta, self._eta + self._erosion)
        if self._least_core:
            gradient, lost = gradient * self._model.designable, np.exp(-(self._core**2))
            by_core = gradient * self._projected(self._eta) * lost * 2 * self._core
            by_eroded = self._filter.transpose(by_core / self._least_core)
            of_density = projection_derivative(self._filtered, self._beta, self._eta)
            by_density = gradient * (1 - lost)
            return self._through_filter(by_eroded * derivatives + by_density * of_density)
        if not self._stage.preserve_volume:
            return self._through_filter(gradient * derivatives)
        # The threshold moves with the design. On pure 0 and 1 it has no effect at all.
        at_zero, at_one = projection_derivative(np.array([0.0, 1.0]), self._beta, self._eta)
        projected = project(self._filtered, self._beta, self._eta)
        by_threshold = at_zero - derivatives - projected * (at_zero - at_one)
        by_threshold *= self._model.designable
        volume_by_threshold = global_sum(self._fractions * by_threshold)
        if abs(volume_by_threshold) <= 1e-12:
            return self._through_filter(gradient)
        ratio = global_sum(gradient * by_threshold) / volume_by_threshold
        through_threshold = ratio * self._fractions * (1 - derivatives)
        return self._through_filter(gradient * derivatives + through_threshold)

    def pull_back_volume(self, gradient: np.ndarray) -> np.ndarray:
        """Pulls back a volume's gradient. With `min_size` it is the dilated one's, rescaled."""
        if not self._erosion:
            return self.pull_back(gradient)
        volume = global_sum(self._model.volume_fractions * self._projected(self._eta))
        derivatives = projection_derivative(self._filtered, self._beta, self._eta - self._erosion)
        return self._through_filter(gradient * derivatives * volume / self.dilated_volume())

    def constraints(self) -> list[Evaluation]:
        """What the rule asks of the last design, with gradients by its variables."""
        found = self._rule.constraints() if self._rule else []
        return [Evaluation(value, self._before_filter(gradient)) for value, gradient in found]

    def dilated_volume(self) -> float:
        """The volume fraction of the last design, dilated."""
        return global_sum(self._model.volume_fractions * self._projected(self._eta - self._erosion))

    def close(self) -> None:
        self._filter.close()
        self.symmetric.close()

    def _projected(self, eta: float) -> np.ndarray:
        projected = np.clip(project(self._filtered, self._beta, eta), 0, 1)
        return self._model.with_passive_regions(self._floor + (1 - self._floor) * projected)

    def _through_filter(self, gradient: np.ndarray) -> np.ndarray:
        designable = self._model.designable
        gradient = self.symmetric(gradient * (1 - self._floor) * designable)
        if self._rule:
            gradient = self._rule.pull_back(gradient) * designable
        return self._before_filter(gradient)

    def _before_filter(self, gradient: np.ndarray) -> np.ndarray:
        return np.asarray(self.symmetric(self._filter.transpose(gradient)) * self._model.designable)

    def _preserving_threshold(self) -> float:
        def gain(eta: float) -> float:
            projected = project(self._filtered, self._beta, eta)
            return global_sum(self._fractions * (projected - self._filtered))

        if gain(0) < 1e-12 or gain(1) > -1e-12:
            return self._stage.eta
        return float(brentq(gain, 0, 1, xtol=1e-14))


def project(x: np.ndarray, beta: float, eta: float) -> np.ndarray:
    """The Heaviside projection: a smooth step at eta, which pushes a density towards 0 and 1."""
    return np.asarray((np.tanh(beta * eta) + np.tanh(beta * (x - eta))) / _span(beta, eta))


def projection_derivative(x: np.ndarray, beta: float, eta: float) -> np.ndarray:
    return np.asarray(beta * (1 - np.tanh(beta * (x - eta)) ** 2) / _span(beta, eta))


def _span(beta: float, eta: float) -> float:
    return float(np.tanh(beta * eta) + np.tanh(beta * (1 - eta)))
