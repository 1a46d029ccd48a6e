"""Whole optimizations."""

import tomllib

import numpy as np
import pytest

import bucklex
from cases import FEW_STEPS, NO_PART, NO_PICTURES, ROOT, bar, column, run, two_stages

QUICK = {"iterations": 60, "beta": {"start": 1, "end": 4, "factor": 2, "every": 10}, "ks": 50}


@pytest.mark.long
def test_the_quick_column_is_feasible_crisp_and_four_times_stronger(tmp_path):
    result = bucklex.run(
        bucklex.load_case(ROOT / "examples/quick-column.toml"), tmp_path, quiet=True
    )
    lightest = [row for row in result.history if row["stage"] == 1][-1]
    assert result.feasible and result.certified and result.summary["warnings"] == []
    assert result.volume_fraction <= 0.25 * 1.001
    assert result.summary["greyness"] < 0.02
    assert result.load_factors[0] >= 4 * lightest["load_factor"]


@pytest.mark.parametrize(
    "stage",
    [
        {"objective": "compliance", "max_volume": 0.4},
        {"objective": "compliance", "max_volume": 0.4, "min_load_factor": 6},
        {"objective": "volume", "max_compliance": 8e-6},
        {"objective": "volume", "min_load_factor": 6},
        {"objective": "volume", "min_load_factor": 6, "max_compliance_ratio": 2},
        {"objective": "buckling", "max_volume": 0.4},
        {"objective": "buckling", "max_volume": 0.4, "max_compliance": 7e-6},
    ],
    ids=lambda stage: "-".join([stage["objective"], *list(stage)[1:]]),
)
def test_each_objective_improves_until_a_limit_binds(tmp_path, stage):
    stage = stage | QUICK | {"filter_radius": 0.1}
    result = run(column(part=NO_PART, optimize=stage), tmp_path)
    first, last = result.history[0], result.history[-1]
    key = {"volume": "volume_fraction", "buckling": "load_factor"}.get(
        stage["objective"], "compliance"
    )
    gain = last[key] / first[key] if key == "load_factor" else first[key] / last[key]
    assert gain > 1.5
    assert result.feasible
    assert (
        min(abs(limit["value"] / limit["limit"] - 1) for limit in result.summary["limits"]) < 0.04
    )


def test_the_stiffest_bar_is_uniform_along_its_length(tmp_path):
    """Theory: with penalty 1 the least compliance is F^2 L / (E A volume_fraction)."""
    stage = {"objective": "compliance", "max_volume": 0.4, "beta": 1e-3, "penalty": 1}
    start = np.linspace(0.1, 0.9, 12).reshape(12, 1)
    np.save(tmp_path / "start.npy", start)
    design, material = {"initial": tmp_path / "start.npy"}, {"young": 1, "poisson": 0}
    tables = bar([6, 1], [12, 1], part=NO_PART, optimize=stage, design=design, material=material)
    result = run(tables, tmp_path / "out")
    assert result.compliance == pytest.approx(6 / 0.4, rel=1e-3)


@pytest.mark.long
def test_a_coarse_wall_becomes_feasible_with_the_defaults(tmp_path):
    """The one-constraint update of the 2021 paper removes too much here, and stays infeasible."""
    tables = tomllib.loads((ROOT / "examples/wall.toml").read_text())
    stage = {"objective": "volume", "max_compliance_ratio": 2.5, "min_load_factor": 1.05}
    tables |= {"optimize": stage | {"iterations": 50}, "output": NO_PICTURES, "part": FEW_STEPS}
    tables["mesh"]["cells"] = [40, 40]
    result = run(tables, tmp_path)
    assert result.feasible
    assert result.volume_fraction < 0.45


