"""Warnings that turn the verdict, because the figures may be those of another structure."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_COLLECTED = ContextVar[tuple[list[str], ...]]("doubts", default=())


@contextmanager
def collecting_doubts() -> Iterator[list[str]]:
    """Collects the doubts that this rank has meanwhile, whatever becomes of the log."""
    token = _COLLECTED.set((*_COLLECTED.get(), found := list[str]()))
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def doubt(message: str, *arguments: object) -> None:
    doubt_if(True, message, *arguments)


def doubt_if(matters: object, message: str, *arguments: object) -> None:
    """Warns of a flaw, which counts as a doubt only if it matters to the limits of the case."""
    log.warning("%s", text := message % arguments)
    for found in _COLLECTED.get() if matters else ():
        if text not in found:
            found.append(text)
