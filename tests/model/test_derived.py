"""Models derived from another, against a bar in tension, whose compliance is F^2 L / (E A)."""

from contextlib import closing

import numpy as np
import pytest

from bucklex.analysis.solution import solve
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.errors import Collapse, InputError
from bucklex.mesh.refinement import submesh
from bucklex.model.derived import DerivedModel, coarsened, on_part, refined, restricted
from bucklex.runtime.parallel import global_sum
from cases import model_of

pytestmark = pytest.mark.parallel

# Two halves in series, with moduli of 1 and 4, a section of 2 x 0.5 and a force of 1.
COMPLIANCE = 4 / 1 + 4 / 4
BAR = {
    "mesh": {"size": [8, 2], "cells": [8, 4]},
    "material": {"young": 1.0, "poisson": 0.0, "thickness": 0.5, "density": 3.0},
    "region": [{"where": {"x": [4, 8]}, "young": 4.0}],
    "support": [{"where": {"x": 0}}],
    "load": [{"where": {"x": 8}, "force": [1.0, 0]}],
    "buckling": {"modes": 0},
}


def compliance_of(model):
    with closing(discretize(model)) as discretization:
        return solve(discretization, np.ones(len(model.volumes)), NO_GREY).compliance


def lower_half(layout):
    return layout.mesh.midpoints[:, 1] < 1


def x_of_cells(model):
    return model.cell_values(lambda: model.layout.mesh.midpoints[:, 0])


@pytest.mark.parametrize(
    ("derive", "element", "cells"),
    [
        (lambda layout: layout, "quadratic", 32),
        pytest.param(lambda layout: refined(layout, 2)[0], None, 128, marks=pytest.mark.quick),
        (lambda layout: coarsened(layout, 2)[0], None, 8),
    ],
)
def test_other_cells_keep_the_conditions_and_the_sections(derive, element, cells):
    original = model_of(BAR)
    derived = DerivedModel(original, derive, element=element)
    assert (derived.cells.count, derived.element) == (cells, element or original.element)
    assert compliance_of(derived) == pytest.approx(COMPLIANCE)
    assert global_sum(derived.masses) == pytest.approx(8 * 2 * 0.5 * 3)


def test_springs_and_probes_without_material_are_left_out():
    probes = [{"name": "top", "where": {"x": 8, "y": 2}}, {"name": "low", "where": {"y": 0}}]
    spring = {"where": {"y": 2}, "stiffness": [1.0, 1.0]}
    original = model_of(BAR | {"probe": probes, "spring": [spring]})
    half = DerivedModel(original, lambda layout: restricted(layout, lower_half(layout)))
    assert list(half.probes) == ["low"] and not half.conditions.spring
    assert compliance_of(half.solved_as_slender(once=True)) == pytest.approx(2 * COMPLIANCE)


@pytest.mark.quick
def test_values_go_to_a_restricted_model_and_back():
    original = model_of(BAR)
    half = DerivedModel(original, lambda layout: restricted(layout, lower_half(layout)))
    assert half.cells_from_original(x_of_cells(original)) == pytest.approx(x_of_cells(half))
    points = original.node_coordinates
    extended = half.vectors_to_original(half.node_coordinates.reshape(-1, 1))
    assert extended.reshape(-1, 2) == pytest.approx(points * (points[:, 1:] < 1.1))


@pytest.mark.parametrize(
    ("first", "last", "cause"), [(0, 7, r"load\[1\] has no material"), (1, 8, "free")]
)
def test_cells_that_miss_a_load_or_a_support_are_refused(first, last, cause):
    def cells(layout):
        return (layout.mesh.midpoints[:, 0] > first) & (layout.mesh.midpoints[:, 0] < last)

    def part(layout):
        return on_part(layout, submesh(layout.mesh, cells(layout)).inherit_from(layout.mesh).mesh)

    original = model_of(BAR)
    with pytest.raises(InputError, match=cause):
        DerivedModel(original, lambda layout: restricted(layout, cells(layout)))
    with pytest.raises(Collapse, match=cause):
        DerivedModel(original, part)
