"""The end of an optimization: its part is built, analysed, and corrected until it holds."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bucklex.commands.steps.prepare import slender_model
from bucklex.commands.steps.results import CheckedPart
from bucklex.commands.steps.scope import solver_failures
from bucklex.diagnostics.words import cause_of_failure, manufacture, with_responses
from bucklex.errors import InputError, SolverError
from bucklex.jsonlike import Json
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.optimize.loop import Optimization
from bucklex.optimize.row import Row
from bucklex.part.build import build_part, volume_for
from bucklex.part.check import check_part
from bucklex.part.improve.attempts import Attempt, Filleting, Offset, Pass, miss
from bucklex.part.improve.filleting import filleted
from bucklex.part.improve.fillets import is_hot_where_pinned
from bucklex.part.improve.finishing import band_of, element_for, finishing_case, refined_layout
from bucklex.part.improve.hot_spots import hot_spots
from bucklex.part.improve.policy import Policy
from bucklex.part.improve.strengthening import dilated
from bucklex.part.part import Part
from bucklex.report.console import Reporter
from bucklex.responses.results.metrics import first_compliance_of
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import from_root, on_root
from bucklex.runtime.signals import StopRequest
from bucklex.store.checkpoint import gathered_arrays, scattered_snapshot
from bucklex.store.part_files import CorrectionState, read_corrections, write_corrections

log = logging.getLogger(__name__)

# Of a part's metrics, and not for the summary.
_WORKING_KEYS = ("volume_asked", "hot_spots", "is_hot_where_pinned")
_MOST_OFFSET = 1.3  # Of the volume. The contour of a density can move only within its blur.


class Corrections:
    """The state is the same on all ranks, but for its arrays, which only rank 0 has.

    Those are the latest pass's "density" and "variables", and the density of the "best" part.
    """

    def __init__(
        self,
        model: Model,
        metrics: Json,
        path: Path,
        reporter: Reporter,
        clock: Clock,
        stop: StopRequest,
    ) -> None:
        """`metrics` are the model's, as the summary has them."""
        self._model, self._metrics, self._path = model, metrics, path
        self._reporter, self._clock, self._stop = reporter, clock, stop
        self._table, self._stage = model.case.part, model.case.optimize[-1]
        self._first_compliance = first_compliance_of(metrics)
        self._element = element_for(model)
        self._latest: dict[tuple[str, float], CheckedPart] = {}  # Filleting starts from it.
        self._policy = Policy(
            self._stage,
            metrics,
            self._first_compliance,
            refines=self._table.refine != 1,
            raises_order=self._element == "quadratic" != model.element,
            has_cut_cells=model.fill is not None,
        )

    def best_part(
        self, optimization: Optimization, show: Callable[[CheckedPart], None]
    ) -> CheckedPart:
        """Of that finished optimization's result. It shows the best so far before each round."""
        gather, row = self._model.cells.gather, optimization.result_row
        self._density, self._variables = (
            gather(optimization.result),
            gather(self._start_after(optimization)),
        )
        self._state = self._stored_state()
        state, rounds = self._state, self._table.rounds
        if not state.attempts:
            best = self._checked("density", volume_for(self._stage, self._metrics))
            state.attempts.append(Attempt("model", best.metrics, row, self._policy.limits))
        else:
            log.info("Resuming after %d corrections.", len(state.attempts) - 1)
            attempt = state.attempts[state.best]
            rebuild = self._filleted if attempt.kind == "filleting" else self._checked
            # Under its latest name, a filleting that follows need not build it again.
            name = "density" if attempt is state.attempts[-1] else "best"
            best = rebuild(name, attempt.part["volume_asked"])
            state.attempts[state.best].part = best.metrics  # Its cell size may have changed.
        while not isinstance(
            step := self._policy.next_step(state.attempts, best.metrics, rounds), str
        ):
            self._save()
            show(self._for_the_summary(best, "Its corrections are not finished"))
            try:
                candidate = self._correct(step)
            except (InputError, SolverError) as error:
                self._reporter.end_progress()
                log.warning("A correction failed, so the best part before it stands: %s", error)
                step = "A correction failed"
                break
            if self._policy.is_better(candidate.metrics, best.metrics):
                best, state.best = candidate, len(state.attempts) - 1
                if "density" in state.arrays:
                    state.arrays["best"] = state.arrays["density"]
        self._save()
        return self._concluded(best, step)

    def _correct(self, step: Pass | Offset | Filleting) -> CheckedPart:
        state, last = self._state, self._state.attempts[-1]
        number = len(state.attempts)
        name = f"Correction {number} of at most {self._table.rounds}"
        log.info("It needs a correction: %s.", self._shortfall(last.part))
        if not isinstance(step, Pass):
            is_offset = isinstance(step, Offset)
            kind, build = ("offset", self._checked) if is_offset else ("filleting", self._filleted)
            change = "is offset" if is_offset else "grows where its stress is too high"
            log.info("%s: the surface %s.", name, change)
            candidate = build("density", step.volume_fraction)
            state.attempts.append(replace(last, kind=kind, part=candidate.metrics))
            state.rows.append({"round": number, "iteration": 0})
            state.open_pass = None  # One may have begun before the part's cell size was changed.
        else:
            asked = ", ".join(f"{key} {value:.5g}" for key, value in step.targets.items())
            asked += ", and less stress where it was too high" * bool(step.hot_spots)
            kind = step.kind
            log.info("%s: a %s pass, with %s.", name, kind, asked)
            with self._clock.phase("corrections"), ExitStack() as cleanup:
                row = self._run_pass(step, cleanup)
            volume = min(row["volume_fraction"], self._stage.max_volume or 1)
            candidate = self._checked("density", volume)
            state.attempts.append(
                Attempt(kind, candidate.metrics, row, step.targets, step.hot_spots)
            )
        metrics = dict(candidate.metrics, feasible=int(candidate.metrics["feasible"]))
        metrics["load_factor"] = next(iter(candidate.metrics["load_factors"]), None)
        state.rows[-1] |= {f"part_{key}": v for key, v in metrics.items() if np.isscalar(v)}
        return candidate

    def _checked(self, name: str, volume_fraction: float) -> CheckedPart:
        """The part of the state's density of that name, or of the model's if it has none."""
        model, case, density = self._model, self._model.case, self._state.arrays.get(name)

        def build() -> Part:
            layout, own = (
                (model.layout, self._density) if density is None else (self._refined[0], density)
            )
            if volume_fraction * layout.volumes.sum() > _MOST_OFFSET * layout.volumes @ own:
                own = dilated(layout, own, volume_fraction)
            return build_part(case, layout, own, volume_fraction)

        with self._stop.at_once(), self._clock.phase("part"):
            log.info("Building the part.")
            part = on_root(build)
            log.info("Analysing its %s cells.", from_root(lambda: f"{len(part.mesh.cells):,}"))
            checked = self._analysed(part)
        metrics = checked.metrics
        metrics["volume_asked"] = volume_fraction
        self._latest = {(name, volume_fraction): checked}
        _announce(metrics)
        return checked

    def _analysed(self, part: Part) -> CheckedPart:
        checked = check_part(self._model, part, self._metrics, self._clock)
        limit, radius = self._stage.max_stress, self._stage.filter_radius
        if limit and radius and (checked.metrics["max_stress"] or 0) > limit:
            checked.metrics.update(from_root(lambda: _where_it_is_hot(checked, limit, radius)))
        return checked

    def _shortfall(self, part: Json) -> str:
        if miss(part):
            return cause_of_failure(part)
        return f"its {self._loss(part)}"

    def _loss(self, part: Json) -> str:
        goal = self._stage.goal.replace("buckling", "load factor")
        change = self._policy.change_of_objective(part)
        return f"{goal} is {abs(change):.0%} {'above' if change > 0 else 'below'} its model's"

    def _filleted(self, name: str, volume_fraction: float) -> CheckedPart:
        start, limit = (name, volume_fraction), self._stage.max_stress
        assert limit
        checked = self._latest.get(start) or self._checked(*start)
        with self._stop.at_once(), self._clock.phase("part"):
            checked = self._analysed(filleted(self._model, checked, limit))
        checked.metrics["volume_asked"] = volume_fraction
        _announce(checked.metrics)
        return checked

    def _start_after(self, optimization: Optimization) -> np.ndarray:
        """On finer cells, a pass can rebuild what a second filtering fades. On the same, not."""
        is_finer = (self._table.refine or 1) > 1
        return optimization.handover() if is_finer else optimization.variables_of_result()

    @cached_property
    def _refined(self) -> tuple[Layout, np.ndarray]:
        return refined_layout(self._model.case, self._model.layout, self._table.refine or 1)

    def _run_pass(self, step: Pass, cleanup: ExitStack) -> Row:
        """Returns the row of its result, and leaves that in the state."""
        state = self._state

        def latest(name: str) -> np.ndarray:
            original = self._density if name == "density" else self._variables
            return state.arrays.get(name, original[self._refined[1]])

        # Filtering a density again would fade its thin members, unless the filter is now finer.
        times = self._table.refine or 1
        is_refined_now = times > 1 and "density" not in state.arrays and not self._stage.max_stress
        band = on_root(lambda: band_of(self._model.case, self._refined[0], latest("density"), step))
        share, iterations_run = from_root(lambda: band.share), self._metrics["iterations"]
        case = from_root(
            lambda: finishing_case(
                band, step, self._element, self._first_compliance, iterations_run
            )
        )
        model = slender_model(case, on_root(lambda: band.layout), self._model, once=False)
        start = model.cell_values(
            lambda: latest("density" if is_refined_now else "variables")[band.cells]
        )
        saved = None
        if state.open_pass:
            saved = scattered_snapshot(model, state.open_pass, state.arrays)
            start = saved.cell_arrays["density"]
        optimization = cleanup.enter_context(closing(Optimization(model, Clock(), start, saved)))

        self._iterate(optimization, model, share)
        results = {"density": optimization.result, "variables": self._start_after(optimization)}
        whole = {name: model.cells.gather(values) for name, values in results.items()}
        best = {name: array for name, array in state.arrays.items() if name == "best"}
        spread = on_root(lambda: {name: _spread(band.cells, v) for name, v in whole.items()})
        state.open_pass, state.arrays = None, best | (spread or {})
        return _of_domain(optimization.result_row, share)

    def _iterate(self, optimization: Optimization, model: Model, share: float) -> None:
        state, case, number = self._state, model.case, len(self._state.attempts)
        while not optimization.finished:
            with solver_failures(self._reporter.record_failure):
                row = optimization.iterate()
            state.rows.append(_of_domain(row, share) | {"round": number})
            self._reporter.show_progress(state.rows, case.optimize, f"correction {number}")
            interruption = self._stop.pending()
            due = row["iteration"] % case.output.checkpoint_every == 0
            if due or interruption or optimization.finished:
                snapshot = optimization.save()
                state.open_pass = snapshot.values
                state.arrays |= gathered_arrays(model, snapshot)
                self._save()
            if interruption:
                raise interruption
        self._reporter.end_progress()

    def _stored_state(self) -> CorrectionState:
        def read() -> CorrectionState:
            content = bytes([self._table.refine or 1]) + self._density.tobytes()
            return read_corrections(self._path, hashlib.sha256(content).hexdigest())

        own = on_root(read)
        shared = from_root(lambda: replace(own, arrays={}))
        return own or shared

    def _save(self) -> None:
        on_root(lambda: write_corrections(self._path, self._state))

    def _for_the_summary(self, best: CheckedPart, ending: str) -> CheckedPart:
        metrics = {key: value for key, value in best.metrics.items() if key not in _WORKING_KEYS}
        metrics |= {
            "cell_size": self._table.cell_size,
            "corrections": len(self._state.attempts) - 1,
        }
        if not metrics["feasible"]:
            metrics["cause"] = f"{cause_of_failure(metrics)}." + f" {ending}." * bool(ending)
        return best._replace(metrics=metrics)

    def _concluded(self, best: CheckedPart, ending: str) -> CheckedPart:
        metrics = (best := self._for_the_summary(best, ending)).metrics
        for note in metrics["notes"]:
            log.info("In the part, %s.", note)
        if self._stage.rule and metrics.get("cavities"):
            log.warning("The part may not be fit to make. %s", manufacture(metrics))
        if not metrics["feasible"]:
            log.warning("THE PART IS INFEASIBLE: %s", metrics["cause"])
        elif self._policy.weakness(metrics):
            log.warning(
                "The part's %s. A model with more cells usually comes closer to its part.",
                self._loss(metrics),
            )
        return best


def _where_it_is_hot(checked: CheckedPart, limit: float, radius: float) -> Json:
    stress = checked.fields.point_values["stress"]
    return {
        "hot_spots": hot_spots(checked.fields.mesh.points, stress / limit, radius),
        "is_hot_where_pinned": is_hot_where_pinned(checked.part, stress, limit),
    }


def _announce(part: Json) -> None:
    log.info("The part: %s.", part.get("collapse") or with_responses(part))
    if ultimate := part.get("ultimate"):
        bound = "at least " * ultimate["is_lower_bound"]
        log.info("It carries %s%.3g times its load.", bound, ultimate["load_factor"])


def _of_domain(row: Row, share: float) -> Row:
    """A pass counts its volume fraction in its band, which has that share of the domain."""
    return row | {"volume_fraction": share * row["volume_fraction"]}


def _spread(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    whole = np.zeros(len(cells))
    whole[cells] = values
    return whole
