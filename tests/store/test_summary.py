"""A summary's record and its file hold the same."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bucklex.errors import InputError
from bucklex.responses.results.records import LoadCaseMetrics, PartMetrics, Verdict
from bucklex.responses.results.summary import Summary
from bucklex.store.records import file_contents, from_json, read_summary, write_record

pytestmark = pytest.mark.quick
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
VERDICTS = st.builds(Verdict, st.text(), NUMBERS, st.none() | NUMBERS, st.booleans())
FIGURES = {
    "limits": st.lists(VERDICTS, max_size=2),
    "load_factors": st.lists(NUMBERS, max_size=2),
    "mass": st.none() | NUMBERS,
    "collapse": st.none() | st.text(min_size=1),
    "probes": st.dictionaries(st.text(), st.none() | st.lists(NUMBERS, max_size=3), max_size=2),
    "cases": st.dictionaries(st.text(), st.just(LoadCaseMetrics(compliance=1.0)), max_size=2),
}
PARTS = st.builds(PartMetrics, volume_fraction=NUMBERS, **FIGURES)


@given(st.builds(Summary, title=st.text(), part=st.none() | PARTS, **FIGURES))
def test_what_is_written_is_read_again(summary):
    written = json.loads(json.dumps(file_contents(summary)))
    again = from_json(Summary, written)
    assert file_contents(again) == written and again.limits == summary.limits
    assert (again.mass, again.collapse) == (summary.mass, summary.collapse)


def test_a_key_that_does_not_apply_is_left_out_and_a_zero_is_not():
    """As docs/runs.md lists them."""
    bare = file_contents(Summary(status="done"))
    assert bare["part"] is bare["ultimate"] is bare["compliance"] is None
    assert not bare.keys() & {"mass", "cases", "doubts", "bloch", "strain", "max_stress_singular"}
    full = file_contents(Summary(status="done", mass=0.0, max_stress_at=[0.0, 0.0]))
    assert (full["mass"], full["max_stress_singular"]) == (0, None)


def test_only_a_finished_run_is_read(tmp_path):
    with pytest.raises(InputError, match="no readable summary"):
        read_summary(tmp_path)
    write_record(tmp_path / "summary.json", Summary(status="interrupted"))
    with pytest.raises(InputError, match=r"not finished \(interrupted\)"):
        read_summary(tmp_path)
