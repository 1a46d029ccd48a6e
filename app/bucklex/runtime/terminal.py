"""Printing: users' text cannot act on a terminal, and a closed pipe ends no run."""

import os
import sys
from contextlib import suppress
from unicodedata import category


def printable(text: str) -> str:
    """Spaces of every width stay, as a path may hold them."""
    return "".join(
        c if c.isprintable() or c == "\n" or category(c) == "Zs" else repr(c)[1:-1] for c in text
    )


def say(text: str, *, warns: bool = False) -> None:
    stream = sys.stderr if warns else sys.stdout
    with suppress(OSError, UnicodeError):
        try:
            print(printable(text), file=stream, flush=True)
        except BrokenPipeError:  # Or Python would fail once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
