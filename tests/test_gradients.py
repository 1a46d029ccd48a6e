"""Taylor tests of every response, through the filter and the projection."""

import numpy as np
import pytest

from bucklex.analysis.response import Effort, Response
from bucklex.optimize.taylor import gradient_order, taylor_order
from bucklex.runtime.parallel import global_sum
from cases import CUBIC, analysis_of, bar, column, set_density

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
    "unscaled KS": column((14, 7), optimize=STAGE | {"ks": 160, "ks_scaled": False}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("response", ["volume", "compliance", "buckling"])
def test_second_order(name, response):
    with analysis_of(CASES[name]) as analysis:
        order = gradient_order(response, analysis, analysis.model.case.optimize[0])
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
    with analysis_of(tables) as analysis:
        set_density(analysis, 0.7)
        first, second = analysis.tight_modes().factors
        assert first == pytest.approx(second, rel=1e-9)
        uniform = np.full(len(analysis.density), 0.7)
        order = gradient_order("buckling", analysis, analysis.model.case.optimize[0], uniform)
    assert order == pytest.approx(2, abs=0.1)


def test_a_wrong_gradient_is_seen():
    def cubes(x):
        return Response(global_sum(x**3), 3.1 * x**2)

    assert taylor_order(cubes, np.ones(3), np.ones(3)) < 1.2


@pytest.mark.parametrize("mode", [0, 2])
def test_each_modes_own_gradient(mode):
    with analysis_of(CASES["2D"]) as analysis:

        def inverse_factor(density):
            analysis.update(density, CUBIC)
            return analysis.stability.each(Effort(1e-7, check=True))[mode]

        cells = analysis.model.cells.indices
        order = taylor_order(inverse_factor, 0.6 + 0.2 * np.sin(cells), np.cos(3.0 * cells))
    assert order == pytest.approx(2, abs=0.1)
