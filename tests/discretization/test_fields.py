"""An extension's fields and its law."""

import json
import re

import numpy as np
import pytest
import ufl
from ufl import Identity, dot, grad, inner

import bucklex
from bucklex.commands.check import check_case
from bucklex.commands.steps.extensions import load_extensions
from cases import (
    ROOT,
    assert_same_run,
    bar,
    cantilever,
    column,
    discretized,
    order_of,
    run,
)

pytestmark = pytest.mark.parallel

BRIDGE = ROOT / "examples/heated-bridge"
NO_MODES = {"modes": 0}


def conduction(state, value):
    return state.scale * dot(grad(value), grad(value)) / 2


def heated(source=0.0, fixed=(({"x": 0}, 20.0),), sign=1, expansion=1e-5):
    extension = bucklex.Extension()

    @extension.field(fixed=fixed)
    def heat(state, value):
        return sign * (conduction(state, value) - source * value) * state.dx

    @extension.prestress
    def warm(state):
        return -state.hooke(expansion * state.field("heat") * Identity(len(state.u)))

    return extension


def warmed(tables):
    return tables | {"load": [*tables["load"], {"function": "warm"}]}


@pytest.mark.parametrize(
    ("cells", "element", "solver", "sign"),
    [
        ([8, 2], "quadratic", "direct", 1),
        ([8, 2], "incompatible", "direct", -1),
        ([8, 2, 2], "linear", "direct", 1),
        ([120, 30], "linear", "multigrid", 1),
    ],
)
def test_a_rod_with_a_source_has_a_parabola_of_temperature(folder, cells, element, solver, sign):
    """Theory: T = 20 + q x (2 L - x) / 2, which all these elements give exactly at the nodes."""
    size = [4, 1, 1][: len(cells)]
    tables = bar(size, cells, element=element, buckling=NO_MODES, solver={"linear": solver})
    mesh = run(warmed(tables), folder, extensions=[heated(3.0, sign=sign)]).mesh
    x = mesh.points[:, 0]
    np.testing.assert_allclose(mesh["heat"], 20 + 1.5 * x * (8 - x), rtol=1e-8)


def test_a_bar_between_a_hot_and_a_cold_wall_buckles_at_its_mean_temperature(folder):
    """Euler, clamped at both ends: expansion times mean temperature = pi^2 h^2 / (3 L^2)."""
    tables = bar([100, 1], [50, 1], element="quadratic", material={"young": 5, "poisson": 0})
    tables |= {"support": [{"where": [{"x": 0}, {"x": 100}]}], "load": [{"function": "warm"}]}
    extension = heated(fixed=[({"x": 0}, 30), ({"x": 100}, 10)])
    result = run(tables, folder, extensions=[extension])
    assert result.load_factors[0] == pytest.approx(np.pi**2 / 3e4 / (20 * 1e-5), rel=0.005)


def test_a_nonlinear_field_follows_kirchhoffs_transform(folder):
    """Theory: for the potential |T'|^4 / 4 + T'^2 / 2 - q T, T'^3 + T' = q (L - x)."""
    extension = bucklex.Extension()

    @extension.field(fixed=[({"x": 0}, 0)])
    def heat(state, value):
        square = dot(grad(value), grad(value))
        return (square**2 / 4 + square / 2 - 10 * value) * state.dx

    tables = bar([1, 0.1], [40, 1], element="quadratic", buckling=NO_MODES)
    # T' is 2 at x = 0, so T(L) is the integral of s (3 s^2 + 1) / q from 0 to 2.
    assert run(tables, folder, extensions=[extension]).mesh["heat"].max() == pytest.approx(
        1.4, 1e-4
    )


def chained():
    """A vector that needs a nonlinear scalar, which needs another. They come in the wrong order."""
    extension = bucklex.Extension()

    @extension.field(fixed=[({"y": 0}, [0.1, -0.2])], shape=(2,))
    def drift(state, value):
        stiffness = state.scale * (1 + state.field("heat") ** 2)
        return (stiffness * inner(grad(value), grad(value)) / 2 - 0.1 * value[0]) * state.dx

    @extension.field
    def heat(state, value):
        made = state.density * state.field("current").dx(0) ** 2
        return (conduction(state, value) + value**2 + value**4 - made * value) * state.dx

    @extension.field(fixed=[({"x": 0}, 0), ({"x": 2}, 3)])
    def current(state, value):
        return conduction(state, value) * state.dx

    @extension.load
    def wind(state):
        return 1e-3 * state.mass * dot(state.field("drift"), state.u) * state.dx

    @extension.energy
    def bed(state):
        return 0.01 * (1 + state.field("heat")) * state.u[1] ** 2 * state.dx

    @extension.response
    def mixed(state):
        return (state.field("heat") ** 2 + state.field("drift")[1] * state.u[0]) * state.dx

    @extension.eigenvalue
    def tone(state):
        return state.mass * (1 + state.field("current")) * dot(state.u, state.u) * state.dx

    return extension


