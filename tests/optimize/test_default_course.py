"""What a run chooses for itself. The expected values are those of docs/methods.md."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bucklex
from bucklex.commands.steps.prepare import prepare
from bucklex.design.continuation import settings_at
from bucklex.mesh.resolution import box_cells
from bucklex.optimize.methods.mma import MovingAsymptotes
from bucklex.store.continuation import inheriting
from cases import NO_PART, NO_PICTURES, column, model_of, run, succeed, summary_of, write_case

END = {"x": 200, "y": [40, 60]}
GUIDED = {"out_of_plane": False, "modes": 2}


def strut(cells=None, force=(-8000, 0), **tables):
    return {
        "units": "mm",
        "mesh": {"size": [200.0, 100.0]} | ({"cells": cells} if cells else {}),
        "material": {"name": "aluminium", "thickness": 10},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": END, "force": list(force)}],
        "buckling": GUIDED,
        "optimize": {"objective": "mass"},
        "output": NO_PICTURES,
    } | tables


def cells_of(tables):
    case = bucklex.Case(**tables)
    return box_cells(case, case.mesh.size)


@pytest.mark.quick
def test_slender_members_get_finer_cells_than_stocky_ones():
    slender, stocky = (np.prod(cells_of(strut(force=(f, 0)))) for f in (-8e3, -15e4))
    assert slender == pytest.approx(120_000, rel=0.1) and stocky == pytest.approx(12_000, rel=0.1)


@pytest.mark.quick
@given(st.lists(st.floats(1, 8), min_size=2, max_size=3), st.floats(-3, 3), st.floats(0.05, 0.9))
def test_the_chosen_cells_are_nearly_cubes_that_merge_in_any_unit(sides, exponent, fraction):
    size = np.array(sides) * 10**exponent
    tables = strut(optimize={"objective": "compliance", "max_volume": fraction})
    cells = np.array(cells_of(tables | {"mesh": {"size": size.tolist()}}))
    assert not (cells % 2).any() and 9000 < cells.prod() < 280_000
    assert np.ptp(size / cells) < 0.3 * (size / cells).max()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"optimize": []}, "mesh.cells is missing"),
        ({"material": {"young": 1.0, "poisson": 0.3}}, "needs a limit on something else"),
        ({"optimize": {"objective": "mass", "min_ultimate_factor": 0}}, "needs a limit"),
        ({"optimize": {"objective": "ultimate"}}, 'objective = "ultimate" needs a limit'),
        ({"optimize": {"objective": "mass", "min_size": 9, "widen": 2}}, "Remove widen"),
    ],
)
def test_what_cannot_be_chosen_is_refused(change, message):
    with pytest.raises(bucklex.InputError, match=message):
        bucklex.Case(**strut(**change))


def test_the_filter_narrows_as_the_projection_sharpens():
    (stage,) = model_of(strut([288, 144])).case.optimize
    shares = (0.45, 0.5, 0.62, 0.67, 0.9)
    settings = [settings_at(stage, int(share * stage.iterations)) for share in shares]
    assert stage.iterations == 400 and [each.widening for each in settings] == [4, 2, 2, 1, 1]
    assert (settings[0].beta, settings[0].penalties.stiffness) == (0.5, 3)
    assert settings[-1].final and (settings[-1].beta, settings[-1].penalties.stiffness) == (32, 5)


@pytest.mark.parametrize(
    ("change", "axes"),
    [
        ({}, ("y",)),
        ({"load": [{"where": END, "force": [-8000, 100]}]}, ()),
        ({"load": [{"where": {"x": 200, "y": [40, 70]}, "force": [-8000, 0]}]}, ()),
        ({"support": [{"where": {"x": 0, "y": [0, 80]}}]}, ()),
        ({"region": [{"where": {"x": [50, 90], "y": [0, 30]}, "keep": "void"}]}, ()),
        ({"optimize": {"objective": "mass", "draw": "+y"}}, ()),
        ({"optimize": {"objective": "mass", "symmetry": []}}, ()),
    ],
)
def test_only_a_symmetric_problem_gets_a_symmetric_design(change, axes):
    assert model_of(strut([20, 10], **change)).case.optimize[0].symmetry == axes


@pytest.mark.parametrize(
    ("stage", "is_idealized"),
    [
        ({"objective": "mass"}, False),
        ({"objective": "compliance", "max_volume": 0.3}, True),
        ({"objective": "compliance", "max_volume": 0.3, "min_ultimate_factor": 2}, False),
        ({"objective": "compliance", "max_volume": 0.3, "method": "beso"}, True),
        ({"objective": "mass", "method": "level-set"}, False),
    ],
)
def test_a_stage_sees_the_ultimate_load_where_that_may_govern(stage, is_idealized):
    (resolved,) = model_of(strut([20, 10], optimize=stage)).case.optimize
    assert resolved.idealized == is_idealized
    assert ("ultimate_estimate" in resolved.responses) != is_idealized


WIDENED = {"objective": "mass", "widen": 2, "iterations": 20}
WIDENED["beta"] = {"start": 1, "end": 4, "factor": 2, "every": 6}


@pytest.mark.long
def test_a_widened_stage_is_the_same_on_two_ranks_and_when_resumed(tmp_path):
    tables = strut([96, 48], optimize=WIDENED, part=NO_PART, ultimate={"check": False})
    whole = run(tables, tmp_path / "whole")
    assert [row["coarsen"] for row in whole.history] == [2] * 12 + [1] * 8
    run(tables | {"optimize": WIDENED | {"iterations": 9}}, tmp_path / "resumed")
    resumed = run(tables, tmp_path / "resumed", resume=True)
    np.testing.assert_allclose(resumed.density, whole.density, atol=1e-6)
    succeed("run", write_case(tmp_path / "case.toml", tables), "-o", tmp_path / "two", ranks=2)
    volume = summary_of(tmp_path / "two")["volume_fraction"]
    assert volume == pytest.approx(whole.summary["volume_fraction"], rel=1e-4)


@pytest.mark.long
def test_a_coarse_design_is_refined_and_beats_eulers_bar(tmp_path):
    """A plain bar with Euler's factor of 3 is 19 wide, which is a volume of 0.19."""
    stage = {"objective": "mass", "min_load_factor": 3, "iterations": 120}
    result = run(strut([30, 15], optimize=stage, part={"rounds": 3}), tmp_path)
    assert "a refining pass" in (tmp_path / "run.log").read_text()
    assert result.density.shape == (30, 15)
    assert result.feasible and result.summary["part"]["volume_fraction"] < 0.17


