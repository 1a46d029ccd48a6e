"""Moments, remote forces, bearings and fluids, against beam theory, statics and CalculiX."""

import shutil

import numpy as np
import pytest

import bucklex
import calculix
from bucklex.discretization.density import NO_GREY, DensityField
from bucklex.runtime.parallel import global_sum, total
from cases import bar, discretized, export, model_of, order_of, run, solved
from kinds import BRIEF, KINDS, STEEL, beam, eye, vector
from meshes import write
from shells import cylinder, shell

parallel = pytest.mark.parallel
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")
END, BENDING = {"x": 20}, 1 / 12


def compliance(tables):
    with discretized(tables) as discretization:
        return solved(discretization, 1.0).compliance


@parallel
@pytest.mark.parametrize("kind", KINDS)
def test_a_moment_bends_a_beam_to_an_arc(folder, kind):
    """M^2 L / E I"""
    load = {"where": END, "moment": 2 if kind in ("2D", "shell") else [0, 0, 2]}
    assert compliance(beam(folder, kind, load=load)) == pytest.approx(4 * 20 / BENDING, rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_remote_force_acts_as_on_a_rigid_arm(folder, kind):
    """F^2 ((L + a)^3 - a^3) / 3 E I"""
    load = {"where": END, "force": vector(kind, 0, 1), "at": vector(kind, 30, 0.5, 0.5)}
    expected = (30**3 - 10**3) / 3 / BENDING
    assert compliance(beam(folder, kind, load=load)) == pytest.approx(expected, rel=0.01)


@parallel
@pytest.mark.parametrize("kind", KINDS)
def test_a_fluid_loads_a_wall_up_to_its_level(folder, kind):
    """Under a load that falls from w to 0 over the length a, the work is w^2 a^5 / 252 E I."""
    fluid = {"gradient": vector(kind, -0.1, 0), "zero_at": vector(kind, 15, 0)}
    tables = beam(folder, kind, load={"where": {"y": 1}, "pressure": fluid})
    bending, shear = 1.5**2 * 15**5 / 252 / BENDING, 1.5**2 * 15**3 / 20 / (5 / 12)
    assert compliance(tables) == pytest.approx(bending + shear, rel=0.015)


@parallel
@pytest.mark.parametrize("kind", KINDS)
def test_a_pin_presses_on_half_of_its_bore_with_a_cosine(folder, kind):
    """Then the forces add up, and their work on a unit swelling of the bore is 4 F r / pi."""
    tables = eye(folder, kind, load={"where": "bore", "bearing": vector(kind, 3, 4)})
    with discretized(tables) as discretization:
        model = discretization.model
        design = DensityField(np.ones(len(model.volumes)), NO_GREY)
        forces = discretization.loadings["default"].force(design).reshape(-1, model.components)
        arms = model.node_coordinates[:, :2] - [20, 0]
    assert total(forces[:, :2].sum(axis=0)) == pytest.approx([3, 4])
    assert global_sum(arms * forces[:, :2]) == pytest.approx(4 * 5 * 2 / np.pi, rel=0.025)
    assert not forces[arms @ [0.6, 0.8] < -0.8].any()


RING = """Point(1) = {0, 0, 0}; Point(2) = {49.5, 0, 0}; Point(3) = {50.5, 0, 0};
Point(4) = {0, 50.5, 0}; Point(5) = {0, 49.5, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 1;
Physical Surface("ring") = {1}; Physical Curve("outside") = {2};"""


def ring(folder, **load):
    """A quarter. Its pressure is E I / R^3."""
    return bar([1, 1], [1, 1], buckling={"modes": 4}) | {
        "mesh": {"file": write(folder / "ring.geo", RING), "element": "quadratic"},
        "material": {"young": 12 * 50**3, "poisson": 0},
        "support": [{"where": {axis: 0}, "symmetry": True} for axis in "xy"],
        "load": {"where": "outside", "pressure": 1} | load,
    }


@pytest.mark.long
@parallel
def test_a_ring_buckles_as_under_a_fluid_unless_its_pressure_keeps_its_direction(folder):
    """Levy: n^2 - 1 for n waves, twice each. A dead pressure gives n^2, less the wall over R."""
    following = run(ring(folder), folder / "following")
    assert following.certified and following.load_factors == pytest.approx([3, 3, 8, 8], rel=0.01)
    dead = run(ring(folder, follow=False), folder / "dead")
    assert dead.load_factors[:2] == pytest.approx([3.92, 3.92], rel=0.01)


@parallel
def test_a_long_tube_of_shells_buckles_at_levys_pressure(folder):
    tables = shell(folder, [(cylinder(50, 4, 90), 1, 30, 1)], flip=True)
    tables["material"] = {"young": 12 * 50**3, "poisson": 0}
    tables["support"] = [{"where": {axis: 0}, "symmetry": True} for axis in "yz"]
    tables["support"].append({"where": [{"x": 0}, {"x": 4}], "fix": ["x", "ry", "rz"]})
    result = run(tables | {"load": {"where": "patch1", "pressure": 1}}, folder / "out")
    assert result.load_factors[0] == pytest.approx(3, rel=0.01)


@parallel
@pytest.mark.parametrize("linear", ["direct", "multigrid"])
def test_a_tube_of_voxels_is_weaker_under_a_pressure_that_follows(folder, linear):
    """By the ratio of the ring's two factors, for a wall of a tenth of R."""
    script = """SetFactory("OpenCASCADE");
    Cylinder(1) = {0, 0, 0, 0, 0, 1, 21, Pi / 2}; Cylinder(2) = {0, 0, 0, 0, 0, 1, 19, Pi / 2};
    BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
    Physical Volume("tube") = {3};
    Physical Surface("outside") = Surface In BoundingBox{-1, -1, -1, 22, 22, 2};
    Physical Surface("outside") -= Surface In BoundingBox{-1, -1, -1, 20, 20, 2};
    For axis In {0:2}
      Physical Surface("outside") -= Surface In BoundingBox{
        -1, -1, -1, axis == 0 ? 0.1 : 22, axis == 1 ? 0.1 : 22, axis == 2 ? 0.1 : 2};
    EndFor
    Physical Surface("outside") -= Surface In BoundingBox{-1, -1, 0.9, 22, 22, 2};"""
    mesh = {"file": write(folder / "tube.geo", script), "grid": "voxel", "cell_size": 0.5}
    supports = [{"where": {axis: 0}, "fix": axis} for axis in "xy"]
    supports.append({"where": [{"z": 0}, {"z": 1}], "fix": "z"})
    tables = ring(folder) | {"mesh": mesh, "support": supports, "solver": {"linear": linear}}
    factors = []
    for keys in ({}, {"follow": False}):
        with discretized(
            tables | {"load": tables["load"] | keys, "buckling": {"modes": 1}}
        ) as each:
            factors.append(solved(each, 1.0).modes.factors[0])
    assert factors[0] / factors[1] == pytest.approx(3 / 3.6, rel=0.02)


def test_a_fluid_holds_a_floating_block_with_the_weight_of_what_it_displaces():
    """Archimedes: sinking by 1 brings the fluid's weight for each volume, times the waterline."""
    fluid = {"gradient": [0, -3], "zero_at": [0, 0.5]}
    wet = [{"y": 0}, {"x": 0}, {"x": 4}]
    tables = bar([4, 1], [8, 4], support=[], load={"where": wet, "pressure": fluid})
    with discretized(tables | {"spring": {"where": {"y": 1}, "stiffness": [1, 1]}}) as each:
        solution, sinking = solved(each, 1.0), np.tile([0.0, -1], 45)
        operator = each.geometric_stiffness("default").operator(solution.design, 0 * sinking)
        assert sinking @ operator.multiply(sinking) == pytest.approx(3 * 4)


def test_a_pressure_with_free_edges_keeps_its_direction_and_says_so(log):
    tables = bar([20, 1], [20, 2], load={"where": END, "pressure": 1})
    assert model_of(tables).case.load[0].follow is False and "keeps its direction" in log.text
    tables["load"]["follow"] = True
    assert model_of(tables).case.load[0].follow and "not conservative" in log.text


def test_a_run_from_before_the_key_keeps_its_dead_pressure(tmp_path):
    tables = ring(tmp_path, follow=False) | {"buckling": {"modes": 1}}
    result = run(tables, tmp_path / "out")
    stored = result.output / "resolved.toml"
    text = stored.read_text().replace("format = 2", "format = 1")
    stored.write_text(text.replace("follow = false\n", ""))
    assert result.verify(quiet=True)["load_factors"] == pytest.approx(result.load_factors)


def every_load(kind):
    fluid = {"gradient": vector(kind, -1e-3, 0), "zero_at": vector(kind, 15, 0)}
    return [
        {"where": "bore", "bearing": vector(kind, -1, 0.1), "case": "pin"},
        {"where": "bore", "moment": 1 if kind in ("2D", "shell") else [0, 0.1, 1], "case": "pin"},
        {
            "where": "bore",
            "force": vector(kind, -1, 0),
            "at": vector(kind, 30, 1, 1),
            "case": "arm",
        },
        {"where": {"y": 4}, "pressure": fluid, "follow": kind != "shell", "case": "arm"},
    ]


@parallel
@pytest.mark.parametrize("kind", KINDS)
def test_taylor_with_all_of_them(folder, kind):
    stage = {"objective": "buckling", "max_volume": 0.5}
    tables = eye(folder, kind, 1.0, load=every_load(kind), optimize=stage)
    tables["buckling"] = {"modes": 2, "solver": "block"}
    with discretized(tables) as discretization:
        assert min(order_of(name, discretization) for name in ("compliance", "buckling")) > 1.8


@pytest.mark.long
@needs_calculix
@pytest.mark.parametrize("kind", ["2D", "3D", "shell"])
def test_they_reach_the_part_and_its_deck(tmp_path, kind):
    stage = {"objective": "compliance", "max_volume": 0.7} | BRIEF
    tables = eye(tmp_path, kind, 1.0, load=every_load(kind), optimize=stage, part={"rounds": 0})
    if kind == "3D":
        tables["mesh"] = {"file": tables["mesh"]["file"], "cell_size": 0.5}
    result = run(tables | {"material": tables["material"] | STEEL}, tmp_path / "out")
    part = result.summary["part"]
    assert part["compliance"] == pytest.approx(result.compliance, rel=0.25)
    theirs = calculix.compliance(export(result, "part.inp"))
    assert theirs == pytest.approx(part["compliance"], rel=0.01 if kind == "shell" else 1e-4)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ({"where": {"x": 20, "y": 0}, "moment": 1}, "cannot take its moment"),
        ({"where": END, "moment": [0, 0, 1]}, "moment: needs 1 components"),
        ({"where": END, "pressure": 1, "at": [0, 0]}, "at goes with force"),
        ({"where": END, "force": [1, 0], "follow": True}, "follow goes with pressure"),
        ({"where": END, "bearing": [0, 1]}, "no pressure on this face gives that force"),
        ({"where": END, "pressure": {"gradient": [0, 1]}}, "pressure.zero_at: is missing"),
        ({"where": END, "pressure": {"gradient": [0, 1, 0], "zero_at": [0, 0]}}, "needs 2 comp"),
        ({"where": END, "pressure": "2 bar"}, "pressure: '2 bar' is not a plain number"),
    ],
)
def test_refusals(load, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(bar([20, 1], [20, 2], load=load))
