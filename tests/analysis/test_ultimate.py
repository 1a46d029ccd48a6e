"""The ultimate load of an analysed solid. Each test names the source of its expected value."""

import csv
import shutil

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from scipy.optimize import brentq

import bucklex
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.part.ultimate.meshes import specimen_of_density
from bucklex.runtime.fenicsx import compile_expression, dolfinx, fem
from bucklex_forms import lame_parameters, von_mises_return
from calculix import their_ultimate
from cases import NO_PICTURES, bar, model_of, run
from collapse_cases import FRAMES, STEEL, column_length, perrys_load, pinned_column
from decks import tied_bar
from meshes import write

parallel, long = pytest.mark.parallel, pytest.mark.long
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
FLAT = {"modes": 1, "out_of_plane": False}
SQUASH = 100 * 235


def ultimate(tables, folder):
    return run(tables, folder).summary["ultimate"]


def post(slenderness, **tables):
    """Clamped and free, under its squash load: half of the pinned column."""
    size = [column_length(slenderness) / 2, 10]
    return bar(size, [30, 4], -SQUASH, material=STEEL, buckling=FLAT) | tables


def tie(**material):
    """On rollers, with a nominal stress of 100."""
    held = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0}, "fix": "y"}]
    return bar([20, 10], [2, 1], 1e4, material=STEEL | material, buckling=FLAT, support=held)


CURVE = [(0.0, 200.0), (0.01, 200.0), (0.02, 300.0), (1.0, 400.0)]


@pytest.mark.parametrize("size", [2, 3])
def test_a_step_ends_on_the_yield_surface_and_flows_normal_to_it(size):
    """The conditions that define backward Euler, for seeded stresses and a curve with a plateau."""
    lam, mu = lame_parameters(0.3, "stress" if size == 2 else "strain", young=2e5)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    trial, hardened = fem.Constant(mesh, np.zeros((size, size))), fem.Constant(mesh, 0.0)
    stress, growth = von_mises_return(trial, hardened, (lam, mu), CURVE)
    listed = ufl.as_vector([*(stress[pair] for pair in np.ndindex(size, size)), growth])
    step = compile_expression(listed, np.zeros((1, 2)), growth * ufl.dx(domain=mesh))
    random, growths = np.random.default_rng(0), []
    for _ in range(300):
        noise = 10 ** random.uniform(1, 3.7) * random.standard_normal((size, size))
        trial.value, hardened.value = noise + noise.T, random.uniform(0, 0.03)
        *entries, grown = step.eval(mesh, np.zeros(1, dtype=np.int32)).ravel()
        whole = np.pad(np.reshape(entries, (size, size)), (0, 3 - size))
        deviator = whole - np.trace(whole) / 3 * np.eye(3)
        mises = np.sqrt(1.5 * np.sum(deviator**2))
        strength = np.interp(hardened.value + grown, *np.transpose(CURVE))
        assert mises == pytest.approx(strength, rel=1e-7) if grown else mises <= strength
        flow = (1.5 * grown * deviator / mises)[:size, :size]
        released = lam * np.trace(flow) * np.eye(size) + 2 * mu * flow
        np.testing.assert_allclose(trial.value - whole[:size, :size], released, atol=1e-4)
        growths.append(grown)
    assert min(growths) == 0 and max(growths) > 0.02


@pytest.mark.parametrize("kind", ["stress", "strain", pytest.param("sheet", marks=long)])
def test_the_tangent_passes_a_taylor_test_where_it_yields_and_a_rigid_body_turns(kind):
    tables = pinned_column(0.5) | {"material": STEEL | {"hardening": 2e3}}
    tables["material"] |= {"plane": "strain"} if kind == "strain" else {}
    model = model_of(tables)
    specimen = specimen_of_density(model, np.ones(model.cells.count))
    structure = PlasticStructure(specimen.extruded() if kind == "sheet" else specimen)
    structure.apply("default", preloaded=False)
    structure.continuum.stiffen(0)
    random, points = np.random.default_rng(1), structure.specimen.points
    free = structure.residual(random.standard_normal(structure.count), 1) != 0
    x, direction = (1e-3 * free * random.standard_normal(structure.count) for _ in range(2))
    x[: points.size] += 0.02 * (points @ np.diag([1, -0.3, -0.3][: points.shape[1]])).ravel()
    x[points.size :] *= 300
    x *= free
    structure.return_mapping(x, 1)
    assert structure.continuum.plastic_strain.trial.min() > 0
    change = structure.operator(structure.entries(x, 1)) @ direction
    errors = [
        np.linalg.norm(
            structure.residual(x + h * direction, 1) - structure.residual(x, 1) + h * change
        )
        for h in (1, 0.5)
    ]
    structure.close()
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@long
@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_reaches_its_published_limit_load(tmp_path, name):
    build, published = FRAMES[name]
    found = ultimate(build(tmp_path / "frame.geo"), tmp_path / "out")
    assert found["load_factor"] == pytest.approx(published, rel=0.02)
    assert (found["fails_by"], found["is_lower_bound"]) == ("buckling", False)


