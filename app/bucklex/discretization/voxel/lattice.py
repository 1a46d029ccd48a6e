"""A rank's box of nodes on one grid of the hierarchy.

The boxes of neighbouring ranks overlap. A block of vectors is [vector, component * node], and is
of one of two kinds. In a *consistent* one, such as a displacement, every rank has the whole value
of a shared node. In an *additive* one, such as a force, the ranks' values add up to it. A product
with a rank's cells turns the first kind into the second, and the plain dot product of one of
each is right.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from bucklex.discretization.voxel.kernels import call
from bucklex.runtime.parallel import WORLD, total


class Lattice:
    """The nodes from `low` to `high` of a grid with those `cells` and that `spacing`.

    `is_used` says of each node whether one of this rank's cells leans on it.
    """

    def __init__(
        self, cells: np.ndarray, spacing: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self.cells, self.spacing, self.low, self.high = cells, spacing, low, high
        self.box = (high - low + 1).astype(np.int64)
        self.nodes, self.all_nodes = int(self.box.prod()), math.prod(map(int, cells + 1))
        self.is_used, overlaps = np.zeros(self.nodes, dtype=bool), {}
        for rank, (its_low, its_high) in enumerate(WORLD.allgather((low, high))):
            first, last = np.maximum(low, its_low), np.minimum(high, its_high)
            if rank != WORLD.rank and (first <= last).all():
                overlaps[rank] = self.numbers(np.ix_(*map(np.arange, first, last + 1))).ravel()
        self._shared = np.unique(np.concatenate([np.zeros(0, int), *overlaps.values()]))
        self._with = {rank: np.searchsorted(self._shared, both) for rank, both in overlaps.items()}

    def numbers(self, indices: tuple[np.ndarray, ...]) -> np.ndarray:
        """The numbers in this box of the nodes or cells with those indices in the whole grid."""
        within = tuple(along - first for along, first in zip(indices, self.low, strict=True))
        return np.asarray(np.ravel_multi_index(within, tuple(self.box)))

    @property
    def global_numbers(self) -> np.ndarray:
        """The number in the whole grid of each node of the box."""
        indices = np.ix_(*map(np.arange, self.low, self.high + 1))
        return np.ravel(np.ravel_multi_index(indices, tuple(self.cells + 1)))

    def used_anywhere(self) -> np.ndarray:
        """Whether some rank uses it, for each node of the whole grid."""
        return total(np.bincount(self.global_numbers, self.is_used, self.all_nodes)) > 0

    def zeros(self, vectors: int, precision: type[np.floating]) -> np.ndarray:
        return np.zeros((vectors, 3 * self.nodes), precision)

    def add_up(self, block: np.ndarray) -> np.ndarray:
        """Makes an additive block consistent, in place."""
        with self._exchanging(block) as sums:
            pass
        self._rows(block)[..., self._shared] = sums
        return block

    def relax(self, steps: np.ndarray, additive: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """The consistent block x + steps * additive, in place. The halo travels meanwhile."""
        before = 0 if x is None else self._rows(x)[..., self._shared]
        with self._exchanging(additive) as sums:
            if x is None:
                x = additive * steps
            else:
                call("relax", len(steps), len(x), steps, additive, x)
        self._rows(x)[..., self._shared] = before + self._rows(steps)[..., self._shared] * sums
        return x

    def _rows(self, block: np.ndarray) -> np.ndarray:
        return block.reshape(-1, 3, self.nodes)

    @contextmanager
    def _exchanging(self, block: np.ndarray) -> Iterator[np.ndarray]:
        """The sums over the ranks at the shared nodes, which are ready when the context ends."""
        local = self._rows(block)[..., self._shared]
        sent = {rank: local.take(indices, axis=-1) for rank, indices in self._with.items()}
        received = {rank: np.empty_like(part) for rank, part in sent.items()}
        requests = [WORLD.Irecv(part, rank) for rank, part in received.items()]
        requests += [WORLD.Isend(part, rank) for rank, part in sent.items()]
        yield (sums := np.zeros_like(local))
        MPI.Request.Waitall(requests)
        for rank in sorted([*received, WORLD.rank]):  # In one order, so that all round alike.
            sums[..., self._with.get(rank, slice(None))] += received.get(rank, local)


class Transfer:
    """Trilinear interpolation from the next coarser grid, and its transpose.

    An axis is halved unless its cells are much longer than another's. With an odd count, the last
    coarse cell reaches beyond the domain.
    """

    def __init__(self, fine: Lattice) -> None:
        can_halve = fine.cells > 1
        self.ratios = 1 + (can_halve & (fine.spacing < 1.7 * fine.spacing[can_halve].min()))
        low, high, cells = fine.low // self.ratios, self._up(fine.high), self._up(fine.cells)
        self.fine, self.coarse = fine, Lattice(cells, fine.spacing * self.ratios, low, high)
        parents = []
        for axis, ratio in enumerate(self.ratios):
            indices = np.arange(fine.low[axis], fine.high[axis] + 1)
            parents.append(np.column_stack([indices // ratio, -(-indices // ratio)]) - low[axis])
        # The two boxes and the table of parents, as the kernels take them.
        self.arguments = fine.box, self.coarse.box, np.vstack(parents).astype(np.int64)
        reached = self.restriction(np.tile(fine.is_used, (1, 3)).astype(np.float32))
        self.coarse.is_used = reached[0, : self.coarse.nodes] > 0

    def add_prolongation(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        """Adds the interpolation of one consistent block to another."""
        coarse = coarse.astype(fine.dtype, copy=False)
        call("add_prolongation", *self.arguments, 3 * len(fine), self._lines(fine), coarse, fine)

    def restriction(self, fine: np.ndarray) -> np.ndarray:
        """The restriction of an additive block."""
        coarse = self.coarse.zeros(len(fine), fine.dtype.type)
        call("add_restriction", *self.arguments, 3 * len(fine), self._lines(fine), fine, coarse)
        return coarse

    def _lines(self, like: np.ndarray) -> np.ndarray:
        return np.empty((*self.coarse.box[:2], self.fine.box[2]), like.dtype)

    def _up(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray(-(-counts // self.ratios))
