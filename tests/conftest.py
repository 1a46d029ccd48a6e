import logging
from pathlib import Path

import pytest
from hypothesis import settings

from bucklex.runtime.parallel import WORLD

settings.register_profile("quick", derandomize=True, database=None, deadline=None)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel: also run on two ranks, by test_two_ranks.py")


@pytest.fixture
def folder(tmp_path) -> Path:
    """A scratch folder that all ranks share."""
    return WORLD.bcast(tmp_path)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, logger="bucklex")
    return caplog
