"""The numbers and sets of an Abaqus or CalculiX deck."""

from collections.abc import Iterable, Iterator

import numpy as np


def reals(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.12e}" for value in values)  # CalculiX reads 20 characters of each.


def set_card(kind: str, name: str, members: np.ndarray) -> Iterator[str]:
    yield f"*{kind}, {kind}={name}"
    for first in range(0, len(members), 10):
        yield ", ".join(map(str, members[first : first + 10] + 1))