def softened():
    extension = bucklex.Extension()

    @extension.material
    def soft(state):
        return state.scale * state.hooke(state.strain) / (1 + state.field("heat"))

    return extension


@pytest.mark.parametrize("kind", ["softened", "incompatible", "nonlinear"])
def test_taylor_through_a_chain_of_fields(kind):
    stage = {"minimize": "mixed", "max_volume": 0.5, "filter_radius": 0.3, "ks": 5}
    tables = column((10, 5), optimize=stage)
    tables["load"].append({"function": "wind"})
    names, extensions = ["mixed", "tone", "compliance", "stress", "buckling"], [chained()]
    if kind == "softened":
        extensions.append(softened())
    elif kind == "incompatible":
        tables["mesh"]["element"] = kind
    else:
        tables["nonlinear"], names = {}, names[:3]
    with discretized(tables, extensions) as discretization:
        for name in names:
            assert order_of(name, discretization) == pytest.approx(2, abs=0.1), name


def test_taylor_of_thermal_buckling():
    stage = {"objective": "buckling", "max_stress": 1, "filter_radius": 0.3, "ks": 5}
    tables = warmed(column((10, 5), optimize=stage))
    tables["support"] = [{"where": [{"x": 0}, {"x": 2, "y": 0}]}]
    with discretized(tables, [heated(30.0, expansion=1e-4)]) as discretization:
        for name in ("compliance", "stress", "buckling"):
            assert order_of(name, discretization) == pytest.approx(2, abs=0.1), name


def bridge(output, resume=False, **changes):
    small = {"mesh.cells": [100, 6], "output.pictures": False, "buckling.modes": 3}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    case = bucklex.load_case(BRIDGE.with_suffix(".toml"), small | changes)
    extensions = load_extensions([str(BRIDGE.with_suffix(".py"))])
    return bucklex.run(case, output, quiet=True, resume=resume, extensions=extensions)


@pytest.mark.long
def test_a_run_with_a_field_resumes_exactly(folder):
    bridge(folder / "whole", optimize__iterations=6, part__check=False)
    bridge(folder / "parts", optimize__iterations=3, part__check=False)
    bridge(folder / "parts", True, optimize__iterations=6, part__check=False)
    assert_same_run(folder / "parts", folder / "whole", 1e-9)


def test_the_part_has_a_field_of_its_own(folder):
    """Theory: the Fourier series for a solid strip, with cold ends and a heated patch."""
    result = bridge(folder, optimize__iterations=1, optimize__beta=64, part__rounds=0)
    part = result.summary["part"]
    assert part["volume_fraction"] == pytest.approx(1)
    waves = np.pi * np.arange(1, 2001, 2) / 600
    weights = np.sinc(waves * 12 / 2 / np.pi) ** 2
    exact = 0.24 / 0.045 * 2 / 600 * np.sum(weights / (waves * np.tanh(waves * 36)))
    assert part["responses"]["device_temperature"] == pytest.approx(exact, rel=0.01)
    assert result.verify(nonlinear=False, quiet=True)["part"]["responses"] == pytest.approx(
        part["responses"]
    )


def test_a_response_that_counts_the_void_is_warned_of_on_the_part(folder):
    """Half of the domain is void, so its area is 8 in the model and 4 on the part."""
    extension = bucklex.Extension()

    @extension.response
    def area(state):
        return 1 * state.dx

    @extension.response
    def solid_area(state):
        return state.mass * state.dx

    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1, "beta": 64}
    void = {"where": {"y": [1, 2]}, "keep": "void"}
    load = {"where": {"x": 4, "y": [0, 1]}, "force": [1, 0]}
    tables = bar([4, 2], [16, 8], optimize=stage, region=void, load=load, part={"rounds": 0})
    result = run(tables, folder, extensions=[extension])
    for found in (result.summary, result.verify(nonlinear=False, quiet=True)):
        (warning,) = (text for text in found["warnings"] if "The response" in text)
        assert "area is 4 on the part, but 8 in its model" in warning


def wicking(sign=1, scaled=True):
    """Moisture that enters at x = 0 and leaves at x = 4, through faces with a Robin condition."""
    extension = bucklex.Extension()

    @extension.field
    def moisture(state, value):
        diffusion = (state.scale if scaled else 1) * dot(grad(value), grad(value)) / 2 * state.dx
        exchange = (value - 1) ** 2 * state.ds({"x": 0}) + value**2 * state.ds({"x": 4})
        return diffusion + sign * 0.75 / 2 * exchange

    @extension.response
    def wet_face(state):
        return state.mean(state.field("moisture"), {"x": 0})

    return extension


