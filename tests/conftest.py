import logging
import os
import time
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from bucklex.runtime.parallel import WORLD

# Tests run side by side, so a rank that waits must not spin on a core that another needs.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "200")

settings.register_profile("quick", derandomize=True, database=None, deadline=None)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel: also run on two ranks, by test_two_ranks.py")
    config.addinivalue_line("markers", "quick: also run by make test-quick, which takes a minute")
    config.addinivalue_line("markers", "alone: needs both cores, so it runs after the others")
    config.addinivalue_line("markers", "long: whole runs and other slow tests, for make test-long")
    config.addinivalue_line("markers", "one_rank: the exception in a module that is parallel")


def pytest_runtest_logreport(report):
    """The other ranks would wait for this one until the time is up."""
    if report.failed and WORLD.size > 1:
        print(f"\n{report.nodeid}, on rank {WORLD.rank}:\n{report.longreprtext}", flush=True)
        time.sleep(0.5)  # An abort drops what the launcher has not passed on yet.
        WORLD.Abort(1)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Outside a run too, as the other cores have tests of their own."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def folder(tmp_path) -> Path:
    """A scratch folder that all ranks share."""
    return WORLD.bcast(tmp_path)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, logger="bucklex")
    return caplog
