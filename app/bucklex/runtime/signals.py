"""SIGINT and SIGTERM, held back until the run can stop cleanly."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from bucklex.errors import Interrupted
from bucklex.runtime.parallel import global_max

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# A launcher and a terminal may each deliver the same signal.
_ECHO_SECONDS = 1.0


class StopRequest:
    """While entered, notes a signal. A second Ctrl-C stops at once."""

    def __init__(self) -> None:
        self._number = 0
        self._received = 0.0
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def pending(self) -> Interrupted | None:
        """The same answer on every rank, whichever of them got the signal."""
        number = int(global_max(self._number))
        return _interruption(number) if number else None

    def raise_if_pending(self) -> None:
        if interruption := self.pending():
            raise interruption

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if not self._number:
            self._number, self._received = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._received > _ECHO_SECONDS:
            raise _interruption(number)


def _interruption(number: int) -> Interrupted:
    name = signal.Signals(number).name
    return Interrupted(f"stopped by {name}. Add --resume to the command to go on.", number)