def wick(limits, **stage):
    stage = {"objective": "volume", "at_most": limits, "iterations": 2} | stage
    return bar([4, 1], [16, 4], optimize=stage, buckling={"modes": 1}, part={"check": False})


def test_a_field_and_its_response_are_shown_in_the_history_and_the_report(folder):
    """Theory: with resistances of 4/3, 4 and 4/3 in series, the faces have 0.8 and 0.2."""
    result = run(wick({"wet_face": 0.9}, beta=64, iterations=1), folder, extensions=[wicking()])
    assert result.history[0]["responses.wet_face"] == pytest.approx(0.8)
    (panel,) = (axes for axes in result.plot("history").axes if axes.get_ylabel() == "wet_face")
    assert [line.get_ydata()[0] for line in panel.lines] == pytest.approx([0.8, 0.9])
    page = (folder / "report.html").read_text()
    views = json.loads(re.search('id="result-data"[^>]*>(.*?)</script>', page, re.S)[1])["views"]
    (view,) = (view for view in views if view["name"] == "moisture")
    assert list(map(float, view["ticks"])) == pytest.approx(np.linspace(0.2, 0.8, 6))


def test_check_says_that_the_solid_misses_a_limit_and_that_a_field_ignores_the_design(folder, log):
    case = bucklex.Case(**wick({"wet_face": 0.5}) | {"part": {}})
    check_case(case, folder / "check.png", gradients=False, extensions=[wicking()])
    assert "With 0.8, that misses at_most.wet_face = 0.5" in log.text
    assert "does not depend on the design" not in log.text
    check_case(case, folder / "check.png", gradients=False, extensions=[wicking(scaled=False)])
    assert "moisture does not depend on the design" in log.text


def test_a_field_that_multigrid_cannot_solve_is_verified_with_the_direct_solver(folder):
    """Theory: with resistances of -4/3, 4 and -4/3 in series, the wet face has 2."""
    tables = bar([4, 1], [160, 40], buckling={"modes": 1})
    result = run(tables, folder, extensions=[wicking(sign=-1)])
    assert result.summary["responses"]["wet_face"] == pytest.approx(2)
    verified = result.verify(nonlinear=False, quiet=True)
    assert verified["load_factors"] == pytest.approx(result.load_factors)
    assert "mac" not in verified["modes"][0]


def test_the_guides_flux_and_robin_condition_balance(folder):
    """Theory: what enters through 600 of the top leaves through the two ends of 36."""
    guide = (ROOT / "docs/adding-physics.md").read_text()
    (code,) = re.findall(r"```python\n(@extension.field\n.*?)```", guide, re.S)
    constants = {"CONDUCTIVITY": 50, "FLUX": 0.12, "FILM": 0.5, "AMBIENT": 20}
    exec(code, constants | {"extension": (extension := bucklex.Extension()), **vars(ufl)})
    mesh = run(bar([600, 36], [20, 1], buckling=NO_MODES), folder, extensions=[extension]).mesh
    at_the_end = mesh["temperature"][mesh.points[:, 0] == 0]
    assert at_the_end.mean() == pytest.approx(20 + 0.12 * 600 / (0.5 * 72))


def test_a_limit_on_a_field_itself_asks_for_a_response(folder):
    with pytest.raises(bucklex.InputError, match=r"moisture is a field.*extension.response"):
        run(wick({"moisture": 0.9}), folder, extensions=[wicking()])


def test_a_weak_form_in_place_of_a_potential_is_explained(folder):
    extension = bucklex.Extension()

    @extension.field
    def heat(state, value, test):
        return dot(grad(value), grad(test)) * state.dx

    with pytest.raises(bucklex.InputError, match=r"takes \(state, value\).*not a weak form"):
        run(column((10, 5)), folder, extensions=[extension])


def lame(young, poisson):
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 * (1 + poisson))


def neo_hookean(young, poisson, scaled=False):
    extension = bucklex.Extension()
    first, shear = lame(young, poisson)

    @extension.law
    def rubber(state, F):
        log_volume = ufl.ln(ufl.det(F))
        energy = shear * (inner(F, F) / 2 - log_volume) + first * log_volume**2 / 2
        return state.scale * energy if scaled else energy

    return extension


