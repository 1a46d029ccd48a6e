"""Statics and buckling against theory, and against an independent NumPy solver's values."""

import math
import tomllib

import numpy as np
import pytest

from cases import NO_PICTURES, ROOT, bar, column, discretized, run, solved

pytestmark = pytest.mark.parallel


def modes_of(tables, density=1):
    with discretized(tables) as discretization:
        return solved(discretization, density).modes


@pytest.mark.parametrize("solver", ["shift-invert", "block"])
def test_solid_column(folder, solver):
    """Independent solver: bilinear quadrilaterals, with the stress at the cell's centre."""
    result = run(column((120, 60), buckling={"modes": 4, "solver": solver}), folder)
    assert result.compliance == pytest.approx(3.511064e-6, rel=1e-6)
    assert result.load_factors == pytest.approx([24.86747, 31.33115, 34.59158, 40.78998], rel=1e-6)
    assert result.certified


@pytest.mark.long
def test_solid_wall(folder):
    """Independent solver, at the example's full size."""
    tables = tomllib.loads((ROOT / "examples/wall.toml").read_text())
    result = run(tables | {"optimize": [], "buckling": {"modes": 1}, "output": NO_PICTURES}, folder)
    assert result.compliance == pytest.approx(6.30616e-4, rel=1e-6)
    assert result.load_factors == pytest.approx([1.3076], abs=5e-5)
    assert result.volume_fraction == pytest.approx(1 - 0.4 * 0.6)


@pytest.mark.parametrize(("cells", "critical"), [([80, 10], 33_524), ([320, 40], 33_361)])
def test_euler_column(cells, critical):
    """Independent solver. Euler's formula, which leaves out shear, gives 33,734."""
    modes = modes_of(bar([40, 5], cells, material={"young": 2.1e6, "poisson": 0.3}))
    assert modes.lowest_factor == pytest.approx(critical, abs=0.5)


def steel_bar(force, modes):
    material = {"young": 210e3, "poisson": 0.28}
    tables = {"material": material, "buckling": {"modes": modes}}
    return bar([3000, 100, 100], [20, 1, 1], force, "quadratic", **tables)


@pytest.mark.quick
def test_steel_bar_has_two_equal_modes_whatever_the_load_and_the_count():
    """Euler: pi^2 E I / (2 L)^2 = 479,772, about either axis."""
    euler = math.pi**2 * 210e3 * 100**4 / 12 / 6000**2
    critical = []
    for load, modes in [(1, 2), (1e3, 1), (1e6, 12), (1e9, 2)]:
        found = modes_of(steel_bar(-load, modes))
        assert found.certified and len(found) == modes
        critical += [factor * load for factor in found.factors[:2]]
    assert critical == pytest.approx([critical[0]] * 7, rel=1e-6)
    assert critical[0] == pytest.approx(euler, rel=0.01)


@pytest.mark.parametrize("solver", ["shift-invert", "block"])
def test_a_bar_mostly_in_tension_reports_the_factors_of_the_load_as_given(solver):
    """Only its last fifth is compressed. Reversed, the load would buckle it far sooner.

    Euler's load of that fifth as a cantilever bounds the factor, as its root can turn a little.
    """

    def factors(sign):
        loads = [
            {"where": {"x": 100}, "force": [-sign, 0]},
            {"where": {"x": [78, 80], "y": [0, 1]}, "force": [30 * sign, 0]},
        ]
        tables = bar([100, 1], [50, 1], element="quadratic", load=loads)
        modes = modes_of(tables | {"buckling": {"modes": 3, "solver": solver}})
        assert len(modes) == 3 and modes.certified
        return modes.factors

    lowest, cantilever = factors(1)[0], math.pi**2 / 12 / (2 * 20) ** 2
    assert cantilever / 2 < lowest < cantilever
    assert factors(-1)[0] < lowest / 100


@pytest.mark.parametrize("solver", ["shift-invert", "block"])
def test_pure_tension_cannot_buckle(folder, solver):
    """Theory: G is then positive semi-definite."""
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0}}]
    tables = bar([4, 1], [8, 3], 1.0, support=supports, buckling={"modes": 3, "solver": solver})
    result = run(tables, folder)
    assert (result.load_factors, result.certified) == ([], True)


@pytest.mark.parametrize("element", ["linear", "quadratic"])
@pytest.mark.parametrize(
    ("size", "material", "strains"),
    [
        ([4, 2], {"thickness": 0.5}, [1, -0.3]),
        ([4, 2], {"thickness": 0.5, "plane": "strain"}, [1 - 0.3**2, -0.3 * 1.3]),
        ([4, 2, 0.5], {}, [1, -0.3, -0.3]),
    ],
)
@pytest.mark.parametrize("kind", ["force", "traction", "pressure"])
def test_uniform_stress(folder, element, size, material, strains, kind):
    """Hooke's law for a stress of -3 along x, on a section of area 1."""
    axes = "xyz"[: len(size)]
    load = {kind: 3.0 if kind == "pressure" else [-3.0, 0, 0][: len(size)]}
    tables = bar(
        size,
        [3, 2, 2][: len(size)],
        element=element,
        material={"young": 100.0, "poisson": 0.3} | material,
        support=[{"where": {axis: 0}, "fix": [axis]} for axis in axes],
        load=[{"where": {"x": 4}} | load],
        probe=[{"name": "corner", "where": dict(zip(axes, size, strict=True))}],
        buckling={"modes": 0},
    )
    corner = run(tables, folder).summary["probes"]["corner"]
    assert corner == pytest.approx(-0.03 * np.multiply(strains, size), rel=1e-9)


def test_regions_and_density_act_as_springs_in_series(folder):
    """Theory: without Poisson's effect, the compliance is F^2 sum(L / (E A))."""
    regions = [
        {"where": {"x": [0, 1]}, "keep": "solid", "young": 4.0},
        {"where": {"center": [3.5, 0.5], "radius": 0.6}, "keep": "solid"},
    ]
    design = {"initial": 0.5, "penalty": 2, "void_stiffness": 0.1}
    tables = bar([4, 1], [4, 2], region=regions, design=design, material={"young": 1, "poisson": 0})
    result = run(tables, folder)
    assert result.compliance == pytest.approx(1 / 4 + 2 / (0.1 + 0.9 * 0.25) + 1)
    assert result.density[:, 0].tolist() == [1, 0.5, 0.5, 1]


def test_the_stress_has_a_separate_penalty(folder):
    """Theory: at a density d, the factor is the stiffness squared over d^stress_penalty."""
    solid = run(bar([8, 1], [16, 2]), folder / "solid").load_factors[0]
    design = {"initial": 0.5, "penalty": 2, "stress_penalty": 5, "void_stiffness": 1e-12}
    grey = run(bar([8, 1], [16, 2], design=design), folder / "grey").load_factors[0]
    assert grey / solid == pytest.approx(0.5 ** (2 * 2 - 5))
