"""The buckling of all load cases together, and how many modes it takes."""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.buckling import Buckling, Preloaded
from bucklex.analysis.physics import Physics
from bucklex.analysis.response import Effort, Response
from bucklex.analysis.statics import Statics
from bucklex.runtime.clock import Clock
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.block import Accuracy
from bucklex.solvers.eigen import Eigensolver, restore_modes, save_modes
from bucklex.solvers.pencil import Modes, merged

log = logging.getLogger(__name__)

# More modes are computed when the last has this share of the lowest one's weight in the aggregate.
_CROWDED = 0.2


class Stability:
    """Once asked for, `by_case` has each load case's modes, and `modes` the lowest of all."""

    def __init__(self, physics: Physics, statics: Statics, clock: Clock) -> None:
        self._physics, self._statics, self._clock = physics, statics, clock
        self._table = physics.model.case.buckling
        self._preloaded: Preloaded | None = None
        self.count = self._table.modes
        self.by_case: list[Modes] = []
        self.modes: Modes | None = None
        self._is_preloaded = False

    @cached_property
    def problems(self) -> list[Buckling]:
        physics, statics = self._physics, self._statics
        with self._clock.phase("setup"):
            self._preloaded = statics.preloaded and Preloaded(physics, statics, statics.preloaded)
            indices = range(len(statics.scaled))
            return [Buckling(physics, statics, i, self._preloaded, self._clock) for i in indices]

    @property
    def last_modes(self) -> Modes | None:
        """Those of the design before."""
        return self._lowest([last for p in self._begun if (last := p.eigensolver.last)])

    def forget_design(self) -> None:
        self.by_case, self.modes, self._is_preloaded = [], None, False

    def apply_preload(self) -> None:
        """Raises Collapse if that alone buckles the design."""
        if self.problems and self._preloaded and not self._is_preloaded:
            with self._clock.phase("factorization"):
                self._preloaded.update()
            self._is_preloaded = True

    def aggregated(self, aggregate: Aggregate, effort: Effort) -> Response:
        """A smooth bound on 1 / the lowest factor; 0 if nothing buckles."""
        accuracy = Accuracy(aggregate.importance, *effort)
        self._solve(lambda solver: solver.approximate(self.count, accuracy))
        gradient = np.zeros_like(self._physics.model.shares)
        if not any(self.by_case):
            return Response(0.0, gradient)
        value, weights = aggregate(1 / np.concatenate([m.factors for m in self.by_case]))
        shares = np.split(weights, np.cumsum([len(modes) for modes in self.by_case]))
        with self._clock.phase("sensitivities"):
            for problem, modes, share in zip(self.problems, self.by_case, shares, strict=False):
                if share.sum() > 1e-8 * weights.sum():
                    gradient += problem.gradient(modes, share)
        return Response(value, gradient)

    def each(self, effort: Effort) -> list[Response]:
        """1 / factor of each mode, the largest first. These have kinks where two factors meet."""
        accuracy = Accuracy(lambda factors: (factors[0] / factors) ** 8, *effort)
        self._solve(lambda solver: solver.approximate(self.count, accuracy))
        responses: list[Response] = []
        with self._clock.phase("sensitivities"):
            for problem, modes in zip(self.problems, self.by_case, strict=True):
                responses += map(
                    Response, 1 / modes.factors, problem.gradients(modes) if modes else ()
                )
        return sorted(responses, key=lambda response: -response.value)

    def tight(self) -> Modes:
        if not self.count:
            self.modes = Modes.none(len(self._physics.model.free))
            self.by_case = [self.modes] * len(self._statics.scaled)
        elif not self.by_case or any(
            problem.eigensolver.can_improve(modes)
            for problem, modes in zip(self.problems, self.by_case, strict=True)
        ):
            self._solve(lambda solver: solver.tight(self.count))
        assert self.modes is not None
        return self.modes

    def add_modes_if_crowded(self, aggregate: Aggregate) -> None:
        """If the last mode still matters, so may the next one, which nothing controls yet."""
        most = self._table.max_modes or self.count
        lasts = [modes.factors[-1] for modes in self.by_case if len(modes) == self.count]
        if not lasts or self.count >= most or not (modes := self.modes):
            return
        if aggregate.importance(np.array([modes.factors[0], min(lasts)]))[-1] > _CROWDED:
            self.count = min(most, self.count + max(2, self.count // 8))
            log.info("The factors have drawn together, so %d modes are used now.", self.count)

    def save(self, snapshot: Snapshot) -> None:
        """The last modes decide how the next ones converge, so they are part of the state."""
        snapshot.values |= {"mode_count": self.count, "modes_asked": self._table.modes}
        for index, problem in enumerate(self._begun):
            save_modes(problem.eigensolver, snapshot, _suffix(index))

    def restore(self, snapshot: Snapshot) -> None:
        asked = self._table
        if snapshot.values.get("modes_asked", asked.modes) == asked.modes:
            self.count = min(snapshot.values["mode_count"], asked.max_modes or asked.modes)
        for index in range(len(self._statics.scaled) if asked.modes else 0):
            if f"modes{_suffix(index)}" in snapshot.vector_blocks:
                restore_modes(self.problems[index].eigensolver, snapshot, _suffix(index))

    def close(self) -> None:
        for problem in self._begun:
            problem.close()
        if self._preloaded:
            self._preloaded.close()

    @property
    def _begun(self) -> list[Buckling]:
        return vars(self).get("problems", [])

    def _lowest(self, by_case: Sequence[Modes]) -> Modes | None:
        return merged(*by_case).lowest(self.count) if by_case else None

    def _solve(self, solve: Callable[[Eigensolver], Modes]) -> None:
        problems = self.problems
        self.apply_preload()
        with self._clock.phase("assembly"):
            for problem in problems:
                problem.update()
        with self._clock.phase("eigensolver"):
            self.by_case = [solve(problem.eigensolver) for problem in problems]
        self.modes = self._lowest(self.by_case)


def _suffix(index: int) -> str:
    return f"_{index + 1}" if index else ""
