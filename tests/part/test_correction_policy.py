"""Which correction follows which part. The expected steps are those of docs/part.md."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from bucklex.case.tables.stage import Stage
from bucklex.part.improve.attempts import Attempt, Filleting, Offset, Pass
from bucklex.part.improve.hot_spots import hot_spots, stress_weights
from bucklex.part.improve.policy import Policy

LIGHT = Stage(objective="volume", min_load_factor=10)
STIFF = Stage(objective="compliance", max_volume=0.4, min_load_factor=10)
STRONG = Stage(objective="buckling", max_volume=0.4)


def figures(stage, factor, volume=0.4):
    limits = [{"key": "min_load_factor", "limit": 10, "value": factor, "met": factor >= 10}]
    limits *= bool(stage.min_load_factor)
    return {
        "load_factors": [factor],
        "load_factor": factor,
        "compliance": 1,
        "limits": limits,
        "volume_fraction": volume,
        "volume_asked": volume,
        "feasible": all(limit["met"] for limit in limits),
    }


def after(stage, *factors, model=10, refine=1, rounds=5, volume=0.4):
    """The step after parts of those factors: the model's own, and those of its passes."""
    policy = Policy(stage, figures(stage, model), 1.0, refines=refine > 1, raises_order=False)
    row = figures(stage, model, volume)
    attempts = [
        Attempt("finishing" if number else "model", figures(stage, factor), row, policy.limits)
        for number, factor in enumerate(factors)
    ]
    return policy.next_step(attempts, figures(stage, max(factors)), rounds)


def test_a_part_that_holds_and_is_not_much_weaker_is_left_alone():
    assert after(LIGHT, 10.2) == after(STRONG, 9.1) == ""
    assert isinstance(after(STRONG, 8.9), Pass)


def test_a_missed_limit_is_tightened_by_model_over_part_and_at_most_by_a_half():
    assert after(STIFF, 8).targets == pytest.approx({"max_volume": 0.4, "min_load_factor": 12.65})
    assert after(STIFF, 9, model=13).targets["min_load_factor"] == pytest.approx(14.64, abs=0.01)
    assert after(STIFF, 1).targets["min_load_factor"] == 15
    assert after(STIFF, 8, refine=2).targets["min_load_factor"] == pytest.approx(10.15)


def test_an_offset_needs_spare_volume_and_is_for_a_near_miss_or_the_last_resort():
    assert after(LIGHT, 9.8).volume_fraction == pytest.approx(0.4 * (10 / 9.8) ** 0.5, rel=5e-3)
    assert isinstance(after(LIGHT, 7, 8), Pass) and isinstance(after(LIGHT, 7, 8, 8.5), Offset)
    assert isinstance(after(STIFF, 9.8), Pass)


def test_a_heavy_part_that_overshoots_its_limit_is_trimmed():
    policy = Policy(LIGHT, figures(LIGHT, 10, 0.3), 1.0, refines=False, raises_order=False)
    parts = {"model": figures(LIGHT, 7, 0.3), "finishing": figures(LIGHT, 13.31, 0.44)}
    attempts = [Attempt(kind, part, part, policy.limits) for kind, part in parts.items()]
    assert policy.next_step(attempts, parts["finishing"], 5) == pytest.approx(Offset(0.4))


def test_a_pass_that_leaves_material_unused_is_followed_by_a_stiffening_one():
    assert after(STRONG, 7, 6, refine=2, volume=0.35).stiffens
    assert not after(STRONG, 7, 8, refine=2).stiffens


def test_each_ending_names_its_remedy():
    assert "run more iterations" in after(LIGHT, 5, model=8)
    assert "part.rounds = 1" in after(STIFF, 7, 8, rounds=1)
    assert "allow more material" in after(STIFF, 8, 7.9, 8)


def after_an_offset(factor):
    """From a factor of 9.8, with 1.3% more material."""
    policy = Policy(LIGHT, row := figures(LIGHT, 10), 1.0, refines=True, raises_order=False)
    parts = {"model": figures(LIGHT, 9.8), "offset": figures(LIGHT, factor, 0.4 * 1.013)}
    attempts = [Attempt(name, part, row, policy.limits) for name, part in parts.items()]
    return policy.next_step(attempts, parts["offset"], 5)


def test_an_offset_that_gains_next_to_nothing_is_followed_by_a_pass():
    assert isinstance(after_an_offset(9.82), Pass) and isinstance(after_an_offset(9.97), Offset)


@pytest.mark.parametrize("power", [0.5, 0.8, 1.5])
def test_a_second_offset_suffices_if_the_factor_grows_as_a_power_of_the_volume(power):
    volume = after_an_offset(9.8 * 1.013**power).volume_fraction
    assert 10 < 9.8 * (volume / 0.4) ** power < 10.1