@parallel
@pytest.mark.parametrize("slenderness", [0.5, 1, 1.5])
def test_a_pinned_column_first_yields_at_perrys_load(folder, slenderness):
    summary = run(pinned_column(slenderness), folder).summary
    found, length = summary["ultimate"], column_length(slenderness)
    assert found["imperfection"] == pytest.approx(length / 300, rel=0.02)
    assert found["first_yield"] == pytest.approx(perrys_load(slenderness, length / 300), rel=0.02)
    assert found["first_yield"] < found["load_factor"] < min(1, slenderness**-2)
    assert found["at"][0] == pytest.approx(length / 2, abs=0.1 * length)
    assert not summary["feasible"] and summary["limits"][0]["key"] == "min_ultimate_factor"
    with (folder / "path.csv").open() as lines:
        factors = [float(row["load_factor"]) for row in csv.DictReader(lines)]
    assert factors[0] == 0 and factors[-1] < max(factors) == found["load_factor"]


@parallel
def test_a_tie_breaks_where_its_curve_reaches_the_strain_and_otherwise_yields(folder):
    """The force is the true stress times the area, which plastic flow shrinks by exp(-strain)."""
    found = ultimate(tie(curve=[[0, 235], [0.02, 280], [0.1, 400]]), folder / "curve")
    assert found["load_factor"] == pytest.approx(3.25 * np.exp(-0.05), rel=0.01)
    assert (found["fails_by"], found["first_yield"]) == ("strain", pytest.approx(2.35, rel=0.01))
    found = ultimate(tie(), folder / "ideal")
    assert (found["fails_by"], found["load_factor"]) == ("yield", pytest.approx(2.35, rel=0.01))


def test_in_plane_strain_a_tie_is_stronger_by_two_over_root_three(tmp_path):
    found = ultimate(tie(plane="strain"), tmp_path)
    assert found["load_factor"] == pytest.approx(2.35 * 2 / 3**0.5, rel=0.015)


def test_a_cantilever_collapses_at_its_plastic_moment_in_its_worst_load_case(tmp_path):
    """f_y b h^2 / 4, with a few percent more from the clamp's constraint."""
    loads = [
        {"case": name, "where": {"x": 200}, "force": force}
        for name, force in (("pull", [5e3, 0]), ("bend", [0, -235 * 250 / 200]))
    ]
    found = ultimate(bar([200, 10], [80, 4], material=STEEL, buckling=FLAT, load=loads), tmp_path)
    assert found["load_case"] == "bend" and found["at"][0] < 15
    assert 1 < found["load_factor"] < 1.12
    assert found["first_yield"] == pytest.approx(2 / 3, rel=0.05)


@parallel
def test_a_preload_uses_up_its_fraction_or_all(folder):
    """The path to the peak is the same, however the load is divided."""
    whole = ultimate(post(1), folder / "whole")["load_factor"]
    for fraction, left in ((0.3, whole - 0.3), (0.8, 0)):
        tables = post(1)
        tables["load"].append(
            tables["load"][0] | {"force": [-fraction * SQUASH, 0], "preload": True}
        )
        found = ultimate(tables, folder / str(fraction))
        assert found["load_factor"] == pytest.approx(left, abs=0.01)


@pytest.mark.parametrize("fraction", [0.5, 0.65, 0.8])
def test_a_preload_that_nearly_yields_the_surface_or_does_leaves_the_rest(tmp_path, fraction):
    """A cantilever first yields at two thirds of its collapse load, which the division leaves."""
    tables = bar([100, 10], [40, 4], material=STEEL, buckling=FLAT)
    tables["load"] = [{"where": {"x": 100}, "force": [0, -100]}]
    whole = ultimate(tables, tmp_path / "whole")["load_factor"]
    tables["load"].append(
        {"where": {"x": 100}, "force": [0, -100 * fraction * whole], "preload": True}
    )
    found = ultimate(tables, tmp_path / "divided")["load_factor"]
    assert found == pytest.approx((1 - fraction) * whole, abs=0.02 * whole)


@parallel
def test_half_a_column_on_a_mirror_plane_collapses_as_the_whole_one(folder):
    """Its mode is antisymmetric about that plane."""
    whole, half = post(1), post(1)
    half["mesh"] |= {"size": [whole["mesh"]["size"][0], 5], "cells": [30, 2]}
    half["support"].append({"where": {"y": 0}, "symmetry": True})
    half["load"][0]["force"] = [-SQUASH / 2, 0]
    found = [ultimate(each, folder / str(n))["load_factor"] for n, each in enumerate((whole, half))]
    assert found[1] == pytest.approx(found[0], rel=0.015)


