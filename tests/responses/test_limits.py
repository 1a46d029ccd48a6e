"""Limits on displacement, mass and frequency, against closed forms and CalculiX."""

import re
import shutil

import numpy as np
import pytest

import bucklex
import calculix
from cases import (
    FEW_STEPS,
    NO_PART,
    assert_same_run,
    bar,
    export,
    model_of,
    run,
    succeed,
    write_case,
)
from kinds import KINDS, beam, vector

TIP = {"x": 3, "y": [0.4, 0.6]}


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
def test_a_cantilever_has_the_values_of_beam_theory(folder, kind):
    """Rayleigh: omega = 1.8751^2 sqrt(E I / m L^4). The tip sinks F L^3 / 3 E I."""
    loads = [{"where": {"x": 20}, "force": vector(kind, 0, -f), "case": str(f)} for f in (1, 2)]
    tables = beam(folder, kind, load=loads, probe={"name": "tip", "where": {"x": 20}})
    tables["material"] |= {"density": 3.0}
    with bucklex.Problem(bucklex.Case(**tables)) as problem:
        solution = problem.solve(1)
        found = [solution.value(name) for name in ("frequency", "displacement.tip", "mass")]
    expected = [1.8751**2 / 20**2 / 6 / (2 * np.pi), 2 * 20**3 * 4, 60]
    assert found == pytest.approx(expected, rel=0.006)


def bracket(**stage):
    loads = [{"where": TIP, "force": force, "case": str(force)} for force in ([0, -1], [3, 0])]
    tables = bar([3, 1], [45, 15], load=loads, probe={"name": "tip", "where": TIP}, part=FEW_STEPS)
    tables["material"] = {"young": 1e3, "poisson": 0.3, "density": 2.0}
    keys = {"objective": "volume", "iterations": 70} | stage
    if keys.get("method", "density") == "density":
        keys["beta"] = {"start": 2, "end": 16, "factor": 2, "every": 12}
    return tables | {"optimize": keys, "buckling": {"modes": 0}}


@pytest.mark.long
@pytest.mark.parametrize("method", ["density", "level-set"])
def test_the_lightest_part_sinks_as_far_as_it_may(tmp_path, method):
    result = run(bracket(max_displacement={"tip": 0.25}, method=method), tmp_path)
    part = result.summary["part"]
    lengths = [np.linalg.norm(case["probes"]["tip"]) for case in part["cases"].values()]
    (limit,) = part["limits"]
    assert result.feasible and limit["key"] == "max_displacement.tip"
    assert limit["value"] == pytest.approx(max(lengths)) and 0.2 < max(lengths) <= 0.2503
    assert part["volume_fraction"] < 0.5


@pytest.mark.long
@pytest.mark.parametrize("method", ["density", "level-set"])
def test_a_limit_on_the_frequency_binds_and_calculix_agrees(tmp_path, method):
    tables = bracket(min_frequency=0.55, max_compliance=1.0, method=method)
    result = run(
        tables | {"region": {"where": {"x": [2.8, 3], "y": [0.3, 0.7]}, "keep": "solid"}}, tmp_path
    )
    frequency = result.summary["part"]["responses"]["frequency"]
    assert result.feasible and 0.549 < frequency < 0.65
    if shutil.which("ccx"):
        deck = export(result, "part.inp")
        (theirs,) = re.findall(r"RAD/TIME\)\s+1\s+\S+\s+\S+\s+(\S+)", calculix.solve(deck))
        assert float(theirs) == pytest.approx(frequency, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("method", ["density", "beso", "level-set"])
def test_a_limit_on_the_mass_is_one_on_the_volume(tmp_path, method):
    def stiffest(name, **limit):
        tables = bracket(objective="compliance", method=method, iterations=45, **limit)
        return run(tables | {"part": {"check": name == "mass"}}, tmp_path / name)

    by_mass, by_volume = stiffest("mass", max_mass=3), stiffest("volume", max_volume=0.5)
    assert by_mass.density == pytest.approx(by_volume.density)
    assert by_mass.feasible and by_mass.summary["part"]["mass"] == pytest.approx(3, rel=0.01)


def test_they_are_resumed_on_two_ranks_as_they_would_have_gone_on(tmp_path):
    def case(iterations):
        limits = {"max_displacement": {"tip": 0.3}, "min_frequency": 0.5, "max_mass": 5}
        return bracket(iterations=iterations, **limits) | {"part": {"check": False}}

    whole, parts = run(case(6), tmp_path / "whole"), run(case(3), tmp_path / "parts")
    succeed(
        "run", write_case(tmp_path / "c.toml", case(6)), "-o", parts.output, "--resume", ranks=2
    )
    assert_same_run(parts.output, whole.output)


def test_an_extension_keeps_its_own_response_of_that_name(tmp_path):
    extension = bucklex.Extension()

    @extension.response
    def mass(state):
        return 7 * state.density * state.dx

    tables = bracket(objective="compliance", at_most={"mass": 30}, iterations=1)
    result = run(tables | {"part": {"check": False}}, tmp_path, extensions=[extension])
    assert result.summary["responses"]["mass"] == pytest.approx(21 * result.volume_fraction)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"max_displacement": {"top": 1}}, r"there is no \[\[probe\]\] 'top'"),
        ({"max_mass": 1}, "needs a limit on something else"),
        ({"min_frequency": 1}, "min_frequency needs material.density"),
        ({"objective": None, "maximize": "frequency", "max_volume": 1}, "needs material.density"),
    ],
)
def test_refusals(stage, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(bracket(**stage) | {"material": {"young": 1, "poisson": 0}})


@pytest.mark.parallel
def test_the_history_follows_a_limited_displacement_whatever_its_probe_is_called(folder):
    """Theory: a bar stretches by F L / (E A)."""
    name = '=SUM(1,"2") $^ <b>'
    stage = {"objective": "volume", "max_displacement": {name: 9}, "iterations": 1, "beta": 64}
    tables = bar(
        [4, 1], [8, 2], 1, material={"young": 2, "poisson": 0}, part=NO_PART, optimize=stage
    )
    result = run(tables | {"probe": {"name": name, "where": {"x": 4}}}, folder)
    assert result.history[0][f"responses.displacement.{name}"] == pytest.approx(2)
    figure = result.plot("history")
    figure.draw_without_rendering()
    (panel,) = (axes for axes in figure.axes if axes.get_ylabel().startswith("Displacement"))
    assert [line.get_ydata()[0] for line in panel.lines] == pytest.approx([2, 9])
