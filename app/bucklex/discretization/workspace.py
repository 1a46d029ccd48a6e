"""Keeps a matrix or a factorization from being computed twice for the same design."""

from collections.abc import Callable


class Workspace:
    """Knows what some reused memory was last filled for."""

    def __init__(self) -> None:
        self._owner: object = None

    def fill(self, owner: object, refill: Callable[[], object]) -> None:
        if owner is not self._owner:
            self._owner = None  # In case it fails halfway.
            refill()
            self._owner = owner
