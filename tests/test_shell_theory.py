"""Shells against closed forms, the standard benchmarks, and CalculiX."""

import shutil

import numpy as np
import pytest

import calculix
from bucklex.jobs.metrics import analysed_metrics
from cases import discretized, solved
from shells import cylinder, deck_of, mesh_of, rectangle, shell

parallel = pytest.mark.parallel
EDGES = [{axis: end} for axis in "xy" for end in (0, 1)]
NO_MODES = {"modes": 0}


def analysed(tables):
    with discretized(tables) as discretization:
        return analysed_metrics(solved(discretization, 1.0))


def plate_coefficient(folder, name, kind, cells, thickness=0.002):
    """k of the unit square, whose edges bear a force of 1 for each length."""
    ends = [({"x": 0}, [1, 0, 0]), ({"x": 1}, [-1, 0, 0])]
    sides = [({"y": 0}, [0, 1, 0]), ({"y": 1}, [0, -1, 0])]
    shear = [(where, [force[1], force[0], 0]) for where, force in ends + sides]
    loads = {"both ways": ends + sides, "shear": shear}.get(name, ends)
    supports = [
        {"where": EDGES, "fix": ["z", "rx", "ry"] if name == "clamped" else ["z"]},
        {"where": {"x": 0, "y": 0}, "fix": ["x", "y"]},
        {"where": {"x": 1, "y": 0}, "fix": "y"},
    ]
    patch = rectangle((0, 0, 0), (1, 0, 0), (0, 1, 0)), cells, cells, thickness
    tables = shell(folder, [patch], kind, flip=True, support=supports)
    tables["load"] = [{"where": where, "force": force} for where, force in loads]
    rigidity = 210e3 * thickness**3 / (12 * 0.91)
    return analysed(tables)["load_factors"][0] / (np.pi**2 * rigidity)


@pytest.mark.parametrize("kind", ["S4", "S3"])
@pytest.mark.parametrize(
    ("name", "exact"), [("one way", 4), ("both ways", 2), ("shear", 9.33), ("clamped", 10.07)]
)
def test_square_plates_converge_to_timoshenkos_coefficients(tmp_path, kind, name, exact):
    coarse, fine = (abs(plate_coefficient(tmp_path, name, kind, n) / exact - 1) for n in (7, 28))
    assert fine < 0.02 and fine < max(coarse / 3, 4e-3)


@parallel
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_a_thin_plate_does_not_lock(folder, kind):
    thin, thinner = (plate_coefficient(folder, "clamped", kind, 12, t) for t in (1e-3, 1e-4))
    assert thinner == pytest.approx(thin, rel=2e-3) and thinner == pytest.approx(10.07, rel=0.03)


