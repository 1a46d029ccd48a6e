"""The part of a shell, its thickened surface and its deck, judged by geometry and by CalculiX."""

import shutil

import numpy as np
import pytest

import bucklex
import calculix
from bucklex.model.build import stored_layout
from bucklex.part.export.surfaces import write_stl
from cases import run, succeed, summary_of, write_case
from meshes import gmsh_model
from shells import cylinder, rectangle, shell, tee

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")
WALL = [{"where": {"x": 0}}]
PUSH = {"where": {"x": 100}, "force": [-100, 10, 0]}
FLOOR = rectangle((0, 0, 0), (100, 0, 0), (0, 10, 0)), 6, 2, 1.0
# Each with its volume. A web loses what lies inside its flange, and a mitre loses nothing.
SHAPES = {
    "angle": ([FLOOR, (rectangle((0, 0, 0), (100, 0, 0), (0, 6, 8)), 6, 2, 1.0)], 2000),
    "tube": ([(cylinder(10, 100, 360), 2, 90, 0.5)], 1000 * np.pi),
    "tee": ([FLOOR, (rectangle((0, 5, 0), (100, 0, 0), (0, 0, 8)), 6, 2, 1.0)], 1750),
    "short web": ([FLOOR, (rectangle((0, 5, 0), (50, 0, 0), (0, 0, 8)), 3, 2, 0.5)], 1187.5),
    "step": ([FLOOR, (rectangle((0, 10, 0), (100, 0, 0), (0, 10, 0)), 6, 2, 3.0)], 4000),
}


@pytest.mark.parametrize("kind", ["S4", "S3"])
@pytest.mark.parametrize("name", SHAPES)
def test_a_thickened_shell_is_one_closed_solid_of_its_volume(tmp_path, kind, name):
    patches, volume = SHAPES[name]
    tables = shell(tmp_path, patches, kind, True, support=WALL, load={"gravity": [0, 0, 1]})
    tables["material"]["density"] = 1
    write_stl(path := tmp_path / "part.stl", stored_layout(bucklex.Case(**tables)).mesh, 1)
    assert calculix.closed_volume(path) == pytest.approx(volume, rel=1e-3)
    assert calculix.pyvista.read(path).connectivity()["RegionId"].max() == 0


@needs_calculix
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_the_deck_of_an_analysis_has_its_thicknesses_and_loads(tmp_path, kind):
    loads = [
        PUSH,
        {"where": "patch1", "pressure": 0.01},
        {"where": {"x": 100}, "moment": [0, 99, 0]},
    ]
    tables = shell(
        tmp_path, tee(24, 4), kind, True, support=WALL, load=loads, buckling={"modes": 0}
    )
    result = run(tables, tmp_path / "out")
    result.export(deck := tmp_path / "part.inp")
    assert calculix.compliance(deck) == pytest.approx(result.compliance, rel=0.02)
    result.export(mesh := tmp_path / "part.msh")
    again = tables | {"mesh": {"file": mesh}, "load": {"where": "load_1", "force": [1, 0, 0]}}
    again["material"] = tables["material"] | {"thickness": 1}
    assert run(again, tmp_path / "again").compliance == pytest.approx(100 / 35 / 210e3, rel=0.01)


def cut_tee(folder, iterations=40):
    patches = [
        (rectangle((0, -10, 0), (100, 0, 0), (0, 20, 0)), 20, 4, 1.0),
        (rectangle((0, 0, 0), (100, 0, 0), (0, 0, 30)), 20, 6, 1.5),
    ]
    stage = {"objective": "compliance", "max_volume": 0.6, "iterations": iterations}
    stage |= {"filter_radius": 8, "beta": {"start": 2, "end": 16, "factor": 2, "every": 8}}
    load = {"where": {"x": 100, "z": 0}, "force": [0, 0, -10]}
    return shell(folder, patches, "S4", True, support=WALL, load=load, optimize=stage, part={})


@pytest.mark.long
@needs_calculix
def test_a_cut_out_tee_is_checked_as_calculix_finds_it_and_alike_on_two_ranks(tmp_path):
    tables = cut_tee(tmp_path)
    result = run(tables, tmp_path / "one")
    part = result.summary["part"]
    assert part["feasible"] and part["bodies"] == 1 and part["certified"]
    assert part["volume_fraction"] == pytest.approx(0.6, abs=1e-3)
    assert part["compliance"] == pytest.approx(result.compliance, rel=0.1)
    ours, theirs = calculix.their_figure(result.output)
    assert ours == pytest.approx(theirs, rel=0.03)
    # The web's edge lies inside the flange.
    assert 0.97 < calculix.closed_volume(result.output / "part.stl") / (0.6 * 6500) < 1.002
    assert result.verify(quiet=True)["part"]["compliance"] == pytest.approx(part["compliance"])
    with pytest.raises(bucklex.InputError, match="and a constant z"):
        result.export(tmp_path / "part.step")
    tables["mesh"] = {"file": str(tables["mesh"]["file"])}
    succeed("run", write_case(tmp_path / "case.toml", tables), "-o", tmp_path / "two", ranks=2)
    two = summary_of(tmp_path / "two")["part"]
    assert two["load_factors"] == pytest.approx(part["load_factors"], rel=2e-3)


@pytest.mark.long
def test_a_flat_sheet_is_corrected_to_its_limit_and_goes_to_step(tmp_path):
    """Uncut, it is an Euler strut with a factor of 2."""
    stage = {"objective": "volume", "min_load_factor": 1, "max_compliance_ratio": 9}
    stage |= {"iterations": 50, "beta": {"start": 2, "end": 16, "factor": 2, "every": 10}}
    tables = {
        "mesh": {"size": [4, 2], "cells": [16, 8], "element": "shell"},
        "material": {"young": 12 * 8**2 / np.pi**2 / 0.05**3, "poisson": 0, "thickness": 0.05},
        "support": WALL,
        "load": {"where": {"x": 4, "y": [0.75, 1.25]}, "force": [-1, 0]},
        "buckling": {"modes": 2},
        "optimize": stage,
    }
    result = run(tables, tmp_path / "out")
    part = result.summary["part"]
    assert part["feasible"] and 1 <= part["load_factors"][0] < 1.2 and part["volume_fraction"] < 0.6
    assert not any("void" in text for text in result.summary["warnings"])
    result.export(path := tmp_path / "part.step")
    with gmsh_model() as model:
        volume = model.occ.getMass(*model.occ.importShapes(str(path))[0])
    assert volume == pytest.approx(part["volume_fraction"] * 8 * 0.05, rel=0.01)


@pytest.mark.long
def test_optimized_thicknesses_are_exported_as_they_are(tmp_path):
    stage = {"objective": "buckling", "max_volume": 0.5, "variable": "thickness", "iterations": 8}
    patch = rectangle((0, 0, 0), (100, 0, 0), (0, 10, 0)), 20, 2, 2.0
    result = run(
        shell(tmp_path, [patch], support=WALL, load=PUSH, optimize=stage), tmp_path / "out"
    )
    result.export(path := tmp_path / "part.stl")
    assert calculix.closed_volume(path) == pytest.approx(2000 * result.volume_fraction, rel=1e-4)
    if shutil.which("ccx"):
        result.export(deck := tmp_path / "part.inp")
        calculix.scale_forces(deck, scale := result.load_factors[0] / 2)
        assert calculix.lowest_factors(deck)[0] * scale == pytest.approx(
            result.load_factors[0], 0.03
        )
