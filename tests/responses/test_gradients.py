"""Taylor tests of every response, through the filter and the projection."""

import numpy as np
import pytest

from bucklex.analysis.solution import solve
from bucklex.optimize.taylor import taylor_order
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.registry import BUILT_IN
from bucklex.responses.response import Evaluation
from bucklex.runtime.parallel import global_sum
from cases import CUBIC, bar, column, discretized, order_of, solved

pytestmark = pytest.mark.parallel

STAGE = {"objective": "buckling", "max_volume": 0.5, "filter_radius": 0.3, "beta": 3}
KEPT = [
    {"where": {"x": [1.8, 2]}, "keep": "solid"},
    {"where": {"x": [0.5, 0.8], "y": [0, 0.3]}, "keep": "void"},
    {"where": {"x": [1, 1.4]}, "young": 3.0},
]
STRAIN = {"young": 70e9, "poisson": 0.33, "plane": "strain", "thickness": 0.01}
CASES = {
    "2D": column((14, 7), region=KEPT, optimize=STAGE),
    "plane strain": column((14, 7), material=STRAIN, optimize=STAGE),
    "3D": bar([2, 0.8, 0.6], [8, 4, 3], region=KEPT, optimize=STAGE),
    "quadratic": bar([2, 0.5], [8, 3], element="quadratic", optimize=STAGE),
    "void edges": column((14, 7), optimize=STAGE | {"filter_edges": "void", "eta": 0.4}),
    "preserved volume": column((14, 7), region=KEPT, optimize=STAGE | {"preserve_volume": True}),
    "two penalties": column((14, 7), optimize=STAGE | {"penalty": 2.5, "stress_penalty": 4}),
    "min_size": column((14, 7), region=KEPT, optimize=STAGE | {"min_size": 0.3}),
    "min_size in 3D": bar([2, 0.8, 0.6], [8, 4, 3], optimize=STAGE | {"min_size": 0.3}),
    "unscaled KS": column((14, 7), optimize=STAGE | {"ks": 160, "ks_scaled": False}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("response", ["volume", "compliance", "buckling"])
def test_second_order(name, response):
    with discretized(CASES[name]) as discretization:
        order = order_of(response, discretization)
    if (name, response) == ("preserved volume", "volume"):
        assert order == np.inf  # It is then the volume after the filter, which is linear.
    else:
        assert order == pytest.approx(2, abs=0.1)


def side_by_side_columns():
    tables = bar([4, 1.5], [16, 6], optimize=STAGE)
    # A clamped wall between two equal strips makes every factor double.
    return tables | {"support": [{"where": [{"x": 0}, {"y": 0.75}]}]}


@pytest.mark.parametrize(
    "tables", [bar([4, 1, 1], [8, 3, 3], optimize=STAGE), side_by_side_columns()]
)
def test_second_order_at_a_double_eigenvalue(tables):
    with discretized(tables) as discretization:
        first, second = solved(discretization, 0.7).modes.factors
        assert first == pytest.approx(second, rel=1e-9)
        uniform = np.full(len(discretization.model.volume_fractions), 0.7)
        order = order_of("buckling", discretization, uniform)
    assert order == pytest.approx(2, abs=0.1)


def test_a_wrong_gradient_is_seen():
    def cubes(x):
        return Evaluation(global_sum(x**3), 3.1 * x**2)

    assert taylor_order(cubes, np.ones(3), np.ones(3)) < 1.2


@pytest.mark.parametrize("mode", [0, 2])
def test_the_gradient_of_each_mode(mode):
    with discretized(CASES["2D"]) as discretization:

        def inverse_factor(density):
            return LoadFactor().each(solve(discretization, density, CUBIC))[mode]

        cells = discretization.model.cells.indices
        order = taylor_order(inverse_factor, 0.6 + 0.2 * np.sin(cells), np.cos(3.0 * cells))
    assert order == pytest.approx(2, abs=0.1)


@pytest.mark.quick
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_gradient_of_each_true_value(name):
    """They are the gradients that a Problem gives: of the lowest factor and the peak stress."""
    with discretized(CASES["2D"]) as discretization:

        def value(density):
            solution, response = solve(discretization, density, CUBIC), BUILT_IN[name]
            return Evaluation(response.value(solution), response.gradient(solution))

        cells = discretization.model.cells.indices
        order = taylor_order(value, 0.6 + 0.2 * np.sin(cells), np.cos(3.0 * cells))
    assert order == (np.inf if BUILT_IN[name].is_geometric else pytest.approx(2, abs=0.1))