def test_a_rigid_bar_on_a_spring_tips_over_at_koiters_load(tmp_path):
    """k L (1 - sin(tilt)^(2/3))^(3/2), for a spring that keeps its direction."""
    tables = bar([100, 4], [10, 2], material={"young": 2e5, "poisson": 0}, support=[])
    tables["rigid"] = [{"where": {"x": [0, 100]}, "fix": ["x", "y"], "at": [0, 2]}]
    tables["spring"] = [{"where": {"x": 100}, "stiffness": [0, 1]}]
    found = ultimate(tables | {"ultimate": {"check": True, "imperfection": 1}}, tmp_path)
    assert found["linear_load_factor"] == pytest.approx(100, rel=0.01)
    assert found["load_factor"] == pytest.approx(100 * (1 - 0.01 ** (2 / 3)) ** 1.5, rel=0.01)


@pytest.mark.parametrize("cause", ["heat", "support"])
def test_a_strut_between_walls_first_yields_at_perrys_shortening(tmp_path, cause):
    """The shortening is the elastic one, and what the bow takes up as it grows."""
    length = 2 * column_length(1)
    tables = bar([length, 10], [120, 4], material=STEEL | {"expansion": 1e-5}, buckling=FLAT)
    tables["support"].append({"where": {"x": length}})
    tables["load"] = [{"temperature": 100}] * (cause == "heat")
    tables["support"][1] |= {"displacement": [-1e-3 * length, 0]} if cause == "support" else {}
    bow = length / 600
    stress = perrys_load(1, bow)
    bowing = (np.pi * bow / length) ** 2 * ((1 - stress) ** -2 - 1)
    expected = (stress * 235 / 210e3 + bowing) / 1e-3
    assert ultimate(tables, tmp_path)["first_yield"] == pytest.approx(expected, rel=0.04)


@long
def test_a_pressure_follows_a_ring_as_that_flattens(tmp_path):
    """Timoshenko's first yield of an oval ring, whose critical pressure is 3 EI / R^3, not 4."""
    script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 51}; Disk(2) = {0, 0, 0, 49};\n'
    script += "BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };\n"
    script += 'Physical Curve("all") = Curve{:}; Physical Curve("inner") = Curve In BoundingBox'
    script += '{-50, -50, -1, 50, 50, 1}; Physical Surface("ring") = {3};\n'
    tables = {
        "mesh": {"file": write(tmp_path / "ring.geo", script), "cell_size": 1},
        "material": STEEL,
        "load": [{"where": "inner", "pressure": -1}],
        "statics": {"inertia_relief": True},
        "ultimate": {"imperfection": 0.5},
        "buckling": FLAT,
        "output": NO_PICTURES,
    }
    critical = 3 * 210e3 * 8 / 12 / 50**3

    def excess(pressure):
        return pressure * 25 * (1 + 6 * 0.5 / 2 / (1 - pressure / critical)) - 235

    found = ultimate(tables, tmp_path / "out")
    assert found["first_yield"] == pytest.approx(brentq(excess, 0, 0.99 * critical), rel=0.05)
    assert found["load_factor"] < 1.03 * critical


@long
@parallel
def test_a_sheet_collapses_out_of_its_plane_as_the_same_column_does_in_it(folder):
    """It is 30 wide and 10 thick."""
    sheet = post(1, buckling={"modes": 1})
    sheet["mesh"] |= {"size": [sheet["mesh"]["size"][0], 30], "cells": [30, 7]}
    sheet["load"][0]["force"] = [-3 * SQUASH, 0]
    found, flat = ultimate(sheet, folder / "sheet"), ultimate(post(1), folder / "flat")
    assert found["out_of_plane"] and not flat["out_of_plane"]
    assert found["load_factor"] == pytest.approx(flat["load_factor"], rel=0.04)


def test_a_slender_tie_does_not_hide_the_mode_of_the_strut_beside_it(tmp_path):
    """Reversed, the load would buckle the tie ten thousand times sooner than the strut."""
    alone = ultimate(post(1), tmp_path / "alone")
    length = column_length(1) / 2
    script = f"""SetFactory("OpenCASCADE");
        Rectangle(1) = {{0, 0, 0, {length}, 10}}; Rectangle(2) = {{0, 20, 0, {length}, 0.1}};"""
    tables = post(1, mesh={"file": write(tmp_path / "two.geo", script), "cell_size": 2.5})
    tables["load"] = [
        {"where": {"x": length, "y": [0, 10]}, "force": [-SQUASH, 0]},
        {"where": {"x": length, "y": [20, 21]}, "force": [SQUASH / 200, 0]},
    ]
    found = ultimate(tables, tmp_path / "both")
    assert found["load_factor"] == pytest.approx(alone["load_factor"], rel=0.02)


