"""Shells as a user runs them: reading, gradients, optimization and refusals."""

import gmsh
import numpy as np
import pytest

import bucklex
from cases import assert_same_run, bar, discretized, model_of, order_of, run, succeed, write_case
from meshes import gmsh_model, write
from shells import rectangle, shell, tee

parallel = pytest.mark.parallel
WALL = [{"where": {"x": 0}}]
PUSH = {"where": {"x": 100}, "force": [-100, 10, 0]}


def strip(**tables):
    """Euler's load is 1."""
    material = {"young": 12 * 20**2 / np.pi**2 / 0.1**3, "poisson": 0, "thickness": 0.1}
    return bar([10, 1], [10, 2], element="shell", material=material) | tables


@parallel
@pytest.mark.parametrize("variable", ["density", "thickness"])
def test_taylor_with_every_kind_of_load(folder, variable):
    stage = {"objective": "buckling", "max_volume": 0.5, "max_stress": 1, "variable": variable}
    loads = [PUSH, {"gravity": [0, 0, -1]}, {"temperature": 5, "where": "patch2", "preload": True}]
    tables = shell(folder, tee(), support=WALL, load=loads, optimize=stage, buckling={"modes": 3})
    tables["material"] |= {"density": 0.01, "expansion": 1e-5}
    with discretized(tables) as discretization:
        for name in ("compliance", "buckling", "stress"):
            assert order_of(name, discretization) > 1.8, name
        assert order_of("volume", discretization) > 1.8 or variable == "thickness"


@parallel
def test_a_2d_box_as_a_shell_buckles_sideways_and_opens_again(folder):
    tables = strip(probe={"name": "tip", "where": {"x": 10, "y": 0}})
    tables["material"]["density"] = 2
    result = run(tables, folder)
    assert result.certified and result.load_factors == pytest.approx([1, 9], rel=5e-3)
    assert result.summary["mass"] == pytest.approx(2) and len(result.summary["probes"]["tip"]) == 3
    for each in (result, bucklex.open_run(folder)):
        assert each.density.shape == (10, 2) and each.modes.shape == (2, 33, 3)
        assert each.modes[0, :, 2].max() == pytest.approx(1)


def test_thicknesses_come_from_the_deck_the_material_and_the_regions(tmp_path):
    tables = shell(tmp_path, tee(), support=WALL, load=[PUSH])
    assert model_of(tables).volumes.sum() == pytest.approx(100 * (20 + 15 * 0.6))
    first = run(tables, tmp_path / "first")
    stored = bucklex.load_case(first.output / "resolved.toml")
    again = bucklex.run(stored, tmp_path / "again", quiet=True)
    assert again.load_factors == pytest.approx(first.load_factors)
    tables["material"]["thickness"] = 2
    tables["region"] = {"where": "patch2", "thickness": 3}
    assert model_of(tables).volumes.sum() == pytest.approx(100 * (20 * 2 + 15 * 3))


def test_a_folded_cad_surface_is_a_shell_and_a_joint_takes_a_load(tmp_path):
    """An angle that is pulled along its fold by a force of 1 does the work of about L / E A."""
    script = """SetFactory("OpenCASCADE");
    Point(1) = {0, 1, 0}; Point(2) = {0, 0, 0}; Point(3) = {0, 0, 1};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Extrude {20, 0, 0} { Curve{1, 2}; }"""
    tables = strip(mesh={"file": write(tmp_path / "angle.geo", script), "cell_size": 0.7})
    tables |= {"material": {"young": 1, "poisson": 0, "thickness": 0.1}, "buckling": {"modes": 0}}
    pulled = run(tables | {"load": {"where": {"x": 20}, "force": [1, 0, 0]}}, tmp_path / "end")
    assert pulled.compliance == pytest.approx(20 / 0.2)
    tables["support"] = [*WALL, {"where": {"x": [0, 20]}, "fix": ["y", "z"]}]
    along = run(tables | {"load": {"where": {"y": 0, "z": 0}, "force": [1, 0, 0]}}, tmp_path / "b")
    assert along.compliance == pytest.approx(20 / 0.2 / 3, rel=0.01)


def test_a_flat_deck_is_a_shell_unless_its_case_cannot_be_one(tmp_path, log):
    patch = rectangle((0, 0, 0), (10, 0, 0), (0, 1, 0)), 10, 2, 0.1
    tables = shell(tmp_path, [patch], support=WALL, load={"where": {"x": 10}, "force": [-1, 0]})
    assert model_of(tables).components == 6
    assert model_of(tables | {"nonlinear": {}}).components == 2
    assert "in their plane only, as the case has [nonlinear]" in log.text
    extension = bucklex.Extension()

    @extension.response
    def sag(state):
        return state.mean(-state.u[1], {"x": 10})

    case = bucklex.Case(**tables)
    result = bucklex.run(case, tmp_path / "extended", quiet=True, extensions=[extension])
    assert result.displacement.shape[1] == 2 and "sag" in result.summary["responses"]


