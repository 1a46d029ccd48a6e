"""The modes of a unit cell from one iteration to the next: the Bloch waves that are followed."""

from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.periodic.working_set import WallWaves
from bucklex.analysis.solution import Solution
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.schema import Case
from bucklex.optimize.modes import ModePolicy, Tracks
from bucklex.optimize.progress import Progress
from bucklex.runtime.snapshot import Snapshot

_ITERATIONS_PER_SEARCH = 20


class WavePolicy(ModePolicy):
    """Gives a design `count` bands of each wave that it follows, and now and then renews those."""

    def __init__(self, case: Case, saved: Snapshot | None) -> None:
        super().__init__(case, saved)
        self._waves = [tuple(wave) for wave in saved.values["waves"]] if saved else []

    def solved(self, solution: Solution, progress: Progress) -> Solution:
        self.has_changed, before = False, self._waves
        if not solution.stability.request.count:
            return solution
        with solution.discretization.clock.phase("eigensolver"):
            expected = progress.history[-1]["load_factor"] if progress.history else None
            walls = WallWaves(solution, expected)
            if progress.iteration % _ITERATIONS_PER_SEARCH == 0:
                self._waves = walls.to_follow()
            self.has_changed = self._waves != before
            return walls.solved(self._waves, self.count)

    def ending_a_stage(self, solution: Solution) -> Solution:
        """A search of the zone would cost too much for a stage that follows no wave."""
        return solution

    def tracked(self, solution: Solution, before: WarmStart | None, progress: Progress) -> Tracks:
        """The bands of different waves cannot be compared, so each has the track of its rank."""
        lowest = len(solution.modes)
        count = 0 if (buckling := solution.buckling) is NOT_COMPUTED else len(buckling.factors)
        return count, list(range(1, lowest + 1)), [None] * lowest

    def add_if_crowded(self, solution: Solution, aggregate: Aggregate) -> None:
        """Every wave keeps the number of bands that the case asks for."""

    def save(self, snapshot: Snapshot) -> None:
        super().save(snapshot)
        snapshot.values["waves"] = self._waves
