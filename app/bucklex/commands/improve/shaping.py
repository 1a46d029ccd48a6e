"""The last of the corrections: the part's shape is optimized on its own mesh, and checked."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bucklex.analysis.solution import NOT_COMPUTED, Solution, computed
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.tables.limits import ESTIMATE, ULTIMATE, Limit
from bucklex.diagnostics.words import with_responses
from bucklex.errors import Collapse, SolverError
from bucklex.model.model import Model
from bucklex.optimize.modes import is_idle
from bucklex.part.check import CheckedPart
from bucklex.part.part import Part
from bucklex.part.shape.descent import FIRST_MOVE, Descent, remeshed
from bucklex.part.shape.goals import (
    ShapeGoals,
    counted_stress,
    goals_of,
    modes_for,
    responses_of_part,
    solved_shape,
)
from bucklex.part.shape.records import Leg, Memory, ShapeState
from bucklex.part.shape.room import Room
from bucklex.responses.response import Response
from bucklex.responses.results.limits import reported
from bucklex.responses.results.records import Metrics, PartMetrics
from bucklex.responses.results.summary import key_figures
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.store.part_files import CorrectionState, Shapes, part_columns

log = logging.getLogger(__name__)

_STEPS, _STEPS_FOR_STRESS = {2: 60, 3: 15}, {2: 60, 3: 40}  # By dimension.
_LEG, _LEAST_LEG = 0.5, 8  # Of the steps that are left, if the ultimate load counts; and in steps.
# Of the ultimate factor's limit: the aim, the most that a result may waste, and what cannot bind.
_AIM, _SLACK, _FAR = 1.03, 1.07, 2.5
_INTERACTION, _ENDLESS = 1.6, 1e12


class Shaping:
    """Drives a descent leg by leg. Its state is part of that of the corrections."""

    def __init__(
        self,
        model: Model,
        first_compliance: float,
        state: CorrectionState,
        shapes: Shapes,
        check: Callable[[RootOnly[Part]], CheckedPart],
        save: Callable[[], None],
        clock: Clock,
        stop: StopRequest,
    ) -> None:
        self._model, self._stage, self._table = model, model.case.optimize[-1], model.case.part
        self._state, self._shapes, self._check, self._save = state, shapes, check, save
        self._clock, self._stop, asked = clock, stop, self._table.shape_iterations
        usual = _STEPS_FOR_STRESS if self._stage.max_stress else _STEPS
        self.most_steps = usual[model.dimension] if asked is None else asked
        self._limits = [
            limit._replace(value=limit.value * first_compliance) if limit.is_relative else limit
            for limit in self._stage.constraints
            if limit.key != ULTIMATE
        ]

    def kept(self) -> CheckedPart | None:
        """The best part of an earlier run's shaping, on cells of the size that is asked for now."""
        state, parts, size = self._state.shape, self._shapes.parts, self._table.cell_size
        if not (state and size and from_root(lambda: "kept" in parts)):
            return None
        if state.cell_size != size:
            ratio, state.cell_size = size / state.cell_size, size

            def remesh() -> None:
                # Its cells were made for a rougher surface, and may be far shorter than allowed.
                edge = min(size, ratio * parts["kept"].mesh.edge) if ratio < 1 else size
                parts["kept"] = remeshed(parts["kept"], edge, Room(self._model))

            on_root(remesh)
        return self._checked("kept")

    def improved(
        self, start: CheckedPart, is_better: Callable[[PartMetrics, PartMetrics], bool]
    ) -> CheckedPart:
        """The best part that it reaches from the start, or goes on to if it was interrupted."""
        state, parts, attempts = self._state.shape, self._shapes.parts, len(self._state.attempts)
        assert self._table.cell_size
        if state and state.leg and state.after == attempts:
            best = self.kept() or start
        else:
            log.info("Optimizing its shape.")
            state = ShapeState(attempts, self.most_steps, self._table.cell_size)
            self._state.shape, best = state, start
            on_root(lambda: parts.update(leader=start.part.value))
            self._begin_leg(state, start.metrics)
        room = kept_on_root(lambda: Room(self._model))
        while leg := state.leg:
            with self._clock.phase("shape"):
                self._descend(state, leg, Descent(room, state.cell_size, leg.memory, *self._shapes))
            state.leg = None
            if not leg.memory.leader:
                break
            checked = self._checked("leader")
            self._state.rows[-1] |= part_columns(checked.metrics)
            if is_better(checked.metrics, best.metrics):
                best = checked
                on_root(lambda: parts.update(kept=parts["leader"]))
            if state.steps + 2 <= state.most_steps and self._was_misled(leg, checked.metrics):
                self._begin_leg(state, checked.metrics)
            self._save()
        return best if best is start else _after(state.steps, best)

    def _checked(self, name: str) -> CheckedPart:
        assert self._state.shape
        return _after(self._state.shape.steps, self._check(self._part(name)))

    def _part(self, name: str) -> RootOnly[Part]:
        return kept_on_root(lambda: self._shapes.parts[name])

    def _begin_leg(self, state: ShapeState, start: PartMetrics) -> None:
        verdict, left = start.verdict_on(ULTIMATE), state.most_steps - state.steps
        case = self._model.case
        is_near = verdict and verdict.value and verdict.value < _FAR * verdict.limit
        factor, stress = min(start.lowest_factor, _ENDLESS), self._stage.max_stress or np.inf
        idle = factor if is_idle(factor, self._model, self._stage) else 0.0
        strengths = (each.yield_stress or np.inf for each in case.used_materials.values())
        stays_elastic = idle and stress * case.min_ultimate_factor <= min(strengths) < np.inf
        ultimate = verdict.value if verdict and is_near and not stays_elastic else None
        steps = min(max(round(_LEG * left), _LEAST_LEG), left) if ultimate else left
        move = FIRST_MOVE / 2 if state.steps else FIRST_MOVE
        state.leg = Leg(state.steps + steps, Memory(move), ultimate, idle_factor=idle)
        parts = self._shapes.parts
        on_root(lambda: parts.update(current=parts["leader"], meshed=parts["leader"]))
        self._shapes.arrays.clear()

    def _was_misled(self, leg: Leg, part: PartMetrics) -> bool:
        """Whether the check finds a miss, or strength to spare that the leg could not see."""
        if not part.feasible:
            return not part.collapse
        verdict = part.verdict_on(ULTIMATE)
        has_slack = verdict and verdict.value and verdict.value > _SLACK * verdict.limit
        is_binding = leg.least_estimate and leg.memory.multipliers[-1] > 0.1
        return bool(has_slack and is_binding and self._stage.goal != ESTIMATE)

    def _descend(self, state: ShapeState, leg: Leg, descent: Descent) -> None:
        start = None
        while state.steps < leg.last_step and not descent.has_settled:
            began, state.steps = time.perf_counter(), state.steps + 1
            try:
                goals, figures, start = self._analysed(leg, start)
            except (Collapse, SolverError) as error:
                if not leg.memory.leader:
                    log.warning("Its shape cannot be optimized: %s", error)
                    return
                goals, figures = None, Metrics(collapse=str(error).rstrip("."))
            if not descent.step(goals, leg.last_step - state.steps):
                start = None
            self._record(state, figures, time.perf_counter() - began)
            interruption = self._stop.pending()
            if interruption or state.steps % self._model.case.output.checkpoint_every == 0:
                self._save()
            if interruption:
                raise interruption

    def _analysed(self, leg: Leg, start: WarmStart | None) -> tuple[ShapeGoals, Metrics, WarmStart]:
        limits, needed = list(self._limits), self._model.case.min_ultimate_factor
        if leg.ultimate:
            limits.append(Limit(ULTIMATE, ESTIMATE, needed, False))
        part, meshed = self._part("current"), self._part("meshed")
        modes = modes_for(self._model, limits)
        if leg.idle_factor:
            modes = replace(modes, count=0, assumed=leg.idle_factor)
        with solved_shape(self._model, part, modes, start) as solution:
            counted = kept_on_root(lambda: counted_stress(self._model, part.value, meshed.value))
            responses = responses_of_part(solution.model, meshed, counted)
            if leg.ultimate:
                estimate = computed(responses[ESTIMATE].value(solution))
                leg.least_estimate = leg.least_estimate or estimate * _gain(needed / leg.ultimate)
                limits[-1] = limits[-1]._replace(value=leg.least_estimate)
            goals = goals_of(solution, responses, limits)
            return goals, _figures(solution, responses), solution.warm_start()

    def _record(self, state: ShapeState, figures: Metrics, seconds: float) -> None:
        said = figures.collapse or with_responses(figures)
        log.info("shape %4d/%d  %s  %.2f s", state.steps, state.most_steps, said, seconds)
        row = {"round": state.after, "shape": 1, "iteration": state.steps, "seconds": seconds}
        self._state.rows.append(row | key_figures(figures) | {"max_stress": figures.max_stress})


def _gain(ratio: float) -> float:
    """What the estimate has to gain for the true factor to gain that ratio.

    Modes draw together as it rises, and the estimate misses how they interact.
    """
    return _AIM * ratio if ratio <= 1 else _AIM**2 * ratio**_INTERACTION


def _after(steps: int, checked: CheckedPart) -> CheckedPart:
    return replace(checked, metrics=replace(checked.metrics, shape_iterations=steps))


def _figures(solution: Solution, responses: Mapping[str, Response]) -> Metrics:
    factors = solution.instabilities
    return Metrics(
        volume_fraction=reported(responses["volume"].value(solution)),
        compliance=solution.compliance,
        load_factors=[] if factors is NOT_COMPUTED else sorted(factors.factors.tolist()),
        max_stress=reported(responses["stress"].value(solution)),
    )
