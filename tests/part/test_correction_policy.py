"""Which correction follows which part. The expected steps are those of docs/part.md."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from bucklex.case.tables.stage import Stage
from bucklex.part.improve.attempts import Attempt, Offset, Pass
from bucklex.part.improve.finishing import hot_spots, stress_weights
from bucklex.part.improve.policy import Policy
from bucklex.responses.results.records import LowestMode, PartMetrics, Ultimate, Verdict
from bucklex.responses.results.summary import DesignMetrics

pytestmark = pytest.mark.quick

LIGHT = Stage(objective="volume", min_load_factor=10)
STIFF = Stage(objective="compliance", max_volume=0.4, min_load_factor=10)
STRONG = Stage(objective="buckling", max_volume=0.4)


COOL = Stage(objective="volume", max_stress=100)


def part_of(limits, volume, **more):
    feasible = all(limit.met for limit in limits)
    return PartMetrics(
        limits=limits, feasible=feasible, volume_fraction=volume, bodies=1, cells=1, **more
    )


def figures(stage, factor, volume=0.4, **more):
    limits = [Verdict("min_load_factor", 10, factor, factor >= 10)] if stage.min_load_factor else []
    return part_of(limits, volume, load_factors=[factor], compliance=1, **more)


def stressed(stress, **more):
    return part_of(
        [Verdict("max_stress", 100, stress, stress <= 100)], 0.3, max_stress=stress, **more
    )


def policy_for(stage, model, refines=False, **flags):
    shared = {key: value for key, value in vars(model).items() if hasattr(DesignMetrics(), key)}
    return Policy(stage, DesignMetrics(**shared), refines=refines, raises_order=False, **flags)


def attempt(policy, kind, part, seen, **more):
    """`seen` are the figures of its density, as a row of the history has them."""
    row = vars(seen) | {"load_factor": next(iter(seen.load_factors), None)}
    return replace(Attempt(kind, part, part.volume_fraction, row, policy.limits), **more)


def after(stage, *factors, model=10, refine=1, rounds=5, volume=0.4):
    """The step after parts of those factors: the model's own, and those of its passes."""
    policy, row = (
        policy_for(stage, figures(stage, model), refine > 1),
        figures(stage, model, volume),
    )
    attempts = [
        attempt(policy, "finishing" if number else "model", figures(stage, factor), row)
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
    policy = policy_for(LIGHT, figures(LIGHT, 10, 0.3))
    parts = {"model": figures(LIGHT, 7, 0.3), "finishing": figures(LIGHT, 13.31, 0.44)}
    attempts = [attempt(policy, kind, part, part) for kind, part in parts.items()]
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
    policy = policy_for(LIGHT, row := figures(LIGHT, 10), refines=True)
    parts = {"model": figures(LIGHT, 9.8), "offset": figures(LIGHT, factor, 0.4 * 1.013)}
    attempts = [attempt(policy, name, part, row) for name, part in parts.items()]
    return policy.next_step(attempts, parts["offset"], 5)


def test_an_offset_that_gains_next_to_nothing_is_followed_by_a_pass():
    assert isinstance(after_an_offset(9.82), Pass) and isinstance(after_an_offset(9.97), Offset)


@pytest.mark.parametrize("power", [0.5, 0.8, 1.5])
def test_a_second_offset_suffices_if_the_factor_grows_as_a_power_of_the_volume(power):
    volume = after_an_offset(9.8 * 1.013**power).volume_fraction
    assert 10 < 9.8 * (volume / 0.4) ** power < 10.1


def test_a_stress_limit_is_tightened_at_its_hot_spots_and_not_everywhere():
    policy, part, earlier = policy_for(COOL, stressed(100)), stressed(400), [[0, 0, 1.5]]
    spots = {"hot_spots": [earlier], "stress_peaks": [[1, 2, 4.0]]}
    step = policy.next_step([attempt(policy, "finishing", part, stressed(100), **spots)], part, 5)
    assert step.targets == {"max_stress": 100} and step.hot_spots == [earlier, [[1, 2, 4.0]]]


def test_a_stress_that_will_not_fall_gets_a_remedy():
    policy, part = policy_for(COOL, stressed(100)), stressed(250)
    attempts = [  # Its surface can go no further.
        attempt(policy, kind, part, stressed(100), volume_asked=0.4)
        for kind in ("model", "finishing", "finishing")
    ]
    step = policy.next_step(attempts, part, 5)
    assert "more cells" in step and "raise max_stress" in step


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
    policy = policy_for(LIGHT, figures(LIGHT, 10), has_cut_cells=has_cut_cells)
    mode = LowestMode(is_local, [0, 0])
    attempts = [
        attempt(policy, name, figures(LIGHT, factor, lowest_mode=mode), figures(LIGHT, seen))
        for name, factor in (("model", 3), ("finishing", 7))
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


def test_shaping_takes_a_miss_within_its_reach_and_leaves_a_new_layout_to_a_pass():
    policy, tighter = policy_for(LIGHT, figures(LIGHT, 10)), Pass({}, [], True)
    for step in (tighter, Offset(0.5), "the last round is over"):
        assert policy.is_for_shaping(step, figures(LIGHT, 8))
        assert not policy.is_for_shaping(step, figures(LIGHT, 4))
    assert not policy.is_for_shaping(tighter._replace(kind="refining"), figures(LIGHT, 8))
    assert policy.is_for_shaping("", figures(LIGHT, 11))
    assert policy.is_for_shaping(tighter, stressed(200))
    assert [policy.is_close_enough(figures(LIGHT, f)) for f in (9.9, 10.3, 11)] == [0, 1, 0]


def test_a_parts_objective_is_compared_with_its_models():
    for stage, part, change in ((LIGHT, (10, 0.86), 1.15), (STRONG, (7, 0.4), -0.3)):
        policy = policy_for(stage, figures(stage, 10))
        assert policy.change_of_objective(figures(stage, *part)) == pytest.approx(change)


def after_ultimate(stage, *parts, folds=False, **flags):
    """The correction after those (kind, ultimate factor, its model's estimate of that)."""
    model = part_of([], 0.2, load_factors=[2], compliance=1)
    policy, attempts = policy_for(stage, model, refines=True, **flags), []
    path = {"is_lower_bound": False, "fails_by": "yield", "load_case": "", "imperfection": 1}
    for kind, factor, estimate in parts:
        limit = Verdict("min_ultimate_factor", 1, factor, factor >= 1)
        ultimate = Ultimate(load_factor=factor, out_of_plane=folds, **path)
        part = part_of([limit], 0.2, load_factors=[2], compliance=1, ultimate=ultimate)
        seen = replace(part, responses={"ultimate_estimate": estimate} if estimate else {})
        attempts.append(attempt(policy, kind, part, seen))
    return policy.next_step(attempts, attempts[-1].part, 5)


CARRYING = Stage(objective="volume", min_ultimate_factor=1, idealized=False)


def test_a_weak_part_gets_a_pass_that_sees_its_ultimate_load_and_then_more_material():
    light = Stage(objective="volume", max_compliance=9, idealized=True)
    full = Stage(objective="buckling", max_volume=0.2, idealized=True)
    for stage in (light, full):
        step = after_ultimate(stage, ("model", 0.5, None))
        assert step.kind == "strengthening" and step.targets["min_ultimate_factor"] == 1
    tried = ("model", 0.5, None), ("strengthening", 0.8, 1.06)
    assert after_ultimate(light, *tried) == pytest.approx(Offset(0.2 * 1.03 / 0.8**0.75), rel=1e-5)
    assert after_ultimate(light, *tried, folds=True) == pytest.approx(Offset(0.2 * 1.03 / 0.8))
    assert isinstance(after_ultimate(full, *tried), Pass)
    assert isinstance(after_ultimate(full, tried[0], folds=True), Pass)
    assert after_ultimate(full, tried[0], ("strengthening", 1.1, 1.06)) == ""
    assert "gain no more" in after_ultimate(full, *tried, tried[1])


@pytest.mark.parametrize("factor", [0.8, 1.4])
def test_the_estimate_is_calibrated_by_the_true_ultimate_load(factor):
    step = after_ultimate(CARRYING, ("model", factor, 1.06))
    assert step.targets["min_ultimate_factor"] == pytest.approx(1.06 / factor, rel=1e-5)


def test_a_part_near_its_ultimate_limit_is_only_offset():
    assert after_ultimate(CARRYING, ("model", 1.05, 1)) == ""
    for factor in (0.97, 1.15):
        step = after_ultimate(CARRYING, ("model", factor, 1))
        assert isinstance(step, Offset) and (step.volume_fraction > 0.2) == (factor < 1)


def test_a_lighter_pass_that_just_misses_is_mended():
    policy = policy_for(LIGHT, figures(LIGHT, 10, 0.3))
    heavy, light = figures(LIGHT, 13, 0.4), figures(LIGHT, 9.8, 0.3)
    attempts = [attempt(policy, *pair, light) for pair in (("model", heavy), ("finishing", light))]
    step = policy.next_step(attempts, heavy, 5)
    assert step == pytest.approx(Offset(0.3 * 1.01 * (10 / 9.8) ** 0.5), rel=1e-5)


def test_members_that_are_thinner_than_the_filter_are_refined_once():
    first = "model", 1.05, 1
    assert after_ultimate(CARRYING, first, is_too_coarse=True).kind == "refining"
    assert after_ultimate(CARRYING, first, ("refining", 1.05, 1), is_too_coarse=True) == ""
