"""An estimate of the ultimate load factor, which costs little more than the load factors."""

from typing import NamedTuple

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, NotComputed, Solution, computed
from bucklex.analysis.ultimate.imperfections import SLOPE
from bucklex.case.combinations import has_imposed_strain
from bucklex.errors import SolverError
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.response import Aggregation, Evaluation, Response, zero
from bucklex.responses.stress import partial_of_squares
from bucklex.runtime.parallel import global_max, global_sum

# This mean of the stress evens out peaks as yielding does. It gives a bar in tension its yield
# load, and a rectangular cantilever 1.6 times its first yield, where its plastic hinge has 1.5.
_EXPONENT = 10
_MARGIN = 1.06  # On a limit. It costs less than the correction of a part that just misses that.
_SECTION = 2 / 3**0.5  # A rectangle's area times its radius of gyration, over its plastic modulus.


class _Perry(NamedTuple):
    """1 / factor, and its derivatives by the logarithms of its two inputs."""

    inverse: float
    by_yield: float
    by_buckling: float


class UltimateEstimate(Response):
    """Perry's formula for a whole structure, from its plastic and its buckling load factor.

    With x, p and b the inverses of the three factors, (x - p) (x - b) = bow sqrt(p b) x.
    The bow is that of a rectangular column with the standard imperfection, which fails by a hinge.
    """

    needs_modes = is_an_estimate = True

    def value(self, solution: Solution) -> float | NotComputed:
        if solution.von_mises is NOT_COMPUTED:
            return NOT_COMPUTED
        factor = LoadFactor().value(solution)
        buckling = 0.0 if factor is NOT_COMPUTED else 1 / factor
        inverse = _perry(solution, _utilization(solution), buckling).inverse
        return 1 / inverse if inverse else np.inf

    def gradient(self, solution: Solution) -> np.ndarray:
        buckling, factor = zero(solution), LoadFactor().value(solution)
        if factor is not NOT_COMPUTED and np.isfinite(factor):
            buckling = Evaluation(1 / factor, -LoadFactor().gradient(solution) / factor**2)
        inverse, gradient = _inverse(solution, buckling, dilutes=True)
        return np.asarray(-gradient / inverse**2)

    def __call__(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """1 / factor, with the aggregate of the load factors in place of the lowest."""
        return _inverse(solution, _aggregate(solution, aggregation), dilutes=True)

    def objective(self, solution: Solution, aggregation: Aggregation) -> Evaluation:
        """It holds the volume in the mean fixed, or a hot spot would call for idle material."""
        inverse = _inverse(solution, _aggregate(solution, aggregation), dilutes=False)
        if not inverse.value:
            raise SolverError(
                "the design neither buckles nor yields under this load, so there is no ultimate "
                "load to raise. Add material.yield_stress, or choose another objective."
            )
        return inverse

    def constraints(
        self, solution: Solution, aggregation: Aggregation, limit: float, is_upper: bool
    ) -> list[Evaluation]:
        """The stress of grey goes with a high power of its density, so a miss counts by its log."""
        inverse, gradient = _inverse(solution, _aggregate(solution, aggregation), dilutes=False)
        if (ratio := inverse * limit * _MARGIN) > 1:
            return [Evaluation(float(np.log(ratio)), gradient / inverse)]
        return [Evaluation(ratio - 1, gradient * limit * _MARGIN)]


def _aggregate(solution: Solution, aggregation: Aggregation) -> Evaluation:
    has_modes = LoadFactor().value(solution) is not NOT_COMPUTED
    return LoadFactor()(solution, aggregation) if has_modes else zero(solution)


def _inverse(solution: Solution, buckling: Evaluation, *, dilutes: bool) -> Evaluation:
    utilization = _utilization(solution)
    perry, gradient = _perry(solution, utilization, buckling.value), zero(solution).gradient
    if utilization:
        gradient += perry.by_yield * _gradient_of_logarithm(solution, utilization, dilutes)
    if buckling.value:
        gradient += perry.by_buckling * buckling.gradient / buckling.value
    return Evaluation(perry.inverse, gradient)


def _perry(solution: Solution, p: float, b: float) -> _Perry:
    if not (p and b):
        return _Perry(p + b, p, b)
    modulus = solution.model.sections.young / _strengths(solution)
    coupling = SLOPE * _SECTION * np.sqrt(global_max(modulus) * p * b)
    total = p + b + coupling
    root = np.sqrt(total**2 - 4 * p * b)
    x = (total + root) / 2
    return _Perry(x, *((x * (each + coupling / 2) - p * b) / root for each in (p, b)))


def _strengths(solution: Solution) -> np.ndarray:
    """Yield relieves the stress of an imposed strain, so there the estimate is elastic."""
    model = solution.model
    if has_imposed_strain(model.case):
        return np.full(len(model.volumes), np.inf)
    return model.sections.by_cell(lambda material: material.yield_stress or np.inf)


def _material(solution: Solution) -> float:
    return global_sum(solution.model.volumes * solution.design.density)


def _utilization(solution: Solution) -> float:
    """The power mean of the stress over the yield stress, in the material of all load cases."""
    ratios = computed(solution.von_mises) / _strengths(solution)
    if not (peak := global_max(ratios)):
        return 0.0
    mean = global_sum(solution.model.volumes * (ratios / peak) ** _EXPONENT) / _material(solution)
    return float(peak * mean ** (1 / _EXPONENT))


def _gradient_of_logarithm(solution: Solution, utilization: float, dilutes: bool) -> np.ndarray:
    model, scales = solution.model, _strengths(solution) * utilization
    shares, ratios = model.volumes / _material(solution), computed(solution.von_mises) / scales
    partial = partial_of_squares(solution, shares * ratios ** (_EXPONENT - 2) / scales**2, 2)
    of_mean = model.size_gradient(shares * (ratios**_EXPONENT).sum(axis=0))
    of_mean -= dilutes * model.material_gradient(shares)
    partial[: model.design_size] += of_mean / _EXPONENT
    return solution.total_sensitivity(partial)
