"""Sections and layouts of solids, sheets and shells. Expected values are volumes of boxes."""

import numpy as np
import pytest

from bucklex.model.derived import DerivedModel, refined
from bucklex.runtime.parallel import from_root, global_max, global_sum
from cases import model_of

pytestmark = [pytest.mark.parallel, pytest.mark.quick]

STEEL = {"young": 5.0, "poisson": 0.3, "density": 3.0}
SHEET = {"size": [4, 2], "cells": [4, 2]}


def plate(mesh=SHEET, thickness=0.5, **tables):
    """A plate of 4 x 2, whose weight is its only load."""
    is_flat = len(mesh["size"]) == 2 and "element" not in mesh
    return {
        "mesh": mesh,
        "material": STEEL | ({"thickness": thickness} if len(mesh["size"]) == 2 else {}),
        "support": [{"where": {"x": 0}}],
        "load": [{"gravity": [-1.0, 0] if is_flat else [-1.0, 0, 0]}],
    } | tables


@pytest.mark.parametrize(
    "mesh", [SHEET, SHEET | {"element": "shell"}, {"size": [4, 2, 0.5], "cells": [4, 2, 1]}]
)
def test_a_plate_has_the_same_mass_and_moduli_as_any_kind_of_cell(mesh):
    model = model_of(plate(mesh, region=[{"where": {"x": [0, 1]}, "young": 9.0}]))
    assert global_sum(model.masses) == pytest.approx(4 * 2 * 0.5 * 3)
    mean = global_sum(model.volume_fractions * model.sections.young)
    assert mean == pytest.approx(9 / 4 + 5 * 3 / 4)


def test_a_finer_shell_inherits_the_thickness_of_each_cell():
    thick = {"where": {"x": [0, 1]}, "thickness": 1.5}
    model = model_of(plate(SHEET | {"element": "shell"}, region=[thick]))
    finer = DerivedModel(model, lambda layout: refined(layout, 2)[0])
    x = finer.cell_values(lambda: finer.layout.mesh.midpoints[:, 0])
    assert global_max(np.abs(finer.sections.thickness - np.where(x < 1, 1.5, 0.5))) == 0
    assert from_root(lambda: finer.layout.volumes.sum()) == pytest.approx(2 * 1.5 + 6 * 0.5)


@pytest.mark.parametrize(
    "change",
    [
        {"thickness": 0.6},
        {"support": [{"where": {"x": 4}}]},
        {"load": [{"gravity": [-1.0, 0], "where": {"x": [0, 2]}}]},
        {"spring": [{"where": {"x": 4}, "stiffness": [1.0, 1.0]}]},
        {"region": [{"where": {"x": [0, 1]}, "young": 9.0}]},
    ],
)
def test_the_fingerprint_changes_with_the_sections_and_with_what_is_selected(change):
    def fingerprint(tables):
        model = model_of(tables)
        return from_root(lambda: model.layout.fingerprint)

    assert fingerprint(plate()) == fingerprint(plate()) != fingerprint(plate(**change))
