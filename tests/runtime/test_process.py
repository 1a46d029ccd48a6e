"""Child processes, the clock, signals, and text that goes to a terminal."""

import os
import signal
import time

import pytest

from bucklex.errors import InputError, Interrupted
from bucklex.runtime.child import ChildFailed, in_child
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import IS_ROOT, WORLD, from_root, on_each_rank, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.runtime.terminal import printable


@pytest.mark.quick
def test_a_child_answers_for_a_function_or_its_name():
    assert in_child(max, 1, 2) == 2
    assert in_child("os.path:basename", "a/b", seconds=60) == "b"


def test_a_child_that_crashes_raises_or_hangs_is_a_failure():
    for call, message in [((os.abort,), "status -6"), ((int, "x"), "ValueError")]:
        with pytest.raises(ChildFailed, match=message):
            in_child(*call, seconds=60)
    with pytest.raises(ChildFailed, match="no answer"):
        in_child(time.sleep, 60, seconds=1)


def test_a_child_that_exits_leaves_its_last_words():
    with pytest.raises(ChildFailed, match="status 1") as failure:
        in_child("sys:exit", "first\n\x1b[31mno display\x1b[0m")
    assert failure.value.last_words == "no display"
    with pytest.raises(ChildFailed, match="status 0"):
        in_child("sys:exit", 0)


def test_a_signal_that_stops_the_child_stops_its_parent():
    with pytest.raises(Interrupted, match="SIGTERM"):
        in_child(signal.raise_signal, signal.SIGTERM)


@pytest.mark.quick
@pytest.mark.parallel
def test_a_signal_to_one_rank_is_held_back_and_then_stops_all():
    with StopRequest() as stop:
        assert stop.pending() is None
        if IS_ROOT:
            signal.raise_signal(signal.SIGTERM)
        assert stop.pending().exit_status == 128 + signal.SIGTERM


@pytest.mark.quick
def test_each_second_counts_for_the_innermost_phase(monkeypatch):
    ticks = iter([0, 1, 3, 7, 15, 31])
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: next(ticks))
        clock = Clock()
        with clock.phase("outer"), clock.phase("inner"):
            pass
        report = clock.report()
    assert report == {"other": 1 + 16, "outer": 2 + 8, "inner": 4, "total": 31}


@pytest.mark.quick
def test_control_characters_are_shown_as_text():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\n"


@pytest.mark.quick
@pytest.mark.parallel
def test_a_task_on_one_rank_gives_its_result_or_its_error_to_all():
    def last_rank_fails():
        if WORLD.rank == WORLD.size - 1:
            raise InputError("refused")

    assert from_root(lambda: WORLD.rank) == 0 and on_each_rank(lambda: WORLD.rank) == WORLD.rank
    with pytest.raises(FileNotFoundError):
        on_root(lambda: os.rmdir("/no/such/folder"))
    with pytest.raises(InputError, match="refused"):
        on_each_rank(last_rank_fails)