def test_a_load_that_ends_at_a_void_keeps_its_last_cell(log):
    void = {"where": {"x": [100, 200], "y": [60, 100]}, "keep": "void"}
    layout = model_of(strut([24, 12], region=[void])).layout  # A cell spans y = 58.3 to 66.7.
    assert not (layout.void & layout.loaded_cells).any() and "kept void" not in log.text


def test_supports_for_the_modes_alone_leave_a_lightest_stage_idealized():
    tables = strut([20, 10], optimize={"objective": "mass", "min_load_factor": 2})
    tables["support"].append({"where": {"x": 200}, "fix": ["y"], "only": "buckling"})
    assert model_of(tables).case.optimize[0].idealized


def test_the_strongest_solid_has_fewer_iterations_also_when_it_is_resumed():
    tables = strut(optimize={"objective": "ultimate", "max_volume": 0.2}, buckling={})
    tables |= {
        "material": {"name": "aluminium"},
        "mesh": {"size": [60, 30, 30], "cells": [6, 3, 3]},
    }
    tables["load"] = {"where": {"x": 60}, "force": [-1, 0, 0]}
    first = model_of(tables).case
    again = prepare(inheriting(bucklex.Case(**tables), first, 1), ()).case
    assert first.optimize[0].iterations == again.optimize[0].iterations == 150


def test_the_strongest_design_is_kept_if_the_last_step_breaks_it(tmp_path, monkeypatch):
    step, calls = MovingAsymptotes.step, []

    def breaking(self, *arguments):
        step(self, *arguments)
        calls.append(self)
        if len(calls) == 99:
            self._variables = 0.7 * self._variables

    monkeypatch.setattr(MovingAsymptotes, "step", breaking)
    stage = {"objective": "buckling", "max_volume": 0.4, "iterations": 100, "tolerance": 0}
    tables = column((20, 10), part=NO_PART, optimize=stage | {"advance": False})
    result = run(tables, tmp_path)
    factors = [row["load_factor"] for row in result.history]
    assert factors[-1] < 0.8 * factors[-2] and result.load_factors[0] > 0.97 * factors[-2]
