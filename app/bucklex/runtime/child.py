"""Calls a function in a process of its own, for native code that may crash or hang.

    python -m bucklex.runtime.child SCRATCH

The function's module must not start MPI. Its arguments and result pass through a private folder.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import cast

from bucklex.errors import Interrupted


class ChildFailed(Exception):
    pass


def run_module(module: str, scratch: str, seconds: float | None = None) -> int:
    """The exit status of that module as a script in the folder. A signal to it stops us too."""
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    done = subprocess.run(
        [sys.executable, "-P", "-Xutf8", "-m", module, scratch],
        cwd=scratch,
        env=os.environ | {"PYTHONPATH": search_path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=seconds,
    )
    if (number := -done.returncode) in (signal.SIGINT, signal.SIGTERM):
        raise Interrupted(f"stopped by {signal.Signals(number).name}.", number)
    return done.returncode


def in_child[T](function: Callable[..., T], *arguments: object, seconds: float) -> T:
    with tempfile.TemporaryDirectory() as name:
        Path(name, "call").write_bytes(pickle.dumps((function, arguments)))
        try:
            status = run_module(__name__, name, seconds)
        except subprocess.TimeoutExpired:
            raise ChildFailed(f"it gave no answer in {seconds:.0f} s") from None
        if status:
            raise ChildFailed(f"it ended with status {status}")
        error, result = pickle.loads(Path(name, "answer").read_bytes())
    if error:
        raise ChildFailed(error)
    return cast(T, result)


def _main(scratch: Path) -> None:
    function, arguments = pickle.loads((scratch / "call").read_bytes())
    try:
        answer = None, function(*arguments)
    except Exception as error:  # Native libraries raise errors of many kinds.
        answer = f"{type(error).__name__}: {error}", None  # type: ignore[assignment]
    (scratch / "answer").write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
