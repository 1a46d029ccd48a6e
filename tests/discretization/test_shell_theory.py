"""Shells against closed forms, the standard benchmarks, and CalculiX."""

import shutil

import numpy as np
import pytest

import calculix
from shell_benchmarks import (
    NO_MODES,
    analysed,
    buckled_cylinder,
    pinched_cylinder,
    plate_coefficient,
    roof,
)
from shells import cylinder, deck_of, mesh_of, rectangle, shell

parallel = pytest.mark.parallel


@pytest.mark.long
@pytest.mark.parametrize("kind", ["S4", "S3"])
@pytest.mark.parametrize(
    ("name", "exact"), [("one way", 4), ("both ways", 2), ("shear", 9.33), ("clamped", 10.07)]
)
def test_square_plates_converge_to_timoshenkos_coefficients(tmp_path, kind, name, exact):
    coarse, fine = (abs(plate_coefficient(tmp_path, name, kind, n) / exact - 1) for n in (7, 35))
    assert fine < 0.02 and fine < max(coarse / 3, 4e-3)


@parallel
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_a_thin_plate_does_not_lock(folder, kind):
    thin, thinner = (plate_coefficient(folder, "clamped", kind, 12, t) for t in (1e-3, 1e-4))
    assert thinner == pytest.approx(thin, rel=2e-3) and thinner == pytest.approx(10.07, rel=0.03)


@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_a_plate_of_ten_thicknesses_has_mindlins_coefficient(tmp_path, kind):
    """With its edges held from twisting, k = 4 / (1 + 2 pi^2 D / (5/6 G t b^2))."""
    exact = 4 / (1 + 2 * np.pi**2 * 0.1**2 / (6 * 0.7) / (5 / 6))
    assert plate_coefficient(tmp_path, "thick", kind, 8, 0.1) == pytest.approx(exact, rel=3e-3)


@parallel
@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_the_scordelis_lo_roof_converges_to_its_published_sag(folder, kind):
    coarse, fine = (abs(roof(folder, kind, cells) - 1) for cells in (4, 16))
    assert fine < 0.02 and fine < coarse / 2


@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_the_pinched_cylinder_converges_to_its_published_give(tmp_path, kind):
    coarse, fine = (abs(pinched_cylinder(tmp_path, kind, cells) - 1) for cells in (8, 32))
    assert fine < 0.02 and fine < coarse / 2


def test_a_cylinder_converges_to_the_classical_stress(tmp_path):
    coarse, fine = (abs(buckled_cylinder(tmp_path, "S4", cells) - 1) for cells in (5, 20))
    assert fine < 0.03 and fine < coarse / 2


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
    assert found.probes["top"][2] == pytest.approx(-3 * 100 / 210e3 / 0.5, rel=0.01)
    assert found.max_stress == pytest.approx(60, rel=0.03)


@parallel
@pytest.mark.parametrize(("moment", "modulus"), [([0, 1, 0], 2 * 0.1**2 / 6), ([0, 0, 1], None)])
def test_a_moment_bends_a_strip_to_an_arc(folder, moment, modulus):
    """The work is M^2 L / E I, and the stress at the outer fibre M / W."""
    patch = rectangle((0, 0, 0), (20, 0, 0), (0, 2, 0)), 5, 2, 0.1
    tables = shell(folder, [patch], support=[{"where": {"x": 0}}])
    tables |= {"material": {"young": 1e3, "poisson": 0}}
    found = analysed(tables | {"load": [{"where": {"x": 20}, "moment": moment}]})
    inertia = 2 * 0.1**3 / 12 if modulus else 0.1 * 2**3 / 12
    assert found.compliance == pytest.approx(20 / 1e3 / inertia, rel=5e-3)
    if modulus:
        assert found.max_stress == pytest.approx(1 / modulus) and not found.load_factors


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
    assert analysed(tables).load_factors[0] == pytest.approx(5, rel=0.01)


def along_x(length, cells, *strips):
    """Each strip is (y and z of its first edge, its width as a vector, cells across, thickness)."""
    return [
        (rectangle((0, *at), (length, 0, 0), (0, *width)), cells, across, thickness)
        for at, width, across, thickness in strips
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
    length, weights = points[:, 0].max(), np.zeros(len(points))
    for ends in (row[[1, 5, 2]] for row in np.vstack(blocks) if points[row[1], 0] == length):
        weights[ends] += np.linalg.norm(points[ends[0]] - points[ends[2]]) * np.array([1, 4, 1])
    axis = np.abs(force).argmax()
    cards = ["*BOUNDARY", *(f"{n + 1}, 1, 6" for n in np.flatnonzero(points[:, 0] == 0))]
    cards += ["*STEP", "*BUCKLE", "4, 1e-5", "*CLOAD"]
    loads = weights * force[axis] / weights.sum()
    cards += [f"{n + 1}, {axis + 1}, {loads[n]:.9e}" for n in np.flatnonzero(weights)]
    (deck := tmp_path / "theirs.inp").write_text(
        deck_of(patches, "S8R") + "\n".join([*cards, "*END STEP", ""])
    )
    tables = shell(tmp_path, patches, "S8R", support=[{"where": {"x": 0}}])
    ours = analysed(tables | {"load": [{"where": {"x": length}, "force": force}]})
    assert ours.load_factors[0] == pytest.approx(calculix.lowest_factors(deck)[0], rel=0.03)
