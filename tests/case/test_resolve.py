"""The defaults that depend on the mesh. The expected values are those of docs/case-keys.md."""

from dataclasses import replace

import pytest

import bucklex
from bucklex.case.facts import Facts
from bucklex.case.reader import case_tables
from bucklex.case.resolve import resolve, resolve_applied, resolve_stage
from bucklex.case.schema import variant
from bucklex.case.tables.stage import Stage
from cases import column, model_of

pytestmark = pytest.mark.quick

PLANE = Facts(
    dimension=2,
    cell_dimension=2,
    is_simplex=False,
    is_flat=True,
    is_voxels=False,
    has_ties=False,
    cells=450,
    nodes=496,
    edge=0.1,
    cell_size=0.1,
    solid_mass=8.0,
    file_element=None,
    file_plane=None,
    is_split=False,
    quadratic_fits=True,
    quadratic_is_quick=True,
    extension_names=(),
    extension_material=None,
)
SOLID = {"dimension": 3, "cell_dimension": 3, "is_flat": False}
SHELL = {"dimension": 3}
TRIANGLES = {"is_simplex": True}
RUBBER = {"young": 1.0, "poisson": 0.499}
STEP = {"mesh": {"file": "part.step"}}
STAGE = {"objective": "compliance", "max_volume": 0.5}
ISOTROPIC = {"young": 1.0, "poisson": 0.3}
ANISOTROPIC = {"stiffness": [[2, 1, 0], [1, 2, 0], [0, 0, 1]]}


def resolved(tables, **facts):
    box = {"mesh": {"size": [2.0, 1.0], "cells": [30, 15]}}
    return resolve(bucklex.Case(**column(**box | tables)), replace(PLANE, **facts))


@pytest.mark.parametrize(
    ("tables", "facts", "element"),
    [
        ({}, {}, "incompatible"),
        ({}, SHELL, "shell"),
        ({}, SOLID, "incompatible"),
        ({}, TRIANGLES, "quadratic"),
        ({}, {"extension_material": "law"}, "quadratic"),
        ({"nonlinear": {}}, SOLID, "quadratic"),
        ({"nonlinear": {}, "optimize": STAGE}, SOLID, "quadratic"),
        ({"nonlinear": {}, "optimize": STAGE}, SOLID | {"quadratic_is_quick": False}, "linear"),
        ({"optimize": STAGE}, TRIANGLES, "linear"),
        ({"optimize": STAGE, "part": {"check": False}}, TRIANGLES, "quadratic"),
        ({"optimize": STAGE, "material": RUBBER}, TRIANGLES, "linear"),
        ({"optimize": STAGE, "material": RUBBER | {"plane": "strain"}}, TRIANGLES, "quadratic"),
        (STEP, SOLID | {"is_simplex": True}, "quadratic"),
        (STEP, SOLID | {"is_simplex": True, "quadratic_fits": False}, "linear"),
        (STEP | {"optimize": STAGE}, SOLID | {"is_voxels": True}, "incompatible"),
        (STEP, SOLID | {"is_voxels": True, "extension_names": ("heat",)}, "incompatible"),
        (STEP, SOLID | {"is_voxels": True, "extension_material": "law"}, "linear"),
        ({"mesh": STEP["mesh"] | {"element": "linear"}}, SOLID, "linear"),
    ],
)
def test_the_element_suits_the_mesh(tables, facts, element):
    assert resolved(tables, **facts).mesh.element == element


@pytest.mark.parametrize(
    ("tables", "facts", "is_checked"),
    [
        ({}, {}, False),
        ({"units": "mm"}, {}, True),
        ({"units": "mm"}, {"file_plane": "strain"}, False),
        ({"material": ISOTROPIC | {"thickness": 1}}, {}, True),
        ({"material": ANISOTROPIC | {"thickness": 1}}, {}, False),
        ({"material": ANISOTROPIC, "units": "mm"}, {}, True),
    ],
)
def test_a_sheet_is_checked_out_of_its_plane(tables, facts, is_checked):
    assert resolved(tables, **facts).buckling.out_of_plane is is_checked


def test_a_stage_takes_the_last_stated_radius_and_the_volume_of_its_mass():
    stages = [STAGE, STAGE | {"min_size": 0.3, "penalty": 4}, STAGE | {"max_mass": 2}]
    case = resolved({"optimize": stages, "material": ISOTROPIC | {"density": 4}})
    assert [stage.filter_radius for stage in case.optimize] == [0.25, 0.3, 0.3]
    assert [stage.stress_penalty.start for stage in case.optimize] == [3, 4, 3]
    assert [stage.max_volume for stage in case.optimize] == [0.5, 0.5, 0.25]
    in_code = Stage(**STAGE, idealized=True, widen=1)
    assert resolve_stage(in_code, case, PLANE.cell_size) == case.optimize[0]


@pytest.mark.parametrize("facts", [{}, SHELL, SOLID | {"is_voxels": True}, {"has_ties": True}])
def test_a_resolved_case_and_its_stored_tables_resolve_to_themselves(facts):
    case = resolved(STEP | {"optimize": [STAGE, STAGE | {"beta": 4}]}, **facts)
    for again in (case, bucklex.Case(**case_tables(case))):
        assert resolve(again, replace(PLANE, **facts)) == case


def test_a_flat_shell_gets_its_vectors_in_3d():
    loads = [{"where": {"x": 2}, "force": [1, 2]}, {"where": {"x": 2}, "moment": 3}]
    force, moment = resolved({"load": loads}, **SHELL).load
    assert (force.force, moment.moment) == ((1, 2, 0), (0, 0, 3))


def test_only_a_pressure_that_does_not_say_takes_the_default_of_follow():
    pressure = {"where": {"x": 2}, "pressure": 1}
    case = resolved({"load": [*column()["load"], pressure, pressure | {"follow": False}]})
    case = resolve_applied(case, [False, True, True], "multigrid", has_grids=False)
    assert [load.follow for load in case.load] == [None, True, False]
    assert (case.solver.linear, case.buckling.solver) == ("multigrid", "block")


def test_a_variant_keeps_the_other_keys_and_is_validated():
    case = bucklex.Case(**column())
    assert variant(case, buckling={"solver": "block"}).buckling.modes == case.buckling.modes
    with pytest.raises(bucklex.InputError, match="a stage needs load factors"):
        variant(case, buckling={"modes": 0}, optimize=STAGE | {"min_load_factor": 1})


@pytest.mark.parallel
def test_a_model_has_the_defaults_of_its_mesh():
    case = model_of(column((10, 5), optimize=STAGE)).case
    assert (case.optimize[0].filter_radius, case.part.cell_size) == (0.5, 0.4)
    assert (case.solver.linear, case.material.plane) == ("direct", "stress")
