"""Values at single nodes, among them the mid-side nodes that a mesh of corners does not number."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class NodeValues(NamedTuple):
    """Values at nodes, each named by the two corners that it lies midway between.

    A corner is named by itself twice. The centre of a quadrilateral lies on either diagonal.
    """

    ends: np.ndarray
    values: np.ndarray  # A row, or a number, for each.

    def only(self, chosen: np.ndarray) -> "NodeValues":
        return NodeValues(self.ends[chosen], self.values[chosen])

    def renumbered(self, numbers: np.ndarray) -> "NodeValues":
        """The nodes whose corners are among those sorted numbers, named by their indices there."""
        kept = self.only(np.isin(self.ends, numbers).all(axis=1))
        return kept._replace(ends=np.searchsorted(numbers, kept.ends))


def concatenated(parts: Iterable[NodeValues | None]) -> NodeValues | None:
    given = [part for part in parts if part is not None and len(part.ends)]
    return NodeValues(*map(np.concatenate, zip(*given, strict=True))) if given else None


class Tie(NamedTuple):
    """The nodes of one group follow the facets of another, where they are within reach of them."""

    secondary: int  # Indices in the mesh's list of groups.
    main: int
    reach: float | None
