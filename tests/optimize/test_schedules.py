"""Schedules that skip ahead once the design has settled."""

import numpy as np
import pytest

from cases import NO_PART, assert_same_run, bar, run

STAGE = {"objective": "compliance", "max_volume": 0.5}


def cantilever(**keys):
    load = {"where": {"x": 40, "y": [7, 9]}, "force": [0, -1]}
    return bar(
        [40, 16], [40, 16], load=load, buckling={"modes": 0}, part=NO_PART, optimize=STAGE | keys
    )


@pytest.mark.parallel
def test_they_save_iterations_and_lose_nothing(folder):
    """Reference: the same schedules, taken at their stated pace."""
    quick, slow = run(cantilever(), folder / "a"), run(cantilever(advance=False), folder / "b")
    assert len(quick.history) < 0.8 * len(slow.history)
    assert quick.compliance == pytest.approx(slow.compliance, rel=0.01)
    assert {row["beta"] for row in quick.history} == {row["beta"] for row in slow.history}


def test_a_stated_schedule_keeps_its_pace(folder):
    beta = {"start": 2, "end": 4, "factor": 2, "after": 80}
    history = run(cantilever(beta=beta, iterations=81), folder).history
    assert [row["beta"] for row in history] == [2] * 80 + [4]


def test_a_resumed_run_skips_as_an_unbroken_one(folder):
    whole = run(cantilever(iterations=80), folder / "whole")
    assert whole.history[54]["beta"] > 2
    run(cantilever(iterations=55), folder / "parts")
    run(cantilever(iterations=80), folder / "parts", resume=True)
    assert_same_run(folder / "parts", folder / "whole", 1e-9)


@pytest.mark.parallel
def test_a_stress_limit_settles_from_coarse_to_fine_before_the_schedules_end(folder):
    """Those of the stress norm outlast this stage. The limit itself is the reference."""
    beta = {"start": 2, "end": 16, "factor": 2, "every": 15}
    stage = {"objective": "volume", "max_stress": 2, "iterations": 90, "beta": beta}
    load = {"where": {"x": 40, "y": [8, 12]}, "force": [0, -2]}
    tables = bar([40, 20], [40, 20], load=load, buckling={"modes": 0}, part=NO_PART)
    result = run(tables | {"optimize": stage | {"coarsen": "auto"}}, folder)
    peaks = np.array([row["max_stress"] for row in result.history[-30:]]) / 2
    assert result.feasible and np.median(peaks) < 1.05 and peaks.max() < 1.5
