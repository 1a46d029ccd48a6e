"""SIGINT and SIGTERM, held back until the run can stop cleanly."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self

from bucklex.errors import Interrupted
from bucklex.runtime.parallel import global_max

type _Handler = Callable[[int, FrameType | None], object] | int | None

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# A launcher and a terminal may each deliver the same signal.
_ECHO_SECONDS = 1.0


class StopRequest:
    """Notes a signal while it is entered. A second Ctrl-C stops at once."""

    def __init__(self) -> None:
        self.advice = ""
        self._at_once = False
        self._number = 0
        self._received = 0.0
        self._previous: dict[signal.Signals, _Handler] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def pending(self) -> Interrupted | None:
        """The interruption that is due, on every rank, whichever of them got the signal."""
        number = int(global_max(self._number))
        return self._interruption(number) if number else None

    def raise_if_pending(self) -> None:
        if interruption := self.pending():
            raise interruption

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Lets the first signal interrupt, for long work that has nothing to save."""
        self._at_once = True
        try:
            self.raise_if_pending()
            yield
        finally:
            self._at_once = False

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if not self._number:
            self._number, self._received = number, time.monotonic()
            if self._at_once:
                raise self._interruption(number)
        elif number == signal.SIGINT and time.monotonic() - self._received > _ECHO_SECONDS:
            raise self._interruption(number)

    def _interruption(self, number: int) -> Interrupted:
        return Interrupted(f"stopped by {signal.Signals(number).name}.{self.advice}", number)