@pytest.mark.long
@pytest.mark.parametrize("scaled", [False, True])
def test_a_law_gives_what_the_same_built_in_one_does_whatever_the_material_says(folder, scaled):
    """Also its load factors, which come from the law's own small-strain limit."""
    tables = cantilever((16, 4), 0.3, design={"initial": 0.9}, buckling={"modes": 2})
    tables["material"]["plane"] = "strain"
    expected = run(tables | {"nonlinear": {"law": "neo-hookean"}}, folder / "built-in")
    tables |= {"nonlinear": {}, "material": {"young": 1e9, "poisson": 0.1, "plane": "strain"}}
    result = run(tables, folder / "own", extensions=[neo_hookean(3e9, 0.4, scaled)])
    assert result.compliance == pytest.approx(expected.compliance, rel=1e-7)
    assert result.load_factors == pytest.approx(expected.load_factors, rel=1e-7)


@pytest.mark.long
def test_a_mooney_rivlin_bar_stretches_as_theory_says(folder):
    """Incompressible, in tension: the force per area is 2 (C1 + C2 / s) (s - 1 / s^2)."""
    extension, stretch = bucklex.Extension(), 1.5

    @extension.law
    def mooney_rivlin(state, F):
        C, J = F.T * F, ufl.det(F)
        first, second = ufl.tr(C), (ufl.tr(C) ** 2 - ufl.tr(C * C)) / 2
        return 0.3 * J ** (-2 / 3) * first + 0.1 * J ** (-4 / 3) * second + 500 * (J - 1) ** 2

    force = 2 * (0.3 + 0.1 / stretch) * (stretch - stretch**-2)
    tables = bar([2, 1, 1], [2, 1, 1], force, nonlinear={"steps": 20}, buckling=NO_MODES)
    tables["support"] = [{"where": {axis: 0}, "fix": axis} for axis in "xyz"]
    result = run(tables, folder, extensions=[extension])
    assert result.displacement[:, 0].max() == pytest.approx(2 * (stretch - 1), rel=0.005)


def test_taylor_of_a_law():
    stage = {"objective": "compliance", "max_volume": 0.5, "filter_radius": 20}
    tables = cantilever((16, 4), 0.05, nonlinear={}, optimize=stage)
    with discretized(tables, [neo_hookean(3e9, 0.3)]) as discretization:
        cells = discretization.model.cells.indices
        design = np.where(cells > 47, 0.28, 0.7 + 0.2 * np.sin(cells))
        assert order_of("compliance", discretization, design) == pytest.approx(2, abs=0.1)


def test_a_law_without_nonlinear_is_warned_of(folder):
    result = run(cantilever((8, 4), 0.1), folder, extensions=[neo_hookean(3e9, 0.3)])
    assert "small-strain limit of rubber" in result.summary["warnings"][0]


SQUARE = "ufl.dot(ufl.grad(p), ufl.grad(p)) * state.dx"
HELD = "field(fixed=[({'x': 0}, 1)])"


@pytest.mark.parametrize(
    ("decorator", "body", "message"),
    [
        ("field", SQUARE, "no unique solution.*fixed="),
        (HELD, "p * state.dx", "at least quadratic"),
        (HELD, "p**2", "must return a UFL form"),
        (HELD, f"p**2 + {SQUARE}", "line 5 of .*Each term needs one measure"),
        (HELD, f"{SQUARE} / 2", "as its last factor"),
        (HELD, "p**2 * state.ds", r"as in state.ds\(where\)"),
        (HELD, "p**2 * state.ds({'x': 9})", "line 5 of .*: where: selects nothing"),
        (HELD, "(p - state.u[0]) ** 2 * state.dx", "cannot use u"),
        (HELD, "(p - state.field('term')) ** 2 * state.dx", "depend on each other"),
        (HELD, "(p - state.field('tern')) ** 2 * state.dx", "no field 'tern'.*term"),
        ("field(fixed=[({'x': 9}, 1)])", SQUARE, r"fixed\[1\].*selects nothing"),
        ("field(fixed=({'x': 0}, 1))", SQUARE, "list of pairs"),
        ("field(fixed=[({'x': 0}, [1, 2])], shape=(3,))", SQUARE, "3 numbers"),
        ("field(shape=3)", SQUARE, r"shape is \(\)"),
        ("law", "ufl.tr(p) * state.dx", "no measure"),
        ("law", "ufl.inner(p, p)", "stress at F = I"),
    ],
)
def test_a_mistake_in_a_field_or_a_law_is_explained(folder, tmp_path, decorator, body, message):
    code = "import bucklex, ufl\nmine = bucklex.Extension()\n"
    (tmp_path / "mine.py").write_text(
        f"{code}@mine.{decorator}\ndef term(state, p):\n return {body}"
    )
    tables = column((10, 5), nonlinear="no measure" in message)
    with pytest.raises(bucklex.InputError, match=message):
        run(tables, folder / "out", extensions=load_extensions([str(tmp_path / "mine.py")]))
