"""The band of a finishing pass and its stage. Expected values are counted on the grid."""

import numpy as np
import pytest

import bucklex
from bucklex.model.build import stored_layout
from bucklex.model.resolve import resolve_on
from bucklex.part.improve.attempts import Pass
from bucklex.part.improve.finishing import band_of, finishing_case
from cases import bar

pytestmark = pytest.mark.quick


def band_around(is_solid, step, **tables):
    stage = {"objective": "compliance", "max_volume": 0.25}
    load = [{"where": {"x": 20, "y": [0, 2]}, "force": [-1, 0]}]
    load += tables.pop("more_loads", [])
    tables = bar([20, 10], [20, 10], optimize=stage, load=load, part={"refine": 1}, **tables)
    case = bucklex.Case(**tables)
    layout = stored_layout(case)
    density = 1.0 * is_solid(*layout.mesh.midpoints.T)
    return band_of(resolve_on(case, layout.mesh), layout, density, step)


def test_a_pass_works_on_three_layers_around_the_material_and_keeps_its_volume():
    step = Pass({"max_volume": 0.25, "max_compliance_ratio": 2}, [], is_long=True)
    band = band_around(lambda x, y: y < 2, step)
    assert band.fraction == pytest.approx(0.5) and band.layout.solid.sum() == 2
    (stage,) = finishing_case(band, step, "incompatible", 7.0, 50).optimize
    assert (stage.max_volume, stage.max_compliance) == pytest.approx((0.5, 14))
    assert (stage.iterations, stage.penalty.last, stage.beta.last) == (50, 5, 32)


def test_a_band_that_nothing_would_hold_is_the_whole_domain():
    band = band_around(lambda x, y: (y < 2) & (x > 10), Pass({}, [], is_long=True))
    assert np.all(band.cells)


PRELOAD = [{"where": {"x": 20}, "force": [0, 1], "preload": True}]


@pytest.mark.parametrize(
    ("tables", "modes"),
    [
        ({"nonlinear": {}}, 6),
        ({"more_loads": PRELOAD, "solver": {"linear": "multigrid"}}, 6),
        ({"more_loads": PRELOAD, "statics": {"inertia_relief": True}}, 0),
    ],
)
def test_a_strengthening_pass_gets_load_factors_wherever_the_case_can_have_them(tables, modes):
    step = Pass({"max_volume": 0.25, "min_load_factor": 1.5}, [], True, "strengthening")
    band = band_around(lambda x, y: y < 2, step, buckling={"modes": 0}, **tables)
    case = finishing_case(band, step, "linear", 7.0, 50)
    assert (case.buckling.modes, case.buckling.max_modes) == (modes, 24)
    assert case.optimize[0].min_load_factor == (1.5 if modes else None)
