"""The steps of a shape optimization: MMA on the motion of the surface, about each new shape."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bucklex.mesh.geometry.simplices import roundness
from bucklex.optimize.methods.subproblem import Subproblem
from bucklex.part.build import GEOMETRY_ERRORS, on_cells_of
from bucklex.part.part import Part
from bucklex.part.shape.goals import ShapeGoals
from bucklex.part.shape.morph import Morph
from bucklex.part.shape.records import Memory
from bucklex.part.shape.room import Room
from bucklex.runtime.child import ChildFailed
from bucklex.runtime.parallel import IS_ROOT, RootOnly, from_root, kept_on_root, on_root

# Lengths are in heights of the cells at the surface.
FIRST_MOVE, _MOST_MOVE, _LEAST_MOVE = 0.1, 0.25, 0.002
_DISTANCE, _DISTANCES = 0.6, (0.005, 2.5)  # To the asymptotes: at first, and its bounds.
_FAIRING = 0.7  # Of what the variables can move.
_GROW, _SHRINK = 1.25, 0.6
_ACCEPTED_SURPRISE, _SETBACK = 0.03, 0.4
_LEAST_MARGIN, _MOST_MARGIN = 5e-4, 0.02
_SAFE_MARGIN, _LATE = 8e-3, 15  # If no shape has met the limits, and only so many steps are left.
_MOST_GAIN = 0.1  # Of a response that misses its limit, in one step.
_PRICE = 5.0  # Of a miss, against the objective. A higher one would add material everywhere.
_SETTLING = 5  # The last steps, which shorten so that they end within the limits.
# By dimension, as steps in 3D are costly: the steps in which it has to gain, and how much.
_PATIENCE = {2: (6, 3e-3), 3: (3, 6e-3)}
# Of a cell's roundness or size, and by dimension of the cells. New tetrahedra undo many steps.
_DISTORTED, _MOST_DISTORTED = 0.6, {2: 0.01, 3: 0.06}


class _Posed(NamedTuple):
    problem: Subproblem
    values: np.ndarray  # Its functions after the fairing, with no step.
    fairing: np.ndarray


class Descent:
    """Moves a shape, and keeps the best so far as the `leader`.

    Rank 0 alone has the `parts`, which are that one, the "current" one and that as it was "meshed",
    and the `arrays` with an entry for each variable.
    """

    def __init__(
        self,
        room: RootOnly[Room],
        cell_size: float,
        memory: Memory,
        parts: dict[str, Part],
        arrays: dict[str, np.ndarray],
    ) -> None:
        self._room, self._cell_size, self._memory = room, cell_size, memory
        self._parts, self._arrays = parts, arrays
        self._patience, self._gain = _PATIENCE[from_root(lambda: parts["current"].mesh.dimension)]

    @property
    def has_settled(self) -> bool:
        memory = self._memory
        if len(recent := memory.merits[-self._patience :]) < self._patience or not memory.leader:
            return False
        is_steady = np.ptp(recent) < self._gain and memory.leader < (0, max(recent) + self._gain)
        return bool(is_steady or memory.move < _LEAST_MOVE)

    def step(self, goals: ShapeGoals | None, left: int) -> bool:
        """Takes the current shape's goals, or None if it failed, with that many steps left.

        Returns whether the next shape has the same mesh.
        """
        memory = self._memory
        errors = np.zeros(1)
        if goals and len(memory.predicted) == len(goals.values):
            harmless = np.append(memory.predicted[0], np.maximum(memory.predicted[1:], 0))
            errors = (goals.values - harmless) / np.append(1, 1 + harmless[1:])
        if not goals or errors.max() > _SETBACK:
            memory.move /= 2
            return self._go_on_from(lambda: self._parts["leader"])
        self._rank(goals.values)
        if not left:
            return True
        trust = np.sqrt((_ACCEPTED_SURPRISE + goals.noise.max()) / max(errors.max(), 1e-9))
        memory.move = min(memory.move * float(np.clip(trust, 0.5, 1.2)), _MOST_MOVE)
        memory.move *= 0.5 if left < _SETTLING else 0.7 if self._has_stalled() else 1
        is_late = memory.leader and memory.leader[0] and (left < _LATE or self._has_stalled())
        self._move(goals, _SAFE_MARGIN if is_late else _LEAST_MARGIN)
        if left > _SETTLING and from_root(self._is_distorted):
            parts, size = self._parts, self._cell_size
            return self._go_on_from(lambda: remeshed(parts["current"], size, self._room.value))
        return True

    def _rank(self, values: np.ndarray) -> None:
        memory, miss = self._memory, float(values[1:].max(initial=0))
        memory.merits.append(float(values[0]) + miss)
        if not memory.leader or (miss, values[0]) < memory.leader:
            memory.leader = miss, float(values[0])
            on_root(lambda: self._parts.update(leader=self._parts["current"]))

    def _has_stalled(self) -> bool:
        merits, recent = self._memory.merits, self._patience
        return min(merits[-recent:]) > min(merits[:-recent], default=np.inf) - self._gain

    def _move(self, goals: ShapeGoals, least_margin: float) -> None:
        memory, values, most = self._memory, goals.values, _MOST_MARGIN + goals.noise
        if len(memory.predicted) == len(values):  # It aims as far within a limit as it last erred.
            errors = np.where(values > -most, values - memory.predicted, 0)[1:]
            margins = np.maximum(errors, np.multiply(memory.margins, 0.7))
        else:
            margins, memory.multipliers = np.zeros(len(values) - 1), [1.0] * (len(values) - 1)
        margins = np.append(0, margins.clip(goals.noise[1:].clip(min=least_margin), most[1:]))
        # A distant limit is approached by degrees, or every variable would take a full step.
        margins[1:] -= np.maximum(values[1:] - _MOST_GAIN * (1 + values[1:]), 0)
        morph = kept_on_root(lambda: Morph(self._parts["current"], self._room.value))
        posed = kept_on_root(lambda: self._subproblem(morph.value, goals, values + margins))
        # The solver's sums are over all ranks, so the others join in with no variables.
        values = from_root(lambda: posed.value.values)
        problem = posed.value.problem if IS_ROOT else _without_variables(values)
        step, multipliers = problem.solve(np.array(memory.multipliers))
        memory.predicted = (problem.values_at(step) - margins).tolist()
        memory.multipliers, memory.margins = multipliers.tolist(), margins[1:].tolist()
        on_root(lambda: self._take(morph.value, step, posed.value.fairing))

    def _subproblem(self, morph: Morph, goals: ShapeGoals, values: np.ndarray) -> _Posed:
        move, part = self._memory.move, self._parts["current"]
        blocked = self._room.value.blocked(part, morph.nodes, 2 * move * morph.directions)
        distance = self._arrays.setdefault("distance", np.full(len(morph.nodes), _DISTANCE))
        inward, outward = (np.minimum(move, 0.9 * distance) * ~morph.reaches(b) for b in blocked)
        # The fairing goes no further than the variables could undo it, but it fills any notch.
        reach = _FAIRING * morph.smoothing @ np.minimum(inward, outward)
        filling = _FAIRING * morph.smoothing @ outward
        fairing = morph.fairing().clip(-reach, np.where(morph.is_notched, filling, reach))
        by_offset = np.array([morph.pull_back(gradient.value) for gradient in goals.gradients])
        values, gradients = values + by_offset @ fairing, by_offset @ morph.smoothing

        size = np.abs(gradients)
        extra = 1e-3 * size + 1e-2 * np.outer(size.sum(axis=1), morph.weights)
        rising, falling = np.maximum(gradients, 0) + extra, np.maximum(-gradients, 0) + extra
        around = (-distance, distance), (-inward, outward)
        problem = Subproblem(np.zeros(len(distance)), values, rising, falling, *around, _PRICE)
        return _Posed(problem, values, fairing)

    def _take(self, morph: Morph, step: np.ndarray, fairing: np.ndarray) -> None:
        part, arrays = self._parts["current"], self._arrays
        moves = self._room.value.taken(part, morph.moves(morph.smoothing @ step + fairing))
        self._parts["current"] = part.moved_to(part.mesh.points + moves)
        trend = np.tanh(step * arrays.get("last_step", 0) / (1e-3 * arrays["distance"]) ** 2)
        rate = np.where(trend > 0, _GROW, 1 / _SHRINK) ** trend
        arrays.update(distance=(arrays["distance"] * rate).clip(*_DISTANCES), last_step=step)

    def _is_distorted(self) -> bool:
        now, then = self._parts["current"].mesh, self._parts["meshed"].mesh
        shapes = roundness(now.points, now.cells) / roundness(then.points, then.cells)
        sizes = (now.volumes / then.volumes) ** (1 / now.dimension)
        distorted = np.mean((shapes < _DISTORTED) | (sizes > 1 / _DISTORTED))
        return bool(distorted > _MOST_DISTORTED[now.dimension])

    def _go_on_from(self, part: Callable[[], Part]) -> bool:
        def restart() -> None:
            self._parts["current"] = self._parts["meshed"] = part()
            self._arrays.clear()

        on_root(restart)
        self._memory.predicted = []
        return False


def remeshed(part: Part, size: float, room: Room) -> Part:
    """The part on new cells of that size, or if Mmg fails, on its own."""
    with suppress(ChildFailed, *GEOMETRY_ERRORS):
        return on_cells_of(part, size, room.in_domain)
    return part


def _without_variables(values: np.ndarray) -> Subproblem:
    none, no_gradients = np.zeros(0), np.zeros((len(values), 0))
    return Subproblem(none, values, no_gradients, no_gradients, (none, none), (none, none), _PRICE)