@pytest.mark.long
def test_optimized_thicknesses_give_kellers_gain_and_resume_on_two_ranks(tmp_path):
    """The best strip whose stiffness goes with its thickness cubed carries 125 / 9 pi^2 as much."""

    def case(iterations):
        stage = {"objective": "buckling", "max_volume": 0.5, "variable": "thickness"}
        tables = strip(optimize=stage | {"iterations": iterations, "filter_radius": 0.6})
        return tables | {"mesh": tables["mesh"] | {"cells": [40, 1]}, "part": {}}

    result = run(case(40) | {"output": {}}, tmp_path / "whole")
    assert result.load_factors[0] / 0.5**3 == pytest.approx(125 / 9 / np.pi**2, rel=0.01)
    assert result.feasible and result.mesh["thickness"].min() >= 0.01
    assert [text for text in result.summary["warnings"] if "OpenGL" not in text] == []
    short, parts = run(case(6), tmp_path / "short"), run(case(3), tmp_path / "parts")
    path = write_case(tmp_path / "case.toml", case(6))
    succeed("run", path, "-o", parts.output, "--resume", ranks=2)
    assert_same_run(parts.output, short.output)


def test_a_density_design_has_no_false_modes(tmp_path):
    stage = {"objective": "buckling", "max_volume": 0.6, "iterations": 50}
    stage["beta"] = {"start": 2, "end": 16, "factor": 2, "every": 10}
    tables = strip(optimize=stage)
    tables["mesh"] = {"size": [4, 2], "cells": [20, 10], "element": "shell"}
    tables["load"] = {"where": {"x": 4, "y": [0.8, 1.2]}, "force": [-1, 0]}
    result = run(tables, tmp_path)
    assert not any("void" in text for text in result.summary["warnings"])
    verified = result.verify(quiet=True)
    assert 0.9 < verified["load_factors"][0] / result.load_factors[0] < 1.3


def test_the_sheet_bodies_of_a_step_file_are_joined_to_one_shell(tmp_path):
    """A web on a flange, pulled by a force of 1, does the work L / E A."""
    with gmsh_model() as model:
        model.occ.addRectangle(0, -1, 0, 20, 2)
        model.occ.rotate([(2, model.occ.addRectangle(0, 0, 0, 20, 1))], 0, 0, 0, 1, 0, 0, np.pi / 2)
        model.occ.synchronize()
        gmsh.write(str(path := tmp_path / "tee.step"))
    tables = strip(mesh={"file": path, "cell_size": 0.7}, buckling={"modes": 0})
    tables["material"] = {"young": 1, "poisson": 0, "thickness": 0.1}
    tables["load"] = {"where": {"x": 20, "z": 0}, "force": [1, 0, 0]}
    tables["load"] = [tables["load"], {"where": {"x": 20, "y": 0}, "force": [0.5, 0, 0]}]
    assert run(tables, tmp_path / "out").compliance == pytest.approx(1.5**2 * 20 / 0.3)


@pytest.mark.parametrize("kind", ["S3", "S3R", "S4", "S4R", "S6", "S8", "S8R"])
def test_every_kind_of_shell_in_a_deck_gives_eulers_load(tmp_path, kind):
    patch = rectangle((0, 0, 0), (10, 0, 0), (0, 0.6, 0.8)), 10, 2, 0.1
    tables = shell(tmp_path, [patch], kind, support=WALL, material=strip()["material"])
    del tables["material"]["thickness"]
    tables["load"] = {"where": {"x": 10}, "force": [-1, 0, 0]}
    assert model_of(tables).components == 6
    assert run(tables, tmp_path / "out").load_factors[0] == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"material": {"young": 1, "poisson": 0}}, "material.thickness: 20 of the shell's cells"),
        ({"nonlinear": {}}, r"does not take (a shell|\[nonlinear\])"),
        ({"spring": {"where": {"x": 10}, "stiffness": [1, 1, 1]}}, r"does not take \[\[spring"),
        ({"support": {"where": {"x": 0}, "fix": ["x", "y", "z"]}}, "a rotation about y"),
        ({"load": {"where": {"x": 10, "y": 0}, "pressure": 1}}, "single nodes have no area"),
        ({"mesh": {"size": [1, 1, 1], "cells": [2, 2, 2], "element": "shell"}}, "is a surface"),
        (
            bar([10, 1], [4, 2], support={"where": {"x": 0}, "fix": ["x", "y", "rz"]}),
            'support.fix: this needs mesh.element = "shell"',
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(strip(**change))
