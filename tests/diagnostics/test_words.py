"""The verdict in words, for each state that a run can end in."""

from dataclasses import replace

import pytest

from bucklex.case.tables.conditions import Load
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import verdict
from bucklex.report.overview import html_table, short_text
from bucklex.responses.results.records import OutOfPlane, PartMetrics, Ultimate, Verdict
from bucklex.responses.results.summary import Summary, Verification

pytestmark = pytest.mark.quick
MET, MISSED = (Verdict("min_load_factor", 5, value, value > 5) for value in (8, 4))
FIGURES = {"volume_fraction": 0.4, "compliance": 2, "load_factors": [8], "limits": [MET]}
GOOD = Summary(status="done", iterations=9, converged=True, feasible=True, **FIGURES)
PART = PartMetrics(bodies=1, cells=9, feasible=True, **FIGURES)
ALMOST = Ultimate(
    load_factor=0.9996,
    is_lower_bound=False,
    fails_by="yield",
    load_case="default",
    imperfection=1,
    at=[1, 1e-17],
)


@pytest.mark.parametrize(
    ("changes", "tone", "words"),
    [
        ({}, "good", "The design meets every limit. The optimizer converged."),
        ({"limits": [MISSED], "feasible": False}, "bad", "min_load_factor is 5, and it has 4."),
        ({"limits": [], "iterations": 0}, "open", "It has no limits to meet."),
        ({"doubts": ["A load is odd."], "part": PART}, "bad", "in doubt: A load is odd."),
        ({"part": PART, "limits": [MISSED]}, "good", "The part meets every limit: volume 0.4000"),
        ({"part": replace(PART, feasible=False, cause="why.")}, "bad", "part is INFEASIBLE: why."),
        ({"ultimate_unchecked": "it is a shell"}, "good", "meets every limit. The optimizer"),
        ({"part_unchecked": "it is grey"}, "bad", "Its part is UNCHECKED: it is grey."),
        ({"status": "failed", "error": "no disk."}, "bad", "The run failed: no disk."),
        ({"status": "running", "part": PART}, "open", "Its best part so far meets every limit."),
        ({"out_of_plane": OutOfPlane(load_factors=[2])}, "bad", "NOT meet min_load_factor = 5."),
        ({"ultimate": ALMOST}, "good", "0.999 times its load. Then it yields through near (1, 0)"),
    ],
)
def test_the_verdict_names_its_cause(changes, tone, words):
    sentence = verdict(replace(GOOD, **changes))
    assert sentence.tone == tone and words in sentence.text


def test_a_design_that_leans_on_grey_is_doubted_but_its_part_is_not():
    grey = Verification(threshold=0.5, greyness=0.3, feasible=False)
    assert verdict(GOOD, grey).tone == "bad"
    assert verdict(replace(GOOD, part=PART), grey).tone == "good"


def test_a_users_text_stays_text_in_a_notebook(tmp_path):
    summary = replace(GOOD, title="<b>", responses={"<i>": 1}, warnings=["<u>"], part=PART)
    assert all(f"&lt;{tag}&gt;" in html_table(tmp_path, summary) for tag in "biu")
    assert short_text(tmp_path, summary).endswith("load factor 8; feasible>")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"force": [0, -2], "at": [1, 1]}, "A force of 2 N along -y on “a”, acting at (1, 1)"),
        ({"bearing": [3, 4]}, "A pin's force of 5 N along (0.6, 0.8) on “a”"),
        ({"traction": [2, 0]}, "A traction of 2 MPa along +x on “a”"),
        ({"pressure": -2}, "A pressure of -2 MPa on “a”"),
        ({"moment": -2}, "A moment of 2 N mm about -z on “a”"),
        ({"gravity": [0, -9810]}, "Gravity of 9810 mm/s² along -y on “a”"),
        ({"temperature": -5}, "A rise in temperature of -5 degrees on “a”"),
    ],
)
def test_each_kind_of_load_is_put_into_words(keys, words):
    assert Wording("mm").load(Load(where="a", **keys)) == words
