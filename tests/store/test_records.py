"""The stored records and their migration, the history's files, and the ledger, without a run."""

import json
import math
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import bucklex
from bucklex.store import ledger, migrate
from bucklex.store.continuation import forbidden_change, inheriting
from bucklex.store.files import together, write_text
from bucklex.store.history import read_history
from bucklex.store.inputs import read_stored_case
from bucklex.store.records import read_archive, read_json, write_archive
from cases import ROOT, column

pytestmark = pytest.mark.quick

DATA = ROOT / "tests/data"


@dataclass
class Header:
    name: str
    values: list[float]


def test_an_archive_gives_back_its_record_and_arrays(tmp_path):
    header = Header("ünï", [0.1, math.inf])
    write_archive(tmp_path / "a.npz", header, {"cells/x": np.arange(3)})
    again, arrays = read_archive(tmp_path / "a.npz", Header, "")
    assert again == header and arrays["cells/x"].tolist() == [0, 1, 2]


def test_an_archive_with_another_record_is_damaged(tmp_path):
    write_archive(tmp_path / "a.npz", {"name": 1}, {})
    with pytest.raises(bucklex.InputError, match=r"damaged\. Do this\."):
        read_archive(tmp_path / "a.npz", Header, "Do this.")


@pytest.mark.parametrize("name", ["summary.json", "verification.json"])
def test_a_later_format_is_refused(tmp_path, name):
    (tmp_path / name).write_text(json.dumps({"format": 3}))
    with pytest.raises(bucklex.InputError, match="later bucklex"):
        read_json(tmp_path / name)


def test_a_real_part_from_before_the_ultimate_load_says_that_it_is_unchecked():
    real = read_json(DATA / "release-0.2/run/summary.json")
    assert real["format"] == 2 and "verify it" in real["part"]["unchecked"]["min_ultimate_factor"]
    assert "unchecked" not in read_json(DATA / "release-0.1/beso/summary.json")


def test_a_stored_case_of_the_first_release_keeps_the_defaults_of_then(tmp_path):
    text = (DATA / "release-0.1/level-set/resolved.toml").read_text()
    (tmp_path / "resolved.toml").write_text(f"{text}\n[[load]]\nwhere = {{ y = 1 }}\npressure = 1")
    case = read_stored_case(tmp_path)
    assert case.part.check is case.buckling.out_of_plane is case.design.keep_faces is False
    assert case.load[1].follow is False and case.optimize[0].volume_rate == 1
    tables = tomllib.loads(text) | {"format": 2}
    assert "part" not in migrate.stored_case(tables)


def test_a_resumed_case_inherits_only_what_it_leaves_out():
    stage = {"objective": "compliance", "max_volume": 0.5}
    stages = [stage | {"advance": False}] * 2
    earlier = bucklex.Case(**column(optimize=stages, part={"rounds": 1, "refine": 3}))
    case = bucklex.Case(**column(optimize=[stage] * 2, part={"rounds": 2}))
    resumed = inheriting(case, earlier, stages_begun=1)
    assert (resumed.part.rounds, resumed.part.refine) == (2, 3)
    assert [stage.stated.get("advance") for stage in resumed.optimize] == [False, None]
    assert forbidden_change(earlier, resumed, stages_begun=1) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"material": {"young": 2, "poisson": 0.3}}, "material.young has changed from 1.0 to 2.0"),
        ({"support": [{"where": {"y": 0}}]}, "support[1].where"),
        ({"optimize": {"objective": "compliance", "max_volume": 0.4}}, "optimize[1].max_volume"),
        ({"optimize": []}, "number of optimize entries"),
    ],
)
def test_a_change_of_the_problem_is_named(change, message):
    tables = column(optimize={"objective": "compliance", "max_volume": 0.5})
    assert message in forbidden_change(bucklex.Case(**tables), bucklex.Case(**tables | change), 1)


def test_a_history_with_fewer_columns_gives_whole_rows():
    last = read_history(DATA / "run-format-1")[-1]
    assert (last["stage"], last["iteration"], last["objective"]) == (2, 3, None)
    assert last["load_factors"][0] == last["load_factor"] and last["responses"] == {}


@pytest.mark.parametrize("error", [bucklex.Interrupted("stopped", 15), KeyboardInterrupt()])
def test_files_that_are_written_together_replace_none_if_that_is_cut_short(tmp_path, error):
    (tmp_path / ledger.MARKER).touch()
    write_text(tmp_path / "a", "old")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(type(error)), together():
        write_text(tmp_path / "a", "new")
        write_text(tmp_path / "b", "new")
        raise error
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_ledger_is_read_again_only_when_something_else_has_changed_it(tmp_path, monkeypatch):
    (tmp_path / ledger.MARKER).touch()
    reads, read_bytes = [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: reads.append(path) or read_bytes(path))
    for name in "abc":
        write_text(tmp_path / name, name)
    assert all(ledger.is_ours(tmp_path / name) for name in "abc") and not reads
    (tmp_path / ledger.LEDGER).write_text("damaged")
    assert not ledger.is_ours(tmp_path / "a")
