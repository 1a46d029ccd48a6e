"""The modes from one iteration to the next: how many, how accurate, and which is which."""

import logging

import numpy as np

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.buckling.out_of_plane import obstacle_to_folding
from bucklex.analysis.buckling.tracking import follow
from bucklex.analysis.periodic.working_set import WallWaves
from bucklex.analysis.solution import NOT_COMPUTED, ModeRequest, Solution
from bucklex.analysis.warm_start import WarmStart, modes_key
from bucklex.case.schema import Case
from bucklex.case.tables.limits import ESTIMATE
from bucklex.case.tables.stage import Stage
from bucklex.errors import Collapse
from bucklex.model.model import Model
from bucklex.optimize.progress import Progress, Tracks
from bucklex.responses.response import Aggregation
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.pencil import merged

log = logging.getLogger(__name__)

_ITERATIONS_PER_CHECK, _ITERATIONS_PER_SEARCH, _ITERATIONS_PER_ZONE_SEARCH = 5, 10, 20
# More modes are computed when the last has this fraction of the lowest one's weight in the KS sum.
_CROWDED = 0.2
_IDLE, _ITERATIONS_AT_REST = 1.5, 9  # A factor so many times its limit is left alone for so long.
_STOCKY = 3  # Times an ultimate factor: the load factor that is taken as its limit.


