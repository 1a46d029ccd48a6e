"""The extension API, and the examples of its guide."""

import pickle
import re

import numpy as np
import pytest
import ufl

import bucklex
from bucklex.commands.steps.extensions import load_extensions
from cases import (
    ROOT,
    assert_one_error,
    assert_same_run,
    bar,
    column,
    command,
    discretized,
    order_of,
    run,
    succeed,
)

FREQUENCY, SPRINGS = (ROOT / "examples" / name for name in ("frequency", "beam-on-springs"))
MATERIAL = {"young": 1.0, "poisson": 0.3, "density": 2.0, "expansion": 1e-3}


def everything():
    extension = bucklex.Extension()

    @extension.energy
    def bed(state):
        return 0.02 * state.density**2 * state.u[1] ** 2 * state.ds({"y": 0})

    @extension.material
    def fibres(state):
        along = ufl.as_tensor([[1, 0], [0, 0]])
        return state.scale * (
            state.hooke(state.strain) + state.density * state.strain[0, 0] * along
        )

    @extension.load
    def spin(state):
        return -1e-3 * state.mass * state.x[0] * (state.x[0] + state.u[0]) * state.dx

    @extension.prestress
    def shrunk(state):
        return -1e-3 * state.inside({"y": [0, 0.4]}) * ufl.Identity(2)

    @extension.response
    def sway(state):
        return state.mean(state.u[1] ** 2, {"x": 2}) + 1e-6 * state.density**2 * state.dx

    @extension.eigenvalue
    def tone(state):
        return state.mass * ufl.dot(state.u, state.u) * state.dx

    return extension


def extended_column(**tables):
    loads = [*column()["load"], {"function": "spin"}, {"function": "shrunk", "preload": True}]
    return column((10, 5), load=loads, **tables)


@pytest.mark.parallel
def test_taylor_of_every_kind_of_term_together():
    stage = {"minimize": "sway", "max_stress": 1, "filter_radius": 0.3, "ks": 5}
    with discretized(extended_column(optimize=stage), [everything()]) as discretization:
        for name in ("sway", "tone", "compliance", "stress", "buckling"):
            order = order_of(name, discretization)
            assert order == pytest.approx(2, abs=0.1), name


@pytest.mark.parallel
@pytest.mark.quick
def test_a_cantilevers_lowest_frequency_and_a_users_load(folder):
    """Euler-Bernoulli: omega^2 = 1.8751^4 EI / (m L^4), and the tip sags by q L^4 / 8 EI."""
    extension = bucklex.Extension()

    @extension.eigenvalue
    def omega_squared(state):
        return 3 * ufl.dot(state.u, state.u) / 2 * state.dx

    @extension.load
    def snow(state):
        return -1e-8 * state.u[1] * state.ds({"y": 1})

    @extension.response
    def sag(state):
        return state.mean(-state.u[1], {"x": 100, "y": 0})

    tables = bar(
        [100, 1], [50, 1], element="quadratic", load={"function": "snow"}, buckling={"modes": 0}
    )
    found = run(tables, folder, extensions=[extension]).summary["responses"]
    assert found == pytest.approx({"omega_squared": 1.8751**4 / 36e8, "sag": 12 / 8}, rel=0.005)


def test_an_extended_run_resumes_exactly_and_only_with_its_extension(tmp_path):
    def case(iterations):
        stage = {
            "maximize": "tone",
            "max_volume": 0.7,
            "at_most": {"sway": 1e-4},
            "min_load_factor": 1,
        }
        return extended_column(optimize=stage | {"iterations": iterations, "filter_radius": 0.3})

    whole = run(case(6), tmp_path / "whole", extensions=[everything()])
    assert pickle.loads(pickle.dumps(whole)).summary == whole.summary
    assert whole.history[-1]["objective"] > whole.history[0]["objective"]
    run(case(3), tmp_path / "parts", extensions=[everything()])
    with pytest.raises(bucklex.InputError, match=r"needs: no extension gives 'bed'.*--extend"):
        bucklex.run(
            bucklex.load_case(tmp_path / "parts/resolved.toml"), tmp_path / "parts", resume=True
        )
    run(case(6), tmp_path / "parts", extensions=[everything()], resume=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole", 1e-7)


def test_the_guide_shows_its_examples_and_they_are_short():
    shown = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/adding-physics.md").read_text(), re.DOTALL
    )
    for example in (SPRINGS, FREQUENCY, ROOT / "examples/heated-bridge"):
        code = example.with_suffix(".py").read_text()
        assert code in shown and len(code.splitlines()) <= 30


def test_one_mode_is_not_enough_for_the_beam_on_springs(tmp_path):
    """Dunning et al. (2016), section 2.2. Even springs need a total of 8 pi^4 EI / L^3."""

    def optimized(modes):
        changes = {"buckling.modes": modes, "buckling.max_modes": modes, "output.pictures": False}
        case = bucklex.load_case(
            SPRINGS.with_suffix(".toml"), changes | {"optimize.iterations": 40}
        )
        extensions = load_extensions([str(SPRINGS.with_suffix(".py"))])
        return bucklex.run(case, tmp_path / str(modes), quiet=True, extensions=extensions)

    enough, one = optimized(3), optimized(1)
    assert enough.feasible and enough.load_factors[:2] == pytest.approx([1, 1], rel=0.01)
    assert enough.summary["responses"]["total_stiffness"] < 0.6 * 8 * np.pi**4 * 1000 / 12 / 60**3
    assert (
        min(row["load_factor"] for row in one.history[20:])
        < 0.99
        < min(row["load_factor"] for row in enough.history[20:])
    )


def test_the_command_line_takes_an_extension_on_two_ranks(tmp_path):
    case, code = FREQUENCY.with_suffix(".toml"), FREQUENCY.with_suffix(".py")
    small = ["--set", "mesh.cells=[30,15]", "--extend", code]
    said = succeed("check", case, *small, "--gradients", cwd=tmp_path, ranks=2).stdout
    assert re.search(r"omega_squared: order (2\.0|1\.9)", said)
    assert_one_error(command("run", case, cwd=tmp_path), 2, "omega_squared", "--extend")


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("energy", "state.u[0] ** 2", "must return a UFL form"),
        ("energy", "state.u[0] ** 4 * state.dx", "not quadratic"),
        ("energy", "state.nothing", r"term, line 5 of .*mine.py: AttributeError"),
        ("energy", "state.mean(1, {'x': 9})", "line 5 of .*selects nothing"),
        ("energy", "state.mean(1, {'w': 9})", "line 5 of .*unknown key"),
        ("energy", "(state.u[0] - 1) ** 2 * state.dx", "force at zero displacement"),
        ("load", "state.u[0] ** 2 * state.dx", "must be linear in u"),
        ("prestress", "state.u", "must return a stress"),
        ("eigenvalue", "state.u[0] * state.dx", "must be quadratic"),
        ("response", "(", "SyntaxError"),
    ],
)
def test_a_mistake_in_an_extension_is_explained(tmp_path, kind, body, message):
    code = "import bucklex\nmine = bucklex.Extension()\n"
    code += f"@mine.{kind}\ndef term(state):\n    return {body}\n"
    (tmp_path / "mine.py").write_text(code)
    loads = column()["load"] + [{"function": "term"}] * (kind in ("load", "prestress"))
    with pytest.raises(bucklex.InputError, match=message):
        run(
            column((10, 5), load=loads),
            tmp_path / "out",
            extensions=load_extensions([str(tmp_path / "mine.py")]),
        )
    assert not (tmp_path / "out").exists()
