"""Units, named materials, and the warnings about strength."""

import shutil

import pytest

import bucklex
from bucklex.case.tables.named_materials import MATERIALS
from bucklex.runtime.parallel import from_root
from cases import ROOT, bar, model_of, run

pytestmark = pytest.mark.parallel


def steel_strut(length, force, **tables):
    """10 x 10 mm."""
    material = {"name": "steel", "thickness": 10}
    strut = bar([length, 10], [20, 2], force, "quadratic", units="mm", material=material)
    return strut | {"buckling": {"modes": 1, "out_of_plane": False}} | tables


def warnings_of(tables, folder):
    return " ".join(run(tables, folder).summary["warnings"])


@pytest.mark.parametrize(
    ("units", "young", "density"),
    [("mm", 210e3, 7.85e-9), ("m", 210e9, 7850), ("in", 30.458e6, 0.2836 / 386.09)],
)
def test_a_named_material_is_given_in_the_units_of_the_case(units, young, density):
    """By hand: 1 psi is 6,894.76 Pa, and steel weighs 0.2836 lb for each cubic inch."""
    tables = bar([2, 1], [2, 1], units=units, material={"name": " Steel", "poisson": 0.25})
    material = bucklex.Case(**tables).material
    expected = pytest.approx((young, density, 0.25), rel=1e-4)
    assert (material.young, material.density, material.poisson) == expected


def test_no_named_material_is_implausible(log):
    for name in MATERIALS:
        model_of(steel_strut(100, -1, material={"name": name}))
    assert len(MATERIALS) >= 12 and "Check its unit" not in log.text


@pytest.mark.parametrize(
    ("tables", "words"),
    [({"material": {"name": "steel"}}, "needs units"), ({"material": {"name": "tin"}}, "titanium")],
)
def test_a_name_that_gives_no_constants_is_refused(tables, words):
    with pytest.raises(bucklex.InputError, match=words):
        bucklex.Case(**bar([2, 1], [2, 1], **tables))


@pytest.mark.one_rank
def test_a_modulus_in_pascals_on_a_part_in_millimetres_gets_a_warning(tmp_path, log):
    mesh = {"file": shutil.copy(ROOT / "meshes/lug.step", tmp_path), "cell_size": 20}
    load = [{"where": "surface 8", "force": [0, 0, -1]}]
    material = {"young": 210e9, "poisson": 0.3, "density": 7850}
    model_of(bar([1, 1, 1], [1, 1, 1], mesh=mesh, load=load, material=material))
    assert "steel has 2.1e+05 MPa" in log.text and "steel has 7.85e-09" in log.text


def test_a_stress_limit_in_pascals_on_a_part_in_millimetres_gets_a_warning(log):
    model_of(steel_strut(100, -1000) | {"optimize": {"objective": "volume", "max_stress": 150e6}})
    said = from_root(lambda: log.text)
    assert "optimize.max_stress = 1.5e+08 is over half of the modulus" in said


def test_a_stocky_strut_yields_before_it_buckles(folder):
    """Euler: a stress of pi^2 E h^2 / (48 L^2) = 432 MPa, and steel yields at 235."""
    summary = run(steel_strut(100, -1000), folder / "stocky").summary
    assert summary["buckling_stress"] == pytest.approx(432, rel=0.02)
    said = " ".join(summary["warnings"])
    assert "yields first" in said and f"it at {235 / summary['max_stress']:.3g} times" in said
    assert "mass" in (folder / "stocky/run.log").read_text()
    assert warnings_of(steel_strut(200, -1000), folder / "slender") == ""


def test_stress_above_yield_and_a_reversed_load_get_warnings(folder):
    """30 kN on 100 mm^2 are 300 MPa. Euler: pushed, the strut buckles at 10.8 kN."""
    said = warnings_of(steel_strut(200, 30e3), folder)
    assert "above the yield stress of 235 MPa" in said and "reversed" in said
    assert float(said.partition("at a factor of ")[2].split()[0]) == pytest.approx(0.36, rel=0.1)
