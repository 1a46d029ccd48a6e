"""Design variables to physical density, and gradients back."""

import numpy as np
from scipy.optimize import brentq

from bucklex.case.stage import Stage
from bucklex.design.filters import make_filter
from bucklex.design.projection import project, slope, threshold_slope
from bucklex.model.model import Model
from bucklex.runtime.parallel import global_sum


class DensityMap:
    """Filter, then project. Kept cells take part in the filter, and come out unchanged."""

    def __init__(self, model: Model, stage: Stage) -> None:
        self._model, self._stage = model, stage
        self._filter = make_filter(model, stage)
        self._shares = model.shares * model.designable

    def density(self, variables: np.ndarray, beta: float) -> np.ndarray:
        filtered = np.clip(self._filter.apply(self._model.with_kept_regions(variables)), 0, 1)
        eta = self._stage.eta
        if self._stage.preserve_volume:
            eta = self._preserving_threshold(filtered, beta)
            self._by_threshold = threshold_slope(filtered, beta, eta) * self._model.designable
        self._slope = slope(filtered, beta, eta)
        return self._model.with_kept_regions(np.clip(project(filtered, beta, eta), 0, 1))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """From a gradient by the density last computed, to one by its variables."""
        by_filtered = gradient * self._slope
        if self._stage.preserve_volume:
            # The threshold moves with the design. On pure 0 and 1 it has no effect at all.
            volume_by_threshold = global_sum(self._shares * self._by_threshold)
            if abs(volume_by_threshold) > 1e-12:
                ratio = global_sum(gradient * self._by_threshold) / volume_by_threshold
                by_filtered += ratio * self._shares * (1 - self._slope)
            else:
                by_filtered = gradient
        designable = self._model.designable
        return self._filter.transpose(by_filtered * designable) * designable

    def close(self) -> None:
        self._filter.close()

    def _preserving_threshold(self, filtered: np.ndarray, beta: float) -> float:
        def gain(eta: float) -> float:
            return global_sum(self._shares * (project(filtered, beta, eta) - filtered))

        if gain(0) < 1e-12 or gain(1) > -1e-12:
            return self._stage.eta
        return float(brentq(gain, 0, 1, xtol=1e-14))
