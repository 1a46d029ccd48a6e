"""A run is killed, damaged and resumed at each step of its part's work, and no result is lost."""

import hashlib
import shutil
import signal
from functools import partial

import pytest

import bucklex
from bucklex.commands.improve import corrections, passes
from bucklex.commands.steps import recorder
from bucklex.optimize.loop import Optimization
from bucklex.part import check as part_analysis
from bucklex.store import ledger, part_files
from cases import assert_one_error, bar, command, export, run, summary_of, write_case

RESULTS = ("summary.json", "part.stl", "part.vtu", "part.npz", "result.vtu", "path.csv")
RESULTS += ("ultimate.inp", "density.npy", "report.html", "resolved.toml")
ONE_PASS = {"rounds": 1, "refine": 1, "shape_iterations": 0}
# The module or class, and the function in it.
STEPS = {
    "building": (corrections, "build_part"),
    "analysing": (part_analysis, "judge_part"),
    "collapsing": (part_analysis, "ultimate_of_part"),
    "saving its corrections": (part_files, "write_corrections"),
    "correcting": (passes, "finishing_case"),
    "saving the part": (recorder, "write_part"),
    "saving the summary": (recorder, "write_record"),
}


def weak_post(**tables):
    """Its first part does not carry its load, so it gets a strengthening pass."""
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 1, "beta": 64}
    post = {"units": "mm", "material": {"name": "aluminium", "thickness": 5}, "optimize": stage}
    post |= {"part": ONE_PASS, "buckling": {"modes": 1, "out_of_plane": False}}
    post["design"] = {"initial": [[0, 0, 1, 1, 1, 1, 0, 0]] * 16}
    post["load"] = {"where": {"x": 40, "y": [5, 15]}, "force": [-2e4, 0]}
    return bar([40, 20], [16, 8]) | post | tables


def digests(path, names=RESULTS):
    return {name: hashlib.sha256((path / name).read_bytes()).hexdigest() for name in names}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    result = run(weak_post(), tmp_path_factory.mktemp("finished"))
    assert result.summary["part"]["corrections"] == 1
    return result.output


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def killed_while(step, *arguments):
    owner, name = STEPS[step]
    patch = f"import os, {owner.__name__} as m\nm.{name} = lambda *a, **k: os.kill(os.getpid(), 9)"
    assert command(*arguments, patch=patch).returncode == -signal.SIGKILL


@pytest.mark.long
@pytest.mark.parametrize("step", STEPS)
def test_a_kill_keeps_the_run_that_was_being_replaced_and_the_new_one_resumes(copy, step):
    case, before = write_case(copy.parent / "case.toml", weak_post()), digests(copy)
    killed_while(step, "run", case, "-o", copy, "--overwrite")
    assert digests(copy / "previous") == before and bucklex.open_run(copy / "previous").history
    run(weak_post(), copy, resume=True)
    assert digests(copy, ["part.stl"])["part.stl"] == before["part.stl"]
    assert not [*copy.glob("previous"), *copy.glob("earlier-*"), *copy.glob(".partial*")]


@pytest.mark.parametrize(
    ("last", "error"),
    [
        ("collapsing", bucklex.Interrupted("stopped", 15)),  # It has no new part yet.
        ("correcting", bucklex.Interrupted("stopped", 15)),  # It has one, which is not final.
        ("saving the summary", KeyboardInterrupt()),  # The other files are written by then.
    ],
)
def test_a_finished_run_keeps_its_results_until_it_has_new_ones(copy, monkeypatch, last, error):
    """The results are compared at each step on the way, where a kill would leave them."""
    before, unchanged = digests(copy), {}

    def watched(step, function, *arguments, **options):
        unchanged[step] = unchanged.get(step, True) and digests(copy) == before
        if step == last:
            raise error
        return function(*arguments, **options)

    for step, (owner, name) in STEPS.items():
        monkeypatch.setattr(owner, name, partial(watched, step, getattr(owner, name)))
    with pytest.raises(type(error)):
        run(weak_post(part=ONE_PASS | {"rounds": 2, "cell_size": 7}), copy, resume=True)
    assert unchanged == dict.fromkeys(list(STEPS)[: list(STEPS).index(last) + 1], True)
    assert digests(copy) == before


def test_more_iterations_that_are_cut_short_leave_the_finished_results(copy, monkeypatch):
    before, iterate = digests(copy), Optimization.iterate
    monkeypatch.setattr(Optimization, "iterate", lambda s: signal.raise_signal(15) or iterate(s))
    tables = weak_post()
    tables["optimize"]["iterations"] = 20
    with pytest.raises(bucklex.Interrupted):
        run(tables, copy, resume=True)
    assert digests(copy) == before


@pytest.mark.parametrize("name", ["corrections.npz", "checkpoint.npz"])
def test_a_damaged_state_is_refused_and_costs_no_result(copy, name):
    before = digests(copy)
    (copy / name).write_bytes((copy / name).read_bytes()[:200])
    done = command("run", copy / "resolved.toml", "-o", copy, "--resume", ranks=2)
    assert_one_error(done, 2, name, "damaged")
    assert digests(copy) == before


@pytest.mark.parametrize("how", ["resume", "overwrite"])
def test_every_file_that_the_user_has_changed_is_kept(copy, how):
    state = ("checkpoint.npz", "corrections.npz") if how == "resume" else ()
    names = {file.name for file in copy.iterdir() if file.name[0] != "."} - set(state)
    for name in names:
        (copy / name).write_text(f"my {name}")
    run(weak_post(), copy, **{how: True})
    assert {file.read_bytes() for file in copy.iterdir()} >= {f"my {n}".encode() for n in names}
    assert summary_of(copy)["part"] and ledger.is_ours(copy / "part.stl")


def test_an_export_does_not_replace_an_edited_part_unasked(copy):
    export(result := bucklex.open_run(copy), "part.stl")
    (copy / "part.stl").write_text("mine")
    with pytest.raises(bucklex.InputError, match="--overwrite"):
        export(result, "part.stl")


def test_a_part_that_cannot_be_built_again_is_kept(copy, monkeypatch):
    def fail(*_):
        raise bucklex.SolverError("neither route could mesh the part.")

    before = digests(copy)
    monkeypatch.setattr(corrections, "build_part", fail)
    with pytest.raises(bucklex.SolverError, match="the earlier results stand"):
        run(weak_post(), copy, resume=True)
    assert digests(copy) == before
    assert not run(weak_post(), copy, overwrite=True).feasible
    assert digests(copy / "previous") == before


def test_an_overwrite_that_is_cut_short_twice_still_has_the_earlier_run(copy, monkeypatch):
    before, move = digests(copy), ledger.move

    def stop_at_the_part(path, target):
        if path.name == "part.stl":
            raise KeyboardInterrupt
        move(path, target)

    def stop(*_):
        raise KeyboardInterrupt

    for target in ((ledger, "move", stop_at_the_part), (Optimization, "iterate", stop)):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*target)
            run(weak_post(), copy, overwrite=True)
    assert digests(copy / "previous") == before