class ModePolicy:
    """Decides which modes each design gets. `count` is how many load factors it gets now."""

    has_changed = False  # Whether the last design's modes are of another kind than those before.

    def __init__(self, case: Case, saved: Snapshot | None) -> None:
        self._asked, self._load_cases = case.buckling.modes, len(case.load_cases)
        self._most = self._asked if case.periodic else case.buckling.max_modes or self._asked
        self.count = self._asked
        if saved and saved.values["modes_asked"] == self._asked:
            self.count = min(saved.values["mode_count"], self._most)

    def request(
        self, aggregation: Aggregation, iteration: int, change: float, is_kept: bool
    ) -> ModeRequest:
        """The modes that a design is worth, if it `is_kept` should it be the best so far.

        The tolerance tightens as the design settles, and the gradient ends up ten times closer
        than a mode. Big steps are the ones that bring new modes, which only the inertia shows.
        """
        is_far = change > 0.02
        check = is_kept or iteration % _ITERATIONS_PER_CHECK == 0 or is_far
        search = (iteration + 1) % _ITERATIONS_PER_SEARCH == 0
        tolerance = min(max(3 * change, 1e-3), 3e-3)
        by_weight = Accuracy(aggregation.ks.importance, tolerance, check, search, is_far)
        if aggregation.mode_gap is None:
            return ModeRequest(self.count, by_weight, by_weight)
        return ModeRequest(self.count, by_weight._replace(importance=_nearness), by_weight)

    def solved(self, solution: Solution, progress: Progress) -> Solution:
        """Solves the modes that were requested. Raises Collapse if the preload buckles it."""
        _ = solution.instabilities
        return solution

    def ending_a_stage(self, solution: Solution) -> Solution:
        """Every stage ends with a load factor in the history."""
        if solution.buckling is not NOT_COMPUTED or not self.count:
            return solution
        try:
            return solution.with_converged_modes(self.count)
        except Collapse:
            log.warning("The preload alone buckles this stage's design.")
            return solution

    def tracked(self, solution: Solution, before: WarmStart | None, progress: Progress) -> Tracks:
        """Matches the solution's modes with those of the design `before`."""
        if not (new := solution.modes):
            return Tracks(modes=0, tracks=[], macs=[])
        known = before.modes if before else {}
        keys = list(map(modes_key, range(self._load_cases)))
        parts = [
            known[key] for key in sorted(known) if key.partition("~")[0] in keys and known[key]
        ]
        old = merged(*parts).lowest(self.count) if parts else new
        earlier = (row["tracks"] for row in reversed(progress.history) if parts and row["tracks"])
        old_tracks = next(earlier, [])
        tracks, macs = follow(old_tracks, old.vectors, new.vectors, progress.next_track)
        progress.next_track = max(progress.next_track, max(tracks) + 1)
        return Tracks(modes=len(new), tracks=tracks, macs=list(macs))

    def add_if_crowded(self, solution: Solution, aggregate: Aggregate) -> None:
        """If the last mode still matters, so may the next one, which nothing controls yet."""
        if (buckling := solution.buckling) is NOT_COMPUTED or self.count >= self._most:
            return
        lasts = [modes.factors[-1] for modes in buckling.by_case if len(modes) == self.count]
        if not lasts:
            return
        if aggregate.importance(np.array([buckling.lowest_factor, min(lasts)]))[-1] > _CROWDED:
            self.count = min(self._most, self.count + max(2, self.count // 8))
            log.info("The factors have drawn together, so %d modes are used now.", self.count)

    def save(self, snapshot: Snapshot) -> None:
        snapshot.values |= {"mode_count": self.count, "modes_asked": self._asked}


class WavePolicy(ModePolicy):
    """Gives a unit cell `count` bands of each Bloch wave that it follows, and renews those."""

    def __init__(self, case: Case, saved: Snapshot | None) -> None:
        super().__init__(case, saved)
        self._waves = [tuple(wave) for wave in saved.values["waves"]] if saved else []

    def solved(self, solution: Solution, progress: Progress) -> Solution:
        before = self._waves
        if solution.request.count:
            with solution.discretization.clock.phase("eigensolver"):
                expected = progress.history[-1]["load_factor"] if progress.history else None
                walls = WallWaves(solution, expected)
                if progress.iteration % _ITERATIONS_PER_ZONE_SEARCH == 0:
                    self._waves = walls.to_follow()
                solution = walls.solved(self._waves, self.count)
        self.has_changed = self._waves != before
        return solution

    def ending_a_stage(self, solution: Solution) -> Solution:
        """A search of the zone would cost too much for a stage that follows no wave."""
        return solution

    def tracked(self, solution: Solution, before: WarmStart | None, progress: Progress) -> Tracks:
        """The bands of different waves cannot be compared, so each has the track of its rank."""
        lowest = len(solution.modes)
        count = 0 if (buckling := solution.buckling) is NOT_COMPUTED else len(buckling.factors)
        return Tracks(modes=count, tracks=list(range(1, lowest + 1)), macs=[None] * lowest)

    def save(self, snapshot: Snapshot) -> None:
        super().save(snapshot)
        snapshot.values["waves"] = self._waves


def is_idle(factor: float, model: Model, stage: Stage) -> bool:
    """Whether that lowest load factor is so high that the cost of modes in 3D can be spared."""
    asked = max(stage.min_load_factor or 0, _STOCKY * (stage.min_ultimate_factor or 0))
    is_limit = stage.goal not in ("buckling", ESTIMATE) and stage.aggregation == "ks"
    return model.dimension == 3 and not model.case.periodic and is_limit and factor > _IDLE * asked


def idle_factor(model: Model, stage: Stage, progress: Progress) -> float:
    """The factor that may be assumed for the next design, or else 0."""
    rows = progress.history[len(progress.history) - min(progress.iteration, _ITERATIONS_AT_REST) :]
    solved = [row["load_factor"] for row in rows if row["load_factor"]]
    # A design that is still losing strength fast has to be watched.
    is_settled = progress.iteration > _ITERATIONS_AT_REST
    return solved[-1] if solved and is_settled and is_idle(solved[-1], model, stage) else 0.0


def sees_folding(model: Model, stage: Stage) -> bool:
    """Whether the stage's load factors include those of a sheet out of its plane."""
    is_asked = model.case.buckling.out_of_plane and stage.follows_modes and not stage.idealized
    return bool(is_asked and not obstacle_to_folding(model))


def mode_policy(case: Case, saved: Snapshot | None) -> ModePolicy:
    return (WavePolicy if case.periodic else ModePolicy)(case, saved)


def _nearness(factors: np.ndarray) -> np.ndarray:
    """With a constraint for each mode, those near the lowest are the ones that may be active."""
    return np.asarray((float(factors[0]) / factors) ** 8)