@parallel
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_the_scordelis_lo_roof_sinks_as_published(folder, kind):
    edge = {"x": 25, "y": 25 * np.sin(np.radians(40)), "z": 25 * np.cos(np.radians(40))}
    tables = shell(folder, [(cylinder(25, 25, 40), 16, 16, 0.25)], kind, True, buckling=NO_MODES)
    tables |= {
        "material": {"young": 4.32e8, "poisson": 0, "density": 360},
        "support": [
            {"where": {"x": 0}, "fix": ["y", "z"]},
            {"where": {"x": 25}, "fix": ["x", "ry", "rz"]},
            {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
        ],
        "load": [{"gravity": [0, 0, -1]}],
        "probe": [{"name": "edge", "where": edge}],
    }
    assert analysed(tables)["probes"]["edge"][2] == pytest.approx(-0.3024, rel=0.02)


@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_the_pinched_cylinder_gives_as_published(tmp_path, kind):
    tables = shell(tmp_path, [(cylinder(300, 300, 90), 32, 32, 3)], kind, buckling=NO_MODES)
    tables |= {
        "material": {"young": 3e6, "poisson": 0.3},
        "support": [
            {"where": {"x": 0}, "fix": ["y", "z"]},
            {"where": {"x": 300}, "fix": ["x", "ry", "rz"]},
            {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
            {"where": {"z": 0}, "fix": ["z", "rx", "ry"]},
        ],
        "load": [{"where": {"x": 300, "y": 0, "z": 300}, "force": [0, 0, -0.25]}],
    }
    assert 4 * analysed(tables)["compliance"] == pytest.approx(1.8248e-5, rel=0.02)


def test_a_cylinder_buckles_at_the_classical_stress(tmp_path):
    """A quarter of it, with clamped ends."""
    tables = shell(tmp_path, [(cylinder(100, 100, 90), 20, 40, 1)])
    tables["support"] = [
        {"where": {"x": 0}},
        {"where": {"x": 100}, "fix": ["y", "z", "rx", "ry", "rz"]},
        {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
        {"where": {"z": 0}, "fix": ["z", "rx", "ry"]},
    ]
    tables["material"]["poisson"] = 0
    tables["load"] = [{"where": {"x": 100}, "traction": [-1, 0, 0]}]
    assert analysed(tables)["load_factors"][0] == pytest.approx(2100 / 3**0.5, rel=0.03)


@parallel
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_a_pressure_pushes_a_tube_inward_however_its_cells_face(folder, kind):
    """The hoop stress is p R / t, and the radius shrinks by p R^2 / E t."""
    tables = shell(folder, [(cylinder(10, 4, 360), 1, 200, 0.5)], kind, True, buckling=NO_MODES)
    tables["support"] = [
        {"where": {"x": 0}, "fix": "x"},
        {"where": {"y": 0}, "fix": "y"},
        {"where": {"z": 0}, "fix": "z"},
    ]
    tables |= {"load": [{"where": "patch1", "pressure": 3}]}
    found = analysed(tables | {"probe": {"name": "top", "where": {"x": 0, "y": 0, "z": 10}}})
    assert found["probes"]["top"][2] == pytest.approx(-3 * 100 / 210e3 / 0.5, rel=0.01)
    assert found["max_stress"] == pytest.approx(60, rel=0.03)


@parallel
@pytest.mark.parametrize(("moment", "modulus"), [([0, 1, 0], 2 * 0.1**2 / 6), ([0, 0, 1], None)])
def test_a_moment_bends_a_strip_to_an_arc(folder, moment, modulus):
    """The work is M^2 L / E I, and the stress at the outer fibre M / W."""
    patch = rectangle((0, 0, 0), (20, 0, 0), (0, 2, 0)), 5, 2, 0.1
    tables = shell(folder, [patch], support=[{"where": {"x": 0}}])
    tables |= {"material": {"young": 1e3, "poisson": 0}}
    found = analysed(tables | {"load": [{"where": {"x": 20}, "moment": moment}]})
    inertia = 2 * 0.1**3 / 12 if modulus else 0.1 * 2**3 / 12
    assert found["compliance"] == pytest.approx(20 / 1e3 / inertia, rel=5e-3)
    if modulus:
        assert found["max_stress"] == pytest.approx(1 / modulus) and not found["load_factors"]


@parallel
def test_a_heated_strip_between_walls_buckles_at_eulers_strain_less_its_preload(folder):
    patch = rectangle((0, 0, 0), (20, 0, 0), (0, 0.6, 0.8)), 16, 1, 0.05
    tables = shell(folder, [patch], support=[{"where": [{"x": 0}, {"x": 20}]}])
    critical = 4 * np.pi**2 * 0.05**2 / 12 / 20**2
    tables["material"] = {"young": 1e3, "poisson": 0, "expansion": 1}
    tables["load"] = [
        {"temperature": critical / 10},
        {"temperature": critical / 2, "preload": True},
    ]
    assert analysed(tables)["load_factors"][0] == pytest.approx(5, rel=0.01)


def along_x(length, cells, *strips):
    """Each strip is (y and z of its first edge, its width as a vector, cells across, gauge)."""
    return [
        (rectangle((0, *at), (length, 0, 0), (0, *width)), cells, across, gauge)
        for at, width, across, gauge in strips
    ]


I_BEAM = (
    along_x(2000, 30, ((0, 0), (0, 150), 4, 4), *(((-35, z), (70, 0), 2, 6) for z in (0, 150))),
    [0, 0, -1e3],
)
PANEL = (
    along_x(
        300, 24, ((0, 0), (240, 0), 18, 1.5), *(((y, 0), (0, 30), 3, 2) for y in (40, 120, 200))
    ),
    [-1e4, 0, 0],
)


@pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")
@pytest.mark.parametrize(("patches", "force"), [I_BEAM, PANEL], ids=["I-beam", "panel"])
def test_a_cantilever_with_t_joints_agrees_with_calculix(tmp_path, patches, force):
    points, blocks = mesh_of(patches, "S8R")
    length, shares = points[:, 0].max(), np.zeros(len(points))
    for ends in (row[[1, 5, 2]] for row in np.vstack(blocks) if points[row[1], 0] == length):
        shares[ends] += np.linalg.norm(points[ends[0]] - points[ends[2]]) * np.array([1, 4, 1])
    axis = np.abs(force).argmax()
    cards = ["*BOUNDARY", *(f"{n + 1}, 1, 6" for n in np.flatnonzero(points[:, 0] == 0))]
    cards += ["*STEP", "*BUCKLE", "4, 1e-5", "*CLOAD"]
    loads = shares * force[axis] / shares.sum()
    cards += [f"{n + 1}, {axis + 1}, {loads[n]:.9e}" for n in np.flatnonzero(shares)]
    (deck := tmp_path / "theirs.inp").write_text(
        deck_of(patches, "S8R") + "\n".join([*cards, "*END STEP", ""])
    )
    tables = shell(tmp_path, patches, "S8R", support=[{"where": {"x": 0}}])
    ours = analysed(tables | {"load": [{"where": {"x": length}, "force": force}]})
    assert ours["load_factors"][0] == pytest.approx(calculix.lowest_factors(deck)[0], rel=0.03)
