"""Exported decks, solved by CalculiX: the expected values are that independent solver's."""

import shutil

import numpy as np
import pytest
import pyvista

import calculix
from cases import FEW_STEPS, bar, column, export, run

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")

STEEL = {"young": 210e3, "poisson": 0.3, "density": 7.85e-9, "expansion": 1.2e-5}
PUSH = {"where": {"x": 40}, "force": [-2000, 0, 0]}
SHEAR = {"where": {"x": 40}, "force": [-500, 300, 0]}
WALL = {"where": {"x": 0}}
ANISOTROPIC = {
    2: [[2e5, 5e4, 2e4], [5e4, 1e5, 1e4], [2e4, 1e4, 6e4]],
    3: (1e5 * np.diag([2, 1.5, 1, 0.4, 0.5, 0.6]) + 2e3 * np.add.outer(*[range(6)] * 2)).tolist(),
}
CASES = {
    "load cases": {"load": [PUSH | {"case": "a"}, SHEAR | {"case": "b"}]},
    "preload": {"load": [PUSH, PUSH | {"force": [-900, 0, 0], "preload": True}]},
    "gravity": {"load": [{"gravity": [-4e8, 0, 0], "where": {"x": [20, 40]}}, PUSH]},
    "temperature": {
        "load": [{"temperature": 90, "where": {"x": [0, 20]}}],
        "support": [WALL, {"where": {"x": 40}}],
    },
    "hot preload": {
        "load": [{"temperature": 90, "preload": True}, PUSH | {"where": {"x": [16, 24], "y": 4}}],
        "support": [WALL, {"where": {"x": 40}}],
    },
    "springs": {
        "load": [SHEAR],
        "spring": [
            {"where": {"x": 40}, "stiffness": [0, 300, 300]},
            {"where": {"y": 0}, "foundation": [1, 2, 0]},
        ],
    },
    "moved support": {
        "load": [],
        "support": [WALL, {"where": {"x": 40}, "displacement": [-0.1, 0, 0]}],
    },
    "pressure": {"load": [{"where": {"x": 40}, "pressure": 100}]},
    "plane strain": {"load": [PUSH], "material": STEEL | {"plane": "strain"}},
    "anisotropic": {"load": [PUSH], "material": {"stiffness": ANISOTROPIC}},
}


def in_dimension(value, dimension, key=""):
    if key == "stiffness" and isinstance(value, dict):
        return value[dimension]
    if isinstance(value, dict):
        return {name: in_dimension(entry, dimension, name) for name, entry in value.items()}
    if key in ("force", "gravity", "displacement", "stiffness", "foundation"):
        return value[:dimension]
    return [in_dimension(v, dimension) for v in value] if isinstance(value, list) else value


def solid_bar(tmp_path, dimension, tables):
    """A run whose part is the whole bar. In 2D it is thicker than it is high."""
    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1}
    tables = in_dimension({"material": STEEL, "optimize": stage} | tables, dimension)
    tables["material"] |= {"thickness": 10} if dimension == 2 else {}
    size, cells = [40, 4, 6][:dimension], [20, 2, 3][:dimension]
    return run(bar(size, cells, part={"rounds": 0}) | tables, tmp_path)


HEATED = ("temperature", "hot preload")
PAIRS = [(name, d) for name in CASES for d in (2, 3) if (name, d) != ("plane strain", 3)]


@pytest.mark.long
@pytest.mark.parametrize(("name", "dimension"), [pair for pair in PAIRS if pair[0] not in HEATED])
def test_a_deck_has_the_parts_load_factors(tmp_path, name, dimension):
    result = solid_bar(tmp_path, dimension, CASES[name])
    part = result.summary["part"]
    ours = [case["load_factors"][0] for case in part.get("cases", {"": part}).values()]
    assert calculix.lowest_factors(export(result, "part.inp")) == pytest.approx(ours, rel=5e-3)


@pytest.mark.parametrize("name", ["load cases", "gravity", "moved support", "springs", *HEATED])
def test_static_steps_have_the_parts_displacements(tmp_path, name):
    result = solid_bar(tmp_path, 2, CASES[name] | {"buckling": {"modes": 0}})
    fields = pyvista.read(tmp_path / "part.vtu")
    steps = calculix.displacements(export(result, "part.inp"))
    for key, theirs in zip(["displacement", "displacement_2"], steps, strict=False):
        size = np.abs(theirs).max()
        np.testing.assert_allclose(fields[key], theirs[: fields.n_points], atol=2e-3 * size)


@pytest.mark.long
@pytest.mark.parametrize("dimension", [2, 3])
def test_large_deflection_is_a_step_with_nlgeom(tmp_path, dimension):
    """P L^2 / EI is 1, at which the linear compliance is a tenth too high."""
    load = [{"where": {"x": 40}, "force": [0, -700 * (10, 6)[dimension - 2], 0]}]
    solid_bar(tmp_path, dimension, {"load": load, "nonlinear": {}, "buckling": {"modes": 0}})
    ours, theirs = calculix.their_figure(tmp_path)
    assert ours == pytest.approx(theirs, rel=2e-3)


def test_a_heated_part_gets_static_steps_and_a_warning(tmp_path, log):
    deck = export(solid_bar(tmp_path, 3, CASES["temperature"]), "part.inp")
    assert "no linear buckling under a temperature" in log.text
    ours, (theirs,) = (
        pyvista.read(tmp_path / "part.vtu")["displacement"],
        calculix.displacements(deck),
    )
    np.testing.assert_allclose(ours, theirs[: len(ours)], atol=2e-3 * np.abs(ours).max())


@pytest.mark.long
@pytest.mark.parametrize("dimension", [2, 3])
def test_an_optimized_part_meets_its_limit_in_calculix_and_on_a_finer_mesh(tmp_path, dimension):
    stage = {"objective": "volume", "max_compliance_ratio": 3, "iterations": 60}
    stage |= {"beta": {"start": 2, "end": 16, "factor": 2, "every": 12}, "ks": 30}
    tables = column((48, 24), optimize=stage | {"min_load_factor": 3}, part=FEW_STEPS)
    if dimension == 3:
        load = {"where": {"x": 2, "y": [0.3, 0.7], "z": [0.3, 0.7]}, "force": [-1e-3, 0, 0]}
        tables |= {"mesh": {"size": [2, 1, 1], "cells": [12, 6, 6]}, "load": load}
        tables |= {
            "part": {"refine": 1, "shape_iterations": 0},
            "buckling": {"modes": 3, "max_modes": 3},
        }
    result = run(tables, tmp_path)
    part, (ours, theirs) = result.summary["part"], calculix.their_figure(tmp_path)
    assert result.feasible and part["certified"] and part["bodies"] == 1
    assert ours == pytest.approx(theirs, rel=0.02) and theirs > 3 * 0.999
    assert calculix.closed_volume(tmp_path / "part.stl") == pytest.approx(
        2 * part["volume_fraction"], rel=1e-5
    )
    finer = {"cell_size": part["cell_size"] * (1 / 2, 2 / 3)[dimension - 2], "rounds": 0}
    again = run(tables | {"part": tables["part"] | finer}, tmp_path, resume=True).summary["part"]
    assert again["cells"] > 1.5 * part["cells"]
    assert again["load_factors"][0] == pytest.approx(ours, rel=0.02)