def test_void_is_left_out_and_a_light_load_gets_a_lower_bound(tmp_path):
    whole = ultimate(post(1), tmp_path / "whole")["load_factor"]
    wide = post(1, region=[{"where": {"y": [10, 20]}, "keep": "void"}])
    wide["mesh"] |= {"size": [wide["mesh"]["size"][0], 20], "cells": [30, 8]}
    wide["load"][0]["where"]["y"] = [0, 10]
    assert ultimate(wide, tmp_path / "wide")["load_factor"] == pytest.approx(whole, rel=0.01)
    wide["load"][0]["force"] = [-1e-3 * SQUASH, 0]
    found = ultimate(wide, tmp_path / "light")
    assert found["is_lower_bound"] and found["fails_by"] is found["first_yield"] is None
    assert 100 <= found["load_factor"] < 1e3 * whole


def test_a_load_that_does_nothing_is_carried(tmp_path):
    assert run(post(1, load=[{"where": {"x": 0}, "force": [1, 0]}]), tmp_path).feasible


@parallel
def test_a_deck_of_two_tied_halves_yields_as_one_bar(folder):
    path = write(folder / "bar.inp", tied_bar("CPS4", 2)[2])
    tables = tie() | {"mesh": {"file": path}}
    tables["load"] = [{"where": {"x": 4}, "force": [1e3, 0]}]
    assert ultimate(tables, folder / "out")["load_factor"] == pytest.approx(2.35, rel=0.02)


def _solid_post():
    tables = post(1, material={k: v for k, v in STEEL.items() if k != "thickness"})
    tables["mesh"] |= {"size": [tables["mesh"]["size"][0], 10, 14], "cells": [30, 3, 2]}
    tables["load"][0]["force"] = [-1.4 * SQUASH, 0, 0]
    return tables | {"buckling": {"modes": 1}}


def _preloaded_on_a_spring():
    tables = post(1.5, spring=[{"where": {"x": column_length(1.5) / 2}, "stiffness": [0, 20]}])
    tables["load"].append(tables["load"][0] | {"force": [-0.1 * SQUASH, 0], "preload": True})
    return tables


def _sheet():
    tables = post(1, buckling={"modes": 1})
    tables["mesh"] |= {"size": [tables["mesh"]["size"][0], 30], "cells": [30, 7]}
    return tables


@long
@needs_calculix
@pytest.mark.parametrize(
    "tables", [_preloaded_on_a_spring(), pinned_column(1), _solid_post(), _sheet()],
    ids=["2D", "rigid ends", "3D", "sheet"],
)  # fmt: skip
def test_calculix_collapses_at_the_same_load_on_the_exported_deck(tmp_path, tables):
    ours, theirs = their_ultimate(run(tables, tmp_path).output)
    assert not ours["is_lower_bound"] and ours["load_factor"] == pytest.approx(theirs, rel=0.05)


@long
@needs_calculix
def test_calculix_follows_an_elastic_block_past_the_limit_of_st_venants_law(tmp_path):
    """Theory: in that law, no compression exceeds E / sqrt(27).

    At this strain of 30%, CalculiX's law for finite strain and ours differ by some percent.
    """
    stress = 0.08
    tables = bar([1, 4], [3, 6], -4 * stress, buckling=FLAT, ultimate={"check": True})
    tables["material"] = {"young": 1.0, "poisson": 0.0}
    ours, theirs = their_ultimate(run(tables, tmp_path).output)
    assert theirs == pytest.approx(ours["load_factor"], rel=0.05) and theirs * stress > 27**-0.5


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ({"curve": [[0.002, 235]]}, "start at a plastic strain of 0"),
        ({"curve": [[0, 235], [0.1, 200]]}, "must not fall"),
        ({"curve": [[0, 300]]}, "start at yield_stress"),
        ({"curve": [[0, 235]], "hardening": 1}, "not both"),
        ({"hardening": 1, "yield_stress": None}, "need yield_stress"),
    ],
)
def test_a_law_that_cannot_be_is_refused(material, words):
    with pytest.raises(bucklex.InputError, match=words):
        bucklex.Case(**tie(**material))


def test_a_curve_gives_the_yield_stress_even_of_a_named_material():
    material = {"name": "steel", "curve": [[0, 300], [0.1, 400]]}
    case = bucklex.Case(**tie() | {"units": "mm", "material": material})
    assert case.material.yield_stress == 300
