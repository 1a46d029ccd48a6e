"""Calls a function in a separate process, for native code that may crash or hang.

The function's module must not start MPI. Its arguments and result pass through a private folder.
"""

import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import cast

from bucklex.errors import Interrupted

_CALL, _ANSWER = "call.pickle", "answer.pickle"
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


class ChildFailed(Exception):
    """The child raised an error, crashed or hung. If it crashed, it may have had `last_words`."""

    def __init__(self, cause: str, last_words: str = "") -> None:
        super().__init__(cause)
        self.last_words = last_words


def in_child[T](
    function: Callable[..., T] | str, *arguments: object, seconds: float | None = None
) -> T:
    """Calls the function in a new process, whose working directory is a temporary folder.

    Name it as "module:function" if only the child should import it. A signal that stops the child
    stops us too.
    """
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    with tempfile.TemporaryDirectory() as scratch:
        with Path(scratch, _CALL).open("wb") as call:
            pickle.dump((function, arguments), call)
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-Xutf8", "-m", __name__],
                cwd=scratch,
                env=os.environ | {"PYTHONPATH": search_path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise ChildFailed(f"it gave no answer in {seconds:.0f} s") from None
        if (number := -done.returncode) in (signal.SIGINT, signal.SIGTERM):
            raise Interrupted(f"stopped by {signal.Signals(number).name}.", number)
        if done.returncode or not Path(scratch, _ANSWER).exists():
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildFailed(f"it ended with status {done.returncode}", _COLOURS.sub("", said))
        error, result = pickle.loads(Path(scratch, _ANSWER).read_bytes())
    if error:
        raise ChildFailed(error)
    return cast(T, result)


def _answer_the_call() -> None:
    scratch = Path.cwd()
    function, arguments = pickle.loads((scratch / _CALL).read_bytes())
    answer: tuple[str | None, object]
    try:
        function = resolve_name(function) if isinstance(function, str) else function
        answer = None, function(*arguments)
    except Exception as error:  # Native libraries raise errors of many kinds.
        answer = f"{type(error).__name__}: {error}", None
    (scratch / _ANSWER).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _answer_the_call()
