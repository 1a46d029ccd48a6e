"""Filter, projection and continuation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bucklex.case.tables.schedule import Schedule
from bucklex.design.continuation import scheduled
from bucklex.design.filters.choice import make_filter
from bucklex.design.level_set.signed_distance import fractions, redistanced
from bucklex.design.mapping import DensityMap, project
from bucklex.runtime.parallel import global_sum
from cases import bar, model_of

STAGE = {"objective": "compliance", "max_volume": 0.3}


def hat(radius, spacing):
    grids = np.ix_(*(np.arange(-8, 9) * h for h in spacing))
    weights = np.maximum(0, radius - np.sqrt(sum(grid**2 for grid in grids)))
    return weights / weights.sum()


@pytest.mark.quick
@pytest.mark.parallel
@pytest.mark.parametrize("void_edges", [False, True])
@pytest.mark.parametrize(("size", "cells"), [([2, 1], [10, 4]), ([2, 1, 0.4], [7, 4, 2])])
def test_filter_is_the_convolution_with_a_hat(size, cells, void_edges):
    """Independent: SciPy's direct sum on an array that NumPy has padded."""
    stage = STAGE | {"filter_radius": 0.65, "filter_edges": "void" if void_edges else "mirror"}
    model = model_of(bar(size, cells, optimize=stage))
    x, y = np.random.default_rng(0).random((2, *cells))
    padded = np.pad(x, 8, mode="symmetric")
    if void_edges:  # Material goes on only beyond the cells of the clamped and the loaded end.
        anchored = np.zeros(cells, dtype=bool)
        anchored[[0, -1]] = True
        padded *= np.pad(np.ones(cells, dtype=bool), 8) | np.pad(anchored, 8, mode="edge")
    expected = ndimage.correlate(padded, hat(0.65, model.grid.spacing))[
        (slice(8, -8),) * len(cells)
    ]

    smooth, owned = make_filter(model, model.case.optimize[0]), model.cells.indices
    np.testing.assert_allclose(smooth.apply(x.ravel()[owned]), expected.ravel()[owned], atol=1e-14)
    backward = global_sum(x.ravel()[owned] * smooth.transpose(y.ravel()[owned]))
    assert backward == pytest.approx((expected * y).sum(), rel=1e-13)
    smooth.close()


@pytest.mark.parallel
def test_the_volume_preserving_projection_preserves_volume():
    stage = STAGE | {"preserve_volume": True}
    model = model_of(bar([2, 1], [20, 10], optimize=stage))
    mapping = DensityMap(model, model.case.optimize[0])
    x = np.random.default_rng(1).random(200) ** 3
    density = mapping.design(x[model.cells.indices], beta=20).density
    assert global_sum(density) == pytest.approx(x.sum(), rel=1e-10)
    mapping.close()


@given(st.floats(0.1, 500), st.floats(0.01, 0.99))
def test_projection_rises_from_zero_to_one(beta, eta):
    projected = project(np.linspace(0, 1, 50), beta, eta)
    assert projected[[0, -1]] == pytest.approx([0, 1])
    assert (np.diff(projected) >= 0).all()


@pytest.mark.quick
def test_the_schedule_of_the_2021_paper():
    """Its rule: at the end of every 25th iteration from the 400th on, add 2, up to 24."""
    schedule, beta = Schedule(start=6, end=24, step=2, every=25, after=400), 6
    for iteration in range(1, 751):
        assert scheduled(schedule, iteration) == beta
        beta += 2 * (iteration >= 400 and iteration % 25 == 0 and beta < 24)


def test_a_multiplied_schedule_stops_at_its_end():
    schedule = Schedule(start=1, end=6, factor=2, every=2)
    values = [scheduled(schedule, iteration) for iteration in (1, 2, 3, 5, 7, 10**9)]
    assert values == pytest.approx([1, 1, 2, 4, 6, 6])


@pytest.mark.quick
def test_a_distorted_field_becomes_the_distance_to_its_boundary():
    """Geometry: the distance to a plane across x. The field is distorted away from it."""
    distance = np.broadcast_to(np.arange(8.0)[:, None] - 3.25, (8, 4))
    distorted = np.where(np.abs(distance) > 2, 5 * distance, distance)
    assert redistanced(distorted, np.ones(2)) == pytest.approx(distance.clip(-3, 3))
    assert fractions(distance, np.ones(2))[:, 0] == pytest.approx([0, 0, 0, 0.75, 1, 1, 1])
