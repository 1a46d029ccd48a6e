"""What completes a verdict. The expected outcomes are the rules of docs/ultimate.md."""

import pytest

import bucklex
from bucklex.analysis.periodic.records import LocalBuckling
from bucklex.responses.results.records import Metrics, OutOfPlane, Ultimate, Verdict
from bucklex.responses.results.verdict import completed, judged
from cases import bar

pytestmark = pytest.mark.quick
MATHEMATICS = bucklex.Case(**bar([4, 1], [4, 1]))
REAL = bucklex.Case(**bar([4, 1], [4, 1], units="mm", material={"name": "steel"}))
STABLE = [Verdict("min_load_factor", 5, 8, met=True)]


def carrying(factor):
    path = {"fails_by": "yield", "load_case": "default", "imperfection": 1}
    return Ultimate(load_factor=factor, is_lower_bound=False, **path)


@pytest.mark.parametrize(("factor", "is_met"), [(1.0, True), (0.9999, False)])
def test_the_ultimate_load_has_no_tolerance(factor, is_met):
    metrics = completed(judged(Metrics(ultimate=carrying(factor)), []), REAL, False)
    assert metrics.limits == [Verdict("min_ultimate_factor", 1, factor, is_met)]
    assert metrics.feasible == is_met


def test_a_limit_that_was_not_checked_is_missed():
    metrics = completed(judged(Metrics(ultimate_unchecked="it is a shell"), []), REAL, False)
    assert not metrics.feasible and metrics.unchecked == {"min_ultimate_factor": "it is a shell"}
    uncertified = completed(judged(Metrics(), STABLE), MATHEMATICS, False)
    assert not uncertified.feasible and "certified" in uncertified.unchecked["min_load_factor"]


@pytest.mark.parametrize(
    ("plate", "value", "is_met"),
    [
        (None, 8, True),
        (OutOfPlane(load_factors=[6], certified=True), 6, True),
        (OutOfPlane(load_factors=[4], certified=True), 4, False),
        (OutOfPlane(unchecked="it is anisotropic"), 8, False),
        (OutOfPlane(collapse="nothing holds it"), 0, False),
    ],
)
def test_the_lowest_factor_counts_in_the_plane_and_out_of_it(plate, value, is_met):
    metrics = judged(Metrics(certified=True, out_of_plane=plate), STABLE)
    assert completed(metrics, MATHEMATICS, False).limits == [
        Verdict("min_load_factor", 5, value, is_met)
    ]


def test_a_single_cell_that_buckles_first_turns_the_verdict():
    keys = dict.fromkeys(LocalBuckling.__dataclass_fields__)
    metrics = judged(Metrics(), STABLE, LocalBuckling(**keys | {"load_factor": 3}))
    assert not metrics.feasible and metrics.limits[0].value == 3
