"""Extensions on shells, against closed forms and Taylor's theorem."""

import numpy as np
import pytest
from ufl import Identity, dot, grad, inner, sin, tr

import bucklex
from bucklex.responses.results.metrics import metrics_of
from cases import discretized, order_of, run, solved
from shells import rectangle, shell, tee

pytestmark = pytest.mark.parallel

YOUNG, THICKNESS = 210e3, 0.002
RIGIDITY = YOUNG * THICKNESS**3 / (12 * (1 - 0.3**2))
WALL = [{"where": {"x": 0}}]
NO_MODES = {"modes": 0}


def simply_supported(folder, kind, cells, **tables):
    """The unit square."""
    supports = [
        {"where": [{axis: end} for axis in "xy" for end in (0, 1)], "fix": "z"},
        {"where": {"x": 0}, "fix": "x"},
        {"where": {"x": 0, "y": 0}, "fix": "y"},
    ]
    patch = rectangle((0, 0, 0), (1, 0, 0), (0, 1, 0)), cells, cells, THICKNESS
    tables = shell(folder, [patch], kind, flip=True, support=supports, **tables)
    tables["mesh"]["element"] = "shell"  # Or a flat deck with an extension is read as 2D.
    return tables


def inclined_strip(folder, **tables):
    """It is 20 long along x, 1 wide and 0.05 thick."""
    patch = rectangle((0, 0, 0), (20, 0, 0), (0, 0.6, 0.8)), 16, 1, 0.05
    return shell(folder, [patch], material={"young": 1e3, "poisson": 0}, **tables)


def analysed(tables, extension):
    with discretized(tables, [extension]) as discretization:
        return metrics_of(solved(discretization, 1.0))


def foundation(modulus):
    extension = bucklex.Extension()

    @extension.energy
    def bed(state):
        return modulus * state.u[2] ** 2 / 2 * state.dx

    return extension


@pytest.mark.quick
def test_a_plate_on_a_foundation_buckles_in_two_half_waves(folder):
    """Timoshenko and Gere: N = pi^2 D ((m + 1 / m)^2 + k / (pi^4 D m^2)), for m half waves."""
    tables = simply_supported(folder, "S4", 10, load={"where": {"x": 1}, "force": [-1, 0, 0]})
    found = analysed(tables, foundation(10 * np.pi**4 * RIGIDITY))
    exact = np.pi**2 * RIGIDITY * (2.5**2 + 10 / 4)
    assert found.load_factors[0] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("kind", ["S4", "S3"])
def test_a_sine_load_on_a_plate_on_a_foundation_has_naviers_deflection(folder, kind):
    """Navier: under sin(pi x) sin(pi y), the amplitude is 1 / (4 pi^4 D + k)."""
    extension = foundation(modulus := 3 * np.pi**4 * RIGIDITY)

    @extension.load
    def wave(state):
        return sin(np.pi * state.x[0]) * sin(np.pi * state.x[1]) * state.u[2] * state.dx

    @extension.response
    def at_the_centre(state):
        return state.mean(state.u[2], {"x": 0.5, "y": 0.5, "z": 0})

    @extension.response
    def along_the_middle(state):
        return state.u[2] * state.ds({"y": 0.5})

    @extension.response
    def over_a_half(state):
        return state.u[2] * state.ds({"x": [0, 0.5]})

    tables = simply_supported(folder, kind, 12, load={"function": "wave"}, buckling=NO_MODES)
    amplitude = 1 / (4 * np.pi**4 * RIGIDITY + modulus)
    exact = {"at_the_centre": 1, "along_the_middle": 2 / np.pi, "over_a_half": 2 / np.pi**2}
    assert analysed(tables, extension).responses == pytest.approx(
        {name: amplitude * value for name, value in exact.items()}, rel=0.01
    )


def test_a_pulled_tee_has_the_stress_and_the_energy_of_a_bar(folder):
    """A traction of 7 on the section of 20 x 1 + 15 x 0.6 stores 7^2 A L / 2 E."""
    extension = bucklex.Extension()

    @extension.load
    def pull(state):
        return 7 * state.u[0] * state.thickness * state.ds({"x": 100})

    @extension.response
    def stored(state):
        return inner(state.stress, state.strain) / 2 * state.thickness * state.dx

    @extension.response
    def in_the_web(state):
        return state.mean(tr(state.stress), "patch2")

    @extension.response
    def length_of_the_joint(state):
        return state.density * state.ds({"y": 0, "z": 0})

    tables = shell(folder, tee(), support=WALL, load={"function": "pull"}, buckling=NO_MODES)
    tables["material"]["poisson"] = 0
    exact = {"stored": 49 * 29 * 100 / (2 * YOUNG), "in_the_web": 7, "length_of_the_joint": 100}
    assert analysed(tables, extension).responses == pytest.approx(exact)