def test_the_same_problem_in_other_units_gives_the_same_design(tmp_path):
    def in_units(metre):
        length = {"size": [2 * metre, metre], "cells": [30, 15]}
        return column(
            mesh=length,
            material={"young": 210e9 / metre**2, "poisson": 0.3, "thickness": 0.01 * metre},
            load=[{"where": {"x": 2 * metre, "y": [0.4 * metre, 0.6 * metre]}, "force": [-5e3, 0]}],
            part=NO_PART,
            optimize=two_stages(filter_radius=None),
        )

    metres, millimetres = run(in_units(1), tmp_path / "m"), run(in_units(1000), tmp_path / "mm")
    np.testing.assert_allclose(millimetres.density, metres.density, atol=1e-4)
    assert millimetres.load_factors == pytest.approx(metres.load_factors, rel=1e-4)
    assert millimetres.compliance == pytest.approx(1000 * metres.compliance, rel=1e-4)


@pytest.mark.parallel
def test_the_summary_belongs_to_the_saved_design(folder):
    kept = [{"where": {"x": [1.9, 2]}, "keep": "solid"}, {"where": {"y": [0, 0.1]}, "keep": "void"}]
    optimized = run(column(part=NO_PART, optimize=two_stages(), region=kept), folder / "run")
    assert (optimized.density[-1, 2:] == 1).all() and (optimized.density[:, 0] == 0).all()
    for initial in (folder / "run", folder / "run/density.npy"):
        again = run(column(design={"initial": initial}), folder / "again", overwrite=True)
        assert again.volume_fraction == pytest.approx(optimized.volume_fraction, rel=1e-12)
        assert again.compliance == pytest.approx(optimized.compliance, rel=1e-9)
        assert again.load_factors == pytest.approx(optimized.load_factors[:4], rel=1e-7)


def test_a_run_on_a_coarser_mesh_can_be_the_start(tmp_path, log):
    coarse = run(column(part=NO_PART, optimize=two_stages(3, 1)), tmp_path / "coarse")
    fine = run(column((60, 30), design={"initial": tmp_path / "coarse"}), tmp_path / "fine")
    assert (fine.density == np.kron(coarse.density, np.ones((2, 2)))).all()
    assert "another mesh" in log.text


def test_a_stage_starts_from_the_design_before_and_measures_its_ratio_there(tmp_path):
    result = run(column(part=NO_PART, optimize=two_stages(4, 3)), tmp_path)
    end, start = result.history[3:5]
    assert start["compliance"] == pytest.approx(end["compliance"], rel=1e-9)
    ratio = result.summary["limits"][1]["value"]
    assert ratio == pytest.approx(result.compliance / start["compliance"])


@pytest.mark.parallel
def test_a_last_step_that_breaks_a_limit_is_not_the_result(folder):
    """Nothing warns this design of a mode before a step wakes it."""
    stage = {"objective": "volume", "min_load_factor": 6, "beta": 4, "ks": 50, "iterations": 25}
    history = run(column(part=NO_PART, optimize=stage), folder / "long").history
    broken = next(row["iteration"] for row in history if not row["feasible"])
    result = run(column(part=NO_PART, optimize=stage | {"iterations": broken}), folder / "short")
    assert result.feasible and not result.history[-1]["feasible"]
    assert result.compliance == pytest.approx(result.history[-2]["compliance"], rel=1e-9)


def test_a_schedule_that_a_stage_does_not_use_does_not_hold_it_up(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.5, "beta": 2, "tolerance": 0.01}
    result = run(column(part=NO_PART, optimize=stage, buckling={"modes": 0}), tmp_path)
    assert result.summary["converged"] and len(result.history) < 60


def test_an_infeasible_end_is_said_loudly(tmp_path, capsys):
    stage = {"objective": "volume", "min_load_factor": 1e4, "iterations": 3}
    result = run(column(part=NO_PART, optimize=stage), tmp_path)
    assert not result.feasible
    assert "THE DESIGN IS INFEASIBLE: min_load_factor" in capsys.readouterr().err


@pytest.mark.parallel
def test_the_bound_formulation_holds_each_mode_to_its_own_limit(folder):
    stage = {"objective": "volume", "min_load_factor": 6, "aggregation": "bound", "mode_gap": 0.05}
    result = run(column(part=NO_PART, optimize=stage | QUICK | {"filter_radius": 0.1}), folder)
    margins = result.load_factors * 0.95 ** np.arange(len(result.load_factors)) / 6
    assert result.volume_fraction < 0.5
    assert margins.min() == pytest.approx(1, abs=0.01)
