"""Moves arrays between the ranks and an order that does not depend on them."""

import numpy as np

from bucklex.runtime.parallel import IS_ROOT, WORLD, RootOnly


class Numbering:
    """The cells or nodes that this rank owns, among all of them sorted by a unique key."""

    def __init__(self, keys: np.ndarray) -> None:
        self._rows: list[np.ndarray] = []
        if (parts := WORLD.gather(keys)) is not None:
            rows = np.argsort(np.argsort(np.concatenate(parts)))
            self._rows = np.split(rows, np.cumsum([len(part) for part in parts])[:-1])
        self.indices: np.ndarray = WORLD.scatter(self._rows or None)
        self.count: int = WORLD.allreduce(len(keys))

    def scatter(self, whole: RootOnly[np.ndarray] | np.ndarray) -> np.ndarray:
        """This rank's rows of rank 0's array."""
        if not IS_ROOT:
            return np.asarray(WORLD.scatter(None))
        if isinstance(whole, RootOnly):
            whole = whole.value
        local, *others = self._rows
        WORLD.scatter([None, *(whole[rows] for rows in others)])  # Rank 0 pickles none of its rows.
        return np.asarray(whole[local])

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """All rows on rank 0, and none elsewhere."""
        whole = np.empty((self.count if IS_ROOT else 0, *owned.shape[1:]), dtype=owned.dtype)
        parts = WORLD.gather(None if IS_ROOT else owned) or ()
        for rows, part in zip(self._rows, parts, strict=True):
            whole[rows] = owned if part is None else part
        return whole
