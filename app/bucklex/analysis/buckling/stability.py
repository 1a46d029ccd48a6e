"""The eigenproblems of one design, each solved when first asked for."""

from collections.abc import Sequence
from dataclasses import replace

from bucklex.analysis.buckling.families import Eigenvalues
from bucklex.analysis.buckling.load_factors import Buckling, solve_buckling
from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.not_computed import NOT_COMPUTED, NotComputed
from bucklex.analysis.statics import LinearStatics
from bucklex.analysis.warm_start import WarmStart
from bucklex.discretization.density import DensityField
from bucklex.solvers.pencil import Modes


class Stability:
    def __init__(self, statics: LinearStatics, request: ModeRequest, start: WarmStart) -> None:
        self.statics, self.request, self._start = statics, request, start
        self._buckling: Buckling | None = None
        self._eigenvalues: dict[str, Eigenvalues] = {}

    def buckling(self) -> Buckling | NotComputed:
        """The load factors. Raises Collapse if the preload alone buckles the design."""
        count, accuracy = self.request.count, self.request.accuracy
        if count and self._buckling is None:
            self._buckling = solve_buckling(self.statics, count, accuracy, self._start)
        return self._buckling or NOT_COMPUTED

    def eigenvalues(self, name: str) -> Eigenvalues:
        if name not in self._eigenvalues:
            accuracy = self.request.eigenvalue_accuracy
            self._eigenvalues[name] = Eigenvalues(self.statics, name, accuracy, self._start.modes)
        return self._eigenvalues[name]

    def converged(self, count: int) -> "Stability":
        """The same problems, to be solved at best accuracy. Modes that are final are kept."""
        better = Stability(self.statics, ModeRequest(count), self.warm_start())
        if self._buckling and self._buckling.is_final:
            better._buckling = self._buckling
        return better

    def with_modes(self, by_case: Sequence[Modes], design: DensityField | None) -> "Stability":
        other, count = Stability(self.statics, self.request, self._start), self.request.count
        other._buckling = Buckling(self.statics, by_case, count, design=design)
        return other

    def warm_start(self) -> WarmStart:
        """What has been computed here, and for the rest what this one started from."""
        start, modes = self._start, dict(self._start.modes)
        for eigenvalues in self._eigenvalues.values():
            modes |= eigenvalues.next_starts
        if self._buckling:
            start = replace(start, adjoints=dict(self._buckling.adjoints))
            for families in self._buckling.families.values():
                modes |= families.next_starts
        return replace(start, modes=modes, displacements=self.statics.next_guesses)