def test_a_strip_has_the_frequency_of_a_cantilever(folder):
    """Euler-Bernoulli: omega^2 = 1.8751^4 E t^2 / (12 rho L^4)."""
    extension = bucklex.Extension()

    @extension.eigenvalue
    def omega_squared(state):
        return 3 * dot(state.u, state.u) / 2 * state.thickness * state.dx

    load = {"where": {"x": 20}, "force": [1, 0, 0]}
    found = analysed(inclined_strip(folder, support=WALL, load=load, buckling=NO_MODES), extension)
    exact = 1.8751**4 * 1e3 * 0.05**2 / (12 * 3 * 20**4)
    assert found.responses["omega_squared"] == pytest.approx(exact, rel=0.005)


def test_a_strip_between_a_hot_and_a_cold_wall_buckles_at_its_mean_temperature(folder):
    """Euler, clamped at both ends: expansion times mean temperature = pi^2 t^2 / (3 L^2)."""
    extension = bucklex.Extension()

    @extension.field(fixed=[({"x": 0}, 30), ({"x": 20}, 10)])
    def heat(state, value):
        return state.scale * dot(grad(value), grad(value)) / 2 * state.thickness * state.dx

    @extension.prestress
    def warm(state):
        return -state.hooke(1e-6 * state.field("heat") * Identity(3))

    walls = [{"where": [{"x": 0}, {"x": 20}]}]
    tables = inclined_strip(folder, support=walls, load={"function": "warm"})
    result = run(tables, folder / "out", extensions=[extension])
    assert result.load_factors[0] == pytest.approx(np.pi**2 * 0.05**2 / 1200 / 20e-6, rel=0.01)
    np.testing.assert_allclose(result.mesh["heat"], 30 - result.mesh.points[:, 0], rtol=1e-8)


def everything():
    extension = bucklex.Extension()

    @extension.field(fixed=[({"x": 0}, 0)])
    def heat(state, value):
        conduction = state.scale * state.thickness * dot(grad(value), grad(value)) / 2
        return conduction * state.dx - 0.05 * state.mean(value, {"x": 100})

    @extension.energy
    def bed(state):
        return 0.05 * state.density**2 * state.u[2] ** 2 * state.ds("patch1")

    @extension.load
    def spin(state):
        return -1e-3 * state.mass * state.x[0] * state.u[0] * state.thickness * state.dx

    @extension.prestress
    def warm(state):
        return -state.hooke(1e-5 * state.field("heat") * Identity(3))

    @extension.response
    def sway(state):
        return state.mean(dot(state.u, state.u), {"x": 100})

    @extension.eigenvalue
    def tone(state):
        speed = dot(state.u, state.u)
        return state.mass * speed * state.thickness * state.dx + 1e3 * state.mean(speed, {"x": 100})

    return extension


@pytest.mark.parametrize("variable", ["density", "thickness"])
def test_taylor_of_every_kind_of_term_together(folder, variable):
    loads = [
        {"where": {"x": 100}, "force": [-100, 10, 0]},
        {"function": "spin"},
        {"function": "warm", "preload": True},
    ]
    stage = {"minimize": "sway", "max_stress": 1, "ks": 5, "variable": variable}
    tables = shell(folder, tee(), support=WALL, load=loads, optimize=stage, buckling={"modes": 3})
    with discretized(tables, [everything()]) as discretization:
        for name in ("sway", "tone", "compliance", "stress", "buckling"):
            assert order_of(name, discretization) == pytest.approx(2, abs=0.1), name


def test_the_part_of_a_shell_inherits_the_selections_of_its_extension(folder):
    """Its `dx` covers its volume, and `ds` the 20 x 100 of the flange that is kept solid."""
    extension = bucklex.Extension()

    @extension.response
    def material(state):
        return state.mass * state.thickness * state.dx

    @extension.response
    def flange(state):
        return state.mass * state.ds("patch1")

    @extension.response
    def joint(state):
        return state.mean(state.x[0], {"x": [0, 50], "y": 0, "z": 0})

    tables = shell(folder, tee(12, 4), support=WALL, buckling=NO_MODES, part={"rounds": 0})
    tables |= {
        "load": {"where": {"x": 100, "z": 0}, "force": [0, 0, 1]},
        "region": {"where": "patch1", "keep": "solid"},
        "optimize": {"objective": "compliance", "max_volume": 0.9, "iterations": 5},
    }
    part = run(tables, folder / "out", extensions=[extension]).summary["part"]
    exact = {"material": 2900 * part["volume_fraction"], "flange": 2000, "joint": 25}
    assert part["responses"] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("kind", ["material", "law"])
def test_a_shell_refuses_a_material_law_by_its_name(folder, kind):
    extension = bucklex.Extension()

    @getattr(extension, kind)
    def rubber(state, F=None):
        return state.hooke(state.strain)

    tables = inclined_strip(folder, support=WALL, load={"where": {"x": 20}, "force": [1, 0, 0]})
    with pytest.raises(bucklex.InputError, match=r"a shell does not take .* law rubber"):
        analysed(tables, extension)