def test_a_stress_limit_is_tightened_at_its_hot_spots_and_not_everywhere():
    stage = Stage(objective="volume", max_stress=100)
    model = {"volume_fraction": 0.3, "max_stress": 100, "limits": [], "feasible": True}
    limits = [{"key": "max_stress", "limit": 100, "value": 400, "met": False}]
    part = model | {"limits": limits, "feasible": False, "hot_spots": [[1, 2, 4.0]]}
    part |= {"volume_asked": 0.3}
    policy, earlier = Policy(stage, model, 1.0, refines=False, raises_order=False), [[0, 0, 1.5]]
    step = policy.next_step([Attempt("finishing", part, model, policy.limits, [earlier])], part, 5)
    assert step.targets == {"max_stress": 100} and step.hot_spots == [earlier, [[1, 2, 4.0]]]


@pytest.mark.parametrize(
    ("singular", "remedy"), [("edge of a support", "a larger face"), (None, "more cells")]
)
def test_the_remedy_for_a_stress_that_will_not_fall_depends_on_its_place(singular, remedy):
    stage = Stage(objective="volume", max_stress=100)
    model = {"volume_fraction": 0.3, "max_stress": 100, "limits": [], "feasible": True}
    limits = [{"key": "max_stress", "limit": 100, "value": 250, "met": False}]
    part = model | {"limits": limits, "feasible": False, "max_stress_singular": singular}
    part |= {"volume_asked": 0.4}  # Its surface can go no further.
    policy = Policy(stage, model, 1.0, refines=False, raises_order=False)
    kinds = ("model", "finishing", "finishing")
    step = policy.next_step([Attempt(kind, part, model, policy.limits) for kind in kinds], part, 5)
    assert remedy in step and "raise max_stress" in step


@pytest.mark.parametrize(
    ("has_cut_cells", "is_local", "seen", "kind"),
    [
        (True, True, 15, Offset),
        (False, True, 15, Pass),
        (True, False, 15, Pass),
        (True, True, 10, Pass),
    ],
)
def test_a_thin_wall_in_cut_voxels_is_offset_after_one_pass(has_cut_cells, is_local, seen, kind):
    flags = {"refines": False, "raises_order": False, "has_cut_cells": has_cut_cells}
    policy, mode = Policy(LIGHT, figures(LIGHT, 10), 1.0, **flags), {"local": is_local}
    attempts = [
        Attempt(
            name, figures(LIGHT, own) | {"lowest_mode": mode}, figures(LIGHT, seen), policy.limits
        )
        for name, own in (("model", 3), ("finishing", 7))
    ]
    assert isinstance(policy.next_step(attempts, attempts[-1].part, 5), kind)


@given(st.integers(0, 999))
def test_stress_counts_more_at_every_hot_point_and_as_before_far_from_them(seed):
    points = np.random.default_rng(seed).random((400, 2))
    ratios = 3 * np.exp(-30 * ((points - points[0]) ** 2).sum(axis=1))
    spots = hot_spots(points, ratios, 0.1)
    weights = stress_weights(points, [spots], 0.1)
    assert spots[0] == [*points[0], 3] and weights[0] == weights.max() == 2
    assert (weights >= np.minimum(ratios, 2))[ratios > 1].all()
    assert (weights[cdist(points, points[ratios > 1]).min(axis=1) > 0.2] == 1).all()
    np.testing.assert_allclose(stress_weights(points, [spots, spots], 0.1), weights**2)


@pytest.mark.parametrize(("is_pinned", "kind"), [(False, Filleting), (True, Pass)])
def test_no_fillet_is_tried_while_a_support_is_too_hot(is_pinned, kind):
    stage = Stage(objective="volume", max_stress=100)
    model = {"volume_fraction": 0.3, "max_stress": 100, "limits": [], "feasible": True}
    limits = [{"key": "max_stress", "limit": 100, "value": 150, "met": False}]
    part = model | {"limits": limits, "feasible": False, "volume_asked": 0.3}
    part |= {"max_stress_at": [0, 0], "max_stress_singular": None, "is_hot_where_pinned": is_pinned}
    policy = Policy(stage, model, 1.0, refines=False, raises_order=False)
    step = policy.next_step([Attempt("model", part, model, policy.limits)], part, 5)
    assert isinstance(step, kind)


def test_a_parts_objective_is_compared_with_its_models():
    for stage, part, change in ((LIGHT, (10, 0.86), 1.15), (STRONG, (7, 0.4), -0.3)):
        policy = Policy(stage, figures(stage, 10), 1.0, refines=False, raises_order=False)
        assert policy.change_of_objective(figures(stage, *part)) == pytest.approx(change)
