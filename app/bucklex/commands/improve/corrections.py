"""The end of an optimization: its part is built, analysed, and corrected until it holds."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bucklex.case.tables.limits import ESTIMATE
from bucklex.commands.improve.passes import Passes, results_of
from bucklex.commands.improve.shaping import Shaping
from bucklex.diagnostics.words import cause_of_failure, manufacture, with_responses
from bucklex.errors import InputError, SolverError
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.part.build import build_part
from bucklex.part.check import CheckedPart, check_part, with_ultimate
from bucklex.part.improve.attempts import Attempt, HotSpots, Offset, Pass, miss
from bucklex.part.improve.finishing import (
    element_for,
    hot_spots,
    is_thinner_than_its_filter,
)
from bucklex.part.improve.policy import Policy
from bucklex.part.part import Part
from bucklex.part.shape.room import can_be_shaped
from bucklex.part.surface.body import dilated
from bucklex.report.console import Reporter
from bucklex.responses.results.limits import volume_for
from bucklex.responses.results.records import PartMetrics
from bucklex.responses.results.summary import DesignMetrics
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import IS_ROOT, RootOnly, from_root, kept_on_root, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.store import part_files
from bucklex.store.part_files import Shapes

log = logging.getLogger(__name__)

_MOST_OFFSET = 1.3  # Of the volume. The contour of a density can move only within its blur.
_BINDING = 0.9  # Of a limit.
_STOUT = 1.35  # Times a lightest model's volume. Its stress is that of the centres of its cells.


class Corrections:
    """Drives the corrections that the policy chooses, and stores their state.

    The state is the same on all ranks. The whole arrays are on rank 0: the latest pass's "density"
    and "variables", the density of the "best" part, and the checkpoint of a pass that has begun.
    """

    def __init__(
        self,
        model: Model,
        metrics: DesignMetrics,
        path: Path,
        reporter: Reporter,
        clock: Clock,
        stop: StopRequest,
    ) -> None:
        self._model, self._metrics, self._path = model, metrics, path
        self._reporter, self._clock, self._stop = reporter, clock, stop
        self._table, self._stage = model.case.part, model.case.optimize[-1]
        self._may_shape = bool(self._table.rounds) and self._table.shape_iterations != 0
        is_stressed = (metrics.max_stress or 0) > _BINDING * (self._stage.max_stress or np.inf)
        self._is_rounded = is_stressed and model.shape.dimension == 3 and can_be_shaped(self._stage)
        self._starts_stout = self._is_rounded and self._may_shape and self._stage.is_lightest

    def best_part(
        self, optimization: Optimization, show: Callable[[CheckedPart], None]
    ) -> CheckedPart:
        """Corrects the result of a finished optimization, and shows the best part each round."""
        results = results_of(optimization, self._table.refine).items()
        of_model = {name: self._model.cells.gather(values) for name, values in results}
        self._density = of_model["density"]
        self._policy = self._policy_for(self._density)
        stored = kept_on_root(lambda: part_files.read_corrections(self._path, self._origin()))
        self._state = state = from_root(lambda: stored.value[0])
        self._arrays, self._shapes = stored.value[1:] if IS_ROOT else ({}, Shapes({}, {}))
        self._shaping = Shaping(
            *(self._model, self._metrics.first_compliance, state, self._shapes),
            *(self._analysed, self._save, self._clock, self._stop),
        )
        self._passes = Passes(
            *(self._model, self._metrics, of_model, state, self._arrays),
            *(self._save, self._reporter, self._stop),
        )
        if shaped := self._shaped_earlier():
            return self._concluded(shaped, "Its shape was not optimized again")
        if state.attempts:
            best = self._best_rebuilt()
        else:
            volume = volume_for(self._stage, self._metrics.volume_fraction or 0)
            if self._starts_stout:
                volume = min(_STOUT * volume, (volume + 1) / 2, self._stage.max_volume or 1)
            best, row = self._checked("density", volume), optimization.result_row
            first = Attempt("model", best.metrics, volume, row, self._policy.limits)
            state.attempts.append(self._with_stress_peaks(first, best))
        latest = best if state.best == len(state.attempts) - 1 else None
        while True:
            step = self._policy.next_step(state.attempts, best.metrics, self._table.rounds)
            self._save()
            show(self._for_the_summary(best, "Its corrections are not finished"))
            try:
                if shaped := self._shaped_instead(step, best, latest):
                    return self._concluded(shaped, step if isinstance(step, str) else "")
                if isinstance(step, str):
                    return self._concluded(best, step)
                latest = self._correct(step)
            except (InputError, SolverError) as error:
                self._reporter.end_progress()
                log.warning("A correction failed, so the best part before it stands: %s", error)
                return self._concluded(best, "A correction failed")
            if self._policy.is_better(latest.metrics, best.metrics):
                best, state.best = latest, len(state.attempts) - 1
                if "density" in self._arrays:
                    self._arrays["best"] = self._arrays["density"]

    def _shaped_earlier(self) -> CheckedPart | None:
        """The part of a finished shaping, which goes on if more is asked of it now."""
        if not (shape := self._state.shape) or shape.leg or not (kept := self._shaping.kept()):
            return None
        wants_more = not kept.metrics.feasible or self._shaping.most_steps > shape.most_steps
        if not (self._may_shape and wants_more):
            return kept
        if (shaped := self._shaping.improved(kept, self._policy.is_better)).metrics.feasible:
            return shaped
        self._state.shape = None
        self._shapes.parts.clear()
        return None

    def _shaped_instead(
        self, step: Pass | Offset | str, best: CheckedPart, latest: CheckedPart | None
    ) -> CheckedPart | None:
        """A shaped part that ends the corrections. Before their end, that is tried only once."""
        attempts, shape, is_end = self._state.attempts, self._state.shape, isinstance(step, str)
        is_tried = shape and not shape.leg and (shape.after == len(attempts) or not is_end)
        part = best.metrics if is_end else attempts[-1].part
        is_stout = self._starts_stout and len(attempts) == 1 and not part.collapse
        is_suited = is_stout or self._policy.is_for_shaping(step, part)
        if is_tried or not (self._may_shape and is_suited and can_be_shaped(self._stage)):
            return None
        # Steps in 3D are costly. What they gain in the estimate, the ultimate load seldom does.
        is_wasteful = self._model.dimension == 3 or self._stage.goal == ESTIMATE
        if is_wasteful and not self._table.shape_iterations and self._policy.is_close_enough(part):
            return None
        start = best if is_end else latest or self._checked("density", attempts[-1].volume_asked)
        if self._model.is_shell or not from_root(lambda: start.part.value.free.any()):
            return None
        shaped = self._shaping.improved(start, self._policy.is_better)
        is_final = shaped is not start and (is_end or shaped.metrics.feasible)
        if is_final and self._policy.is_better(shaped.metrics, best.metrics):
            return shaped
        self._shapes.parts.clear()
        return None

    def _policy_for(self, density: np.ndarray) -> Policy:
        model, stage = self._model, self._stage
        is_thin = from_root(lambda: is_thinner_than_its_filter(model.layout.mesh, density, stage))
        return Policy(
            stage,
            self._metrics,
            refines=self._table.refine != 1,
            raises_order=element_for(model) == "quadratic" != model.element,
            has_cut_cells=model.fill is not None,
            is_too_coarse=is_thin and model.dimension == 2,
        )

    def _best_rebuilt(self) -> CheckedPart:
        """Analyses the best part of a resumed run again, as the cell size may have changed."""
        attempts, index = self._state.attempts, self._state.best
        log.info("Resuming after %d corrections.", len(attempts) - 1)
        best = self._checked("best", attempts[index].volume_asked)
        attempts[index] = self._with_stress_peaks(replace(attempts[index], part=best.metrics), best)
        return best

    def _correct(self, step: Pass | Offset) -> CheckedPart:
        state, last = self._state, self._state.attempts[-1]
        name = f"Correction {len(state.attempts)} of at most {self._table.rounds}"
        log.info("It needs a correction: %s.", self._reason(step, last.part))
        if isinstance(step, Pass):
            asked = ", ".join(f"{key} {value:.5g}" for key, value in step.targets.items())
            if step.hot_spots:
                asked += ", and less stress where it was too high"
            log.info("%s: a %s pass, with %s.", name, step.kind, asked)
            with self._clock.phase("corrections"):
                row = self._passes.run(step)
            volume = min(row["volume_fraction"], self._stage.max_volume or 1)
            checked = self._checked("density", volume)
            attempt = Attempt(step.kind, checked.metrics, volume, row, step.targets, step.hot_spots)
        else:
            log.info("%s: the surface is offset.", name)
            checked, volume = self._checked("density", step.volume_fraction), step.volume_fraction
            attempt = replace(last, kind="offset", part=checked.metrics, volume_asked=volume)
            state.rows.append({"round": len(state.attempts), "iteration": 0})
            state.open_pass = None  # One may have begun before the part's cell size was changed.
        state.attempts.append(self._with_stress_peaks(attempt, checked))
        state.rows[-1] |= part_files.part_columns(checked.metrics)
        return checked

    def _checked(self, name: str, volume_fraction: float) -> CheckedPart:
        """The part of the state's density of that name, or of the model's if it has none."""
        model, case, density = self._model, self._model.case, self._arrays.get(name)

        def build() -> Part:
            layout = model.layout if density is None else self._passes.refined[0]
            design = self._density if density is None else density
            most = _MOST_OFFSET * (_STOUT if self._is_rounded else 1) * layout.volumes @ design
            if volume_fraction * layout.volumes.sum() > most:
                design = dilated(layout, design, volume_fraction)
            return build_part(case, layout, design, volume_fraction, self._is_rounded)

        with self._stop.at_once(), self._clock.phase("part"):
            log.info("Building the part.")
            part = kept_on_root(build)
        return self._analysed(part, is_draft=self._starts_stout and density is None)

    def _analysed(self, part: RootOnly[Part], *, is_draft: bool = False) -> CheckedPart:
        with self._stop.at_once(), self._clock.phase("part"):
            cells = from_root(lambda: len(part.value.mesh.cells))
            log.info("Analysing its %s cells.", f"{cells:,}")
            checked = check_part(self._model, part, self._metrics, self._clock, is_draft=is_draft)
        _announce(checked.metrics)
        return checked

    def _with_stress_peaks(self, attempt: Attempt, checked: CheckedPart) -> Attempt:
        limit, radius, fields = self._stage.max_stress, self._stage.filter_radius, checked.fields
        if not (limit and radius and (checked.metrics.max_stress or 0) > limit):
            return replace(attempt, stress_peaks=[])

        def located() -> HotSpots:
            ratios = fields.value.point_values["stress"] / limit
            return hot_spots(fields.value.mesh.points, ratios, radius)

        return replace(attempt, stress_peaks=from_root(located))

    def _reason(self, step: Pass | Offset, part: PartMetrics) -> str | None:
        if isinstance(step, Pass) and step.kind == "refining":
            return "its members are thinner than the filter"
        if miss(part):
            return cause_of_failure(part)
        return (
            f"its {self._loss(part)}" if self._policy.weakness(part) else "it has strength to spare"
        )

    def _loss(self, part: PartMetrics) -> str:
        goal = self._stage.goal.replace("buckling", "load factor").replace(
            ESTIMATE, "ultimate factor"
        )
        change = self._policy.change_of_objective(part)
        return f"{goal} is {abs(change):.0%} {'above' if change > 0 else 'below'} its model's"

    def _origin(self) -> str:
        """A fingerprint of what the corrections start from."""
        return hashlib.sha256(bytes([self._table.refine]) + self._density.tobytes()).hexdigest()

    def _save(self) -> None:
        state = self._state, self._arrays, self._shapes
        on_root(lambda: part_files.write_corrections(self._path, *state))

    def _for_the_summary(self, best: CheckedPart, ending: str) -> CheckedPart:
        metrics = replace(best.metrics, corrections=len(self._state.attempts) - 1)
        if not metrics.feasible:
            sentences = filter(None, (cause_of_failure(metrics), ending))
            metrics = replace(metrics, cause=" ".join(f"{text}." for text in sentences))
        return replace(best, metrics=metrics)

    def _concluded(self, best: CheckedPart, ending: str) -> CheckedPart:
        self._save()
        if best.is_draft:
            with self._stop.at_once(), self._clock.phase("ultimate"):
                best = with_ultimate(self._model, best)
        metrics = (best := self._for_the_summary(best, ending)).metrics
        for note in metrics.notes:
            log.info("In the part, %s.", note)
        if self._stage.rule and metrics.cavities:
            log.warning("The part may not be fit to make. %s", manufacture(metrics))
        if not metrics.feasible:
            log.warning("THE PART IS INFEASIBLE: %s", metrics.cause)
        elif self._policy.weakness(metrics):
            log.warning(
                "The part's %s. A model with more cells usually comes closer to its part.",
                self._loss(metrics),
            )
        return best


def _announce(part: PartMetrics) -> None:
    log.info("The part: %s.", part.collapse or with_responses(part))
    if ultimate := part.ultimate:
        bound = "at least " if ultimate.is_lower_bound else ""
        log.info("It carries %s%.3g times its load.", bound, ultimate.load_factor)
