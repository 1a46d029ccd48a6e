"""The peak von Mises stress of all cells and load cases, relaxed so that void has none."""

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution, computed
from bucklex.case.combinations import has_imposed_strain
from bucklex.responses.compliance import Compliance
from bucklex.responses.response import Aggregation, Evaluation, Response, ties_with, zero
from bucklex.responses.volume import Volume
from bucklex.runtime.parallel import global_max, global_min, global_sum

# Of the root mean square stress. The rest allows for pressure, which von Mises's stress ignores.
_LEAST_PEAK = 0.5
_FAR = 1.25  # From a limit.
_NO_VOLUME = 1e-6


class PeakStress(Response):
    def value(self, solution: Solution) -> float | NotComputed:
        stresses = solution.von_mises
        if stresses is NOT_COMPUTED:
            return NOT_COMPUTED
        peak = global_max(stresses)
        # Void has no stress, even where it is all that carries the load.
        is_limited = any(stage.max_stress for stage in solution.model.case.optimize)
        return max(peak, _LEAST_PEAK * _mean_stress(solution)) if is_limited else peak

    def gradient(self, solution: Solution) -> np.ndarray:
        stresses = computed(solution.von_mises)
        tied = ties_with(stresses, peak := global_max(stresses))
        return _gradient_of_squares(solution, tied / global_sum(tied), 2 * peak or np.inf)

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The p-norm, sum(stress^p)^(1/p)."""
        stresses, exponent = computed(solution.von_mises), aggregation.stress_norm
        if not (peak := global_max(stresses)):
            return zero(solution)
        norm = peak * global_sum((stresses / peak) ** exponent) ** (1 / exponent)
        weights = (stresses / norm) ** (exponent - 2)
        return Evaluation(norm, _gradient_of_squares(solution, weights, 2 * norm))

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """The norm gives the direction, and is rescaled so that the true peak meets a limit."""
        norm, gradient = self(solution, aggregation)
        peak = global_max(computed(solution.von_mises))
        return Evaluation(peak, gradient * peak / (norm or 1))

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """The limit on the peak, or on the mean stress if the design is far too soft.

        Such a design has to stiffen as a whole: near void, the stress's gradient points at void.
        """
        ratio = global_max(computed(solution.von_mises)) / limit
        mean = _mean_stress(solution) / limit
        if not is_upper or mean * (1 if ratio > _FAR else _LEAST_PEAK) <= 1:
            (plain,) = super().constraints(solution, aggregation, limit, is_upper)
            if ratio <= 2 or not is_upper:
                return [plain]
            # The stress of grey goes with a high power of its density, which would halt the steps.
            return [Evaluation(1 + 2 * float(np.log(ratio / 2)), plain.gradient * 2 / ratio)]
        compliance, volume = Compliance(), Volume()
        gradient = compliance.gradient(solution) / solution.compliance
        gradient -= volume.gradient(solution) / max(volume.value(solution), _NO_VOLUME)
        return [Evaluation(float(np.log(mean)), gradient / 2)]


def _mean_stress(solution: Solution) -> float:
    """The root mean square with which the material stores the loads' work, or 0 if unknown."""
    model, case = solution.design_model, solution.model.case
    has_other_stores = model.conditions.spring or case.needs or not model.sections.is_isotropic
    if has_other_stores or has_imposed_strain(case):
        return 0.0
    whole = global_sum(model.measures * model.sections.thickness)
    volume = whole * max(Volume().value(solution), _NO_VOLUME)
    work = solution.compliance / len(solution.load_cases)
    return float(np.sqrt(work * global_min(model.sections.young) / volume))


def _gradient_of_squares(solution: Solution, weights: np.ndarray, scale: float) -> np.ndarray:
    return solution.total_sensitivity(partial_of_squares(solution, weights, scale))


def partial_of_squares(solution: Solution, weights: np.ndarray, scale: float) -> np.ndarray:
    """The sensitivity of sum(weights stress^2) / scale. Each load case has a row of weights."""
    parts, weights = [], weights * solution.model.stress_weights**2
    for case, row in zip(solution.load_cases, weights, strict=True):
        stress = solution.discretization.stress(case.name)
        partials = stress.partials(solution.design, case.displacement, row, scale)
        parts.append(solution.statics.sensitivity(partials, case))
    return np.asarray(np.sum(parts, axis=0))
