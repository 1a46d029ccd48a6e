"""The course of an optimization: its stages and their continuation, history and best design."""

from itertools import count
from typing import Final

import numpy as np

from bucklex.analysis.not_computed import computed
from bucklex.analysis.solution import Solution
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings, settings_at
from bucklex.design.filters.choice import require_memory_for_filters
from bucklex.discretization.density import Penalties
from bucklex.model.model import Model
from bucklex.optimize.methods.interface import STEADY_ITERATIONS
from bucklex.optimize.methods.registry import METHODS
from bucklex.optimize.progress import Progress, Row, Tracks
from bucklex.optimize.resolution.cell_choice import refinements
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import reported
from bucklex.runtime.parallel import global_sum
from bucklex.runtime.snapshot import Snapshot

_RIVALS_HAVE_ALIKE: Final = "stage", "beta", "coarsen"
_WINDOW, _SPREAD = 8, 1e-3  # Settled: so many feasible objectives differ by under that fraction.


class Stages:
    """The state of an optimization between iterations. `loop.Optimization` adds the iteration."""

    def __init__(self, model: Model, start: np.ndarray, saved: Snapshot | None) -> None:
        self._model, self._stages = model, model.case.optimize
        self.progress = Progress(**saved.values["progress"]) if saved else Progress()
        require_memory_for_filters(model, self.progress.stage - 1)
        self.density = model.with_passive_regions(start)
        arrays = saved.cell_arrays if saved else {}
        self._best, self._best_variables = arrays.get("best"), arrays.get("best_variables")
        self._method = METHODS[self.stage.method](model, self.stage, start)
        if saved:
            self._method.restore(saved)

    @property
    def stage(self) -> Stage:
        return self._stages[self.progress.stage - 1]

    @property
    def finished(self) -> bool:
        return self.stage_finished and self.progress.stage == len(self._stages)

    @property
    def stage_finished(self) -> bool:
        return self.converged or self.progress.iteration >= self.stage.iterations

    @property
    def converged(self) -> bool:
        return self._method.is_steady(self.progress.steady_objectives)

    @property
    def result(self) -> np.ndarray:
        is_last = self.progress.best_row == len(self.progress.history) - 1
        return self.density if is_last or self._best is None else self._best

    @property
    def result_row(self) -> Row:
        progress = self.progress
        return progress.history[-1 if progress.best_row is None else progress.best_row]

    @property
    def penalties(self) -> Penalties:
        return self._settings(max(1, self.progress.iteration)).penalties

    def save(self) -> Snapshot:
        snapshot = Snapshot({"progress": dict(vars(self.progress))}, {"density": self.density})
        if self._best is not None:
            snapshot.cell_arrays["best"] = self._best
            if self._best_variables is not None:
                snapshot.cell_arrays["best_variables"] = self._best_variables
        self._method.save(snapshot)
        return snapshot

    def handover(self) -> np.ndarray:
        """The start of a next stage by the same method."""
        start = self._method.handover() if self.result is self.density else None
        return self.result if start is None else start

    def variables_of_result(self) -> np.ndarray:
        """A start that gives the result again. Filtered once more, its thin members would fade."""
        if self.result is self.density or self._best_variables is None:
            return self.handover()
        return self._best_variables

    def close(self) -> None:
        self._method.close()

    def _settings(self, iteration: int) -> Settings:
        return settings_at(self.stage, self.progress.in_schedule(iteration))

    def _steady_with(self, objective: float, counts: bool) -> list[float]:
        """The latest objectives, if this one is of a feasible design at the final settings."""
        return [*self.progress.steady_objectives, objective][-STEADY_ITERATIONS:] if counts else []

    def _record(
        self,
        solution: Solution,
        settings: Settings,
        tracks: Tracks,
        *,
        feasible: bool,
        coarsen: int,
        tangent_factorizations: int,
        seconds: float,
    ) -> Row:
        """Makes that the last design, and adds its row to the history."""
        stage, responses = self.stage, responses_of(solution.model)
        self.density, change = solution.nominal_density, self._change_to(solution.nominal_density)

        def value(name: str) -> float | None:
            return reported(responses[name].value(solution))

        row = Row(
            stage=self.progress.stage,
            iteration=self.progress.iteration,
            volume_fraction=computed(responses["volume"].value(solution)),
            compliance=solution.compliance,
            load_factor=value("buckling"),
            max_stress=value("stress") if stage.max_stress else None,
            objective=value(stage.goal),
            responses={name: value(name) for name in sorted(stage.responses - KEYED_RESPONSES)},
            feasible=int(feasible),
            change=change,
            greyness=self._model.greyness(self.density),
            beta=settings.beta if stage.method == "density" else None,
            penalty=settings.penalties.stiffness,
            load_factors=solution.modes.factors.tolist(),
            **tracks,
            coarsen=coarsen,
            cells=solution.model.cells.count,
            tangent_factorizations=tangent_factorizations,
            seconds=seconds,
        )
        self.progress.history.append(row)
        self._keep_if_best(row)
        self._skip_ahead_if_settled()
        return row

    def _skip_ahead_if_settled(self) -> None:
        """Skips the schedules to just before their next rise, or the next change to finer cells."""
        stage, progress = self.stage, self.progress
        if not stage.advance or progress.iteration < _WINDOW:
            return
        rows, now = progress.history[-_WINDOW:], progress.in_schedule(progress.iteration)
        finer = [n for n in refinements(stage) if n > now] if rows[-1]["coarsen"] > 1 else []
        if settings_at(stage, now).final and not finer:
            return
        objectives = np.array([row["objective"] for row in rows], dtype=float)
        if (
            not all(row["feasible"] and row["coarsen"] == rows[0]["coarsen"] for row in rows)
            or any(self._settings(row["iteration"]).changed for row in rows[1:])
            or np.ptp(objectives) >= _SPREAD * np.abs(objectives).min()
        ):
            return
        following = next(n for n in count(now + 1) if n in finer or settings_at(stage, n).changed)
        if following > now + 1:
            progress.skips.append([progress.iteration, following - now - 1])

    def _change_to(self, density: np.ndarray) -> float:
        return global_sum(self._model.volume_fractions * np.abs(density - self.density))

    def _keep_if_best(self, row: Row) -> None:
        """Designs are rivals only if the same stage and settings have analysed them."""
        progress, best = self.progress, self.result_row
        is_alike = all(row[key] == best[key] for key in _RIVALS_HAVE_ALIKE)
        if not (is_alike and self._settings(best["iteration"]).penalties == self.penalties):
            self._best = progress.best_row = None
        if not row["feasible"]:
            return
        if self._best is not None and self._method.keeps_best:
            new, old = (np.inf if r["objective"] is None else r["objective"] for r in (row, best))
            if new <= old if self.stage.maximizes else new >= old:
                return
        self._best, progress.best_row = self.density, len(progress.history) - 1
        self._best_variables = self._method.handover()

    def _begin_next_stage(self) -> None:
        method = self.stage.method
        if not self._method.keeps_best:  # The next stage has other limits, so it takes the last.
            self._best = self.progress.best_row = None
        self.progress = self.progress.of_next_stage()
        start = self.handover() if self.stage.method == method else self.result
        self.density = self.result
        self._method.close()
        self._method = METHODS[self.stage.method](self._model, self.stage, start)
