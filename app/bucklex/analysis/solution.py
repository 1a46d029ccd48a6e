"""`solve`, what it is asked to compute, and the `Solution` that it gives."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Final, NamedTuple

import numpy as np

from bucklex.analysis.buckling.families import Eigenvalues
from bucklex.analysis.buckling.instabilities import Instabilities
from bucklex.analysis.buckling.load_factors import Buckling, solve_buckling
from bucklex.analysis.buckling.out_of_plane import Folding
from bucklex.analysis.inertia_relief import RelievedStatics
from bucklex.analysis.nonlinear.imperfection import unit_imperfection
from bucklex.analysis.nonlinear.large_deflection import LargeDeflection, LostLoadPath
from bucklex.analysis.statics import LinearStatics, LoadCase, Statics
from bucklex.analysis.warm_start import WarmStart
from bucklex.discretization.density import DensityField, Penalties, read_only
from bucklex.discretization.interface import Discretization
from bucklex.errors import SolverError
from bucklex.model.model import Model
from bucklex.runtime.parallel import all_finite
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModeRequest:
    """How many load factors are wanted. Without an accuracy, the solvers do their best."""

    count: int
    accuracy: Accuracy | None = None
    eigenvalue_accuracy: Accuracy | None = None  # For those of the extensions.
    folds: bool = False  # A sheet's modes out of its plane count too.
    assumed: float = 0  # With a count of 0: a lowest factor that is too high to solve for again.


class NotComputed(Enum):
    """A value that is no number, so it cannot pass for an infinite load factor, or a limit met."""

    NOT_COMPUTED = "not computed"


NOT_COMPUTED: Final = NotComputed.NOT_COMPUTED


def computed[T](answer: T | NotComputed) -> T:
    """The answer, which a response cannot do without."""
    if answer is NOT_COMPUTED:
        raise SolverError("a response needs a result that this analysis does not compute.")
    return answer


class Origin(NamedTuple):
    """The model that a design belongs to, if it is analysed on other cells."""

    model: Model
    pull_back: Callable[[np.ndarray], np.ndarray]  # Of a gradient, to that model's cells.


@dataclass
class _Eigenproblems:
    """The eigenproblems that have been solved so far. A solution's copies have them in common."""

    buckling: Buckling | None = None
    folding: Folding | None = None
    instabilities: Instabilities | None = None
    eigenvalues: dict[str, Eigenvalues] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """One design, analysed. Its answers hold whatever else the discretization has solved since.

    What is costly is computed when first asked for, so all ranks have to ask together.
    """

    statics: Statics
    linear: LinearStatics  # The load factors come from these, under large deflection too.
    nominal_density: np.ndarray  # The density that would be made. The one analysed may be eroded.
    request: ModeRequest
    _start: WarmStart
    origin: Origin | None = None
    _solved: _Eigenproblems = field(default_factory=_Eigenproblems)

    @property
    def discretization(self) -> Discretization:
        return self.statics.discretization

    @property
    def model(self) -> Model:
        return self.discretization.model

    @property
    def design_model(self) -> Model:
        """The model of the `nominal_density` and of the total sensitivities."""
        return self.origin.model if self.origin else self.model

    @property
    def design(self) -> DensityField:
        return self.statics.design

    @property
    def moduli(self) -> np.ndarray:
        """Each cell's Young's modulus at its penalized density."""
        design = self.design
        return np.asarray(self.model.sections.young * design.density**design.penalties.stiffness)

    @property
    def is_as_made(self) -> bool:
        return self.nominal_density is self.design.density

    @property
    def load_cases(self) -> tuple[LoadCase, ...]:
        return self.statics.load_cases

    @property
    def compliance(self) -> float:
        return sum(case.compliance for case in self.load_cases)

    @property
    def buckling(self) -> Buckling | NotComputed:
        """The load factors. Raises Collapse if the preload alone buckles the design."""
        count, accuracy = self.request.count, self.request.accuracy
        if count and self._solved.buckling is None:
            self._solved.buckling = solve_buckling(self.linear, count, accuracy, self._start)
        return self._solved.buckling or NOT_COMPUTED

    @property
    def instabilities(self) -> Instabilities | NotComputed:
        """The load factors, with those out of a sheet's plane if they were asked for."""
        if (buckling := self.buckling) is not NOT_COMPUTED and not self._solved.instabilities:
            solved, request = self._solved, self.request
            if request.folds:
                starts = self._start.modes
                solved.folding = Folding(self.linear, request.count, request.accuracy, starts)
            solved.instabilities = Instabilities(buckling, *filter(None, [solved.folding]))
        return self._solved.instabilities or NOT_COMPUTED

    @property
    def modes(self) -> Modes:
        """The modes to show and store: none if none were asked for, or if nothing buckles."""
        buckling = self.buckling
        return Modes.none(len(self.model.free)) if buckling is NOT_COMPUTED else buckling.modes

    @property
    def von_mises(self) -> np.ndarray | NotComputed:
        """The relaxed stress as [load case, cell]. Large deflection does not give it."""
        return self.linear.von_mises if self.statics is self.linear else NOT_COMPUTED

    def eigenvalues(self, name: str) -> Eigenvalues:
        solved, accuracy = self._solved.eigenvalues, self.request.eigenvalue_accuracy
        if name not in solved:
            solved[name] = Eigenvalues(self.linear, name, accuracy, self._start.modes)
        return solved[name]

    def cell_energies(self, u: np.ndarray) -> np.ndarray:
        return self.discretization.stiffness.cell_energies(self.design, u)

    def total_sensitivity(self, partial: np.ndarray) -> np.ndarray:
        gradient = self.discretization.extensions.total_sensitivity(self.design, partial)
        return self.origin.pull_back(gradient) if self.origin else gradient

    def warm_start(self) -> WarmStart:
        """What has been computed here, and for the rest what this solution started from."""
        start, modes = self._start, dict(self._start.modes)
        for eigenvalues in self._solved.eigenvalues.values():
            modes |= eigenvalues.next_starts
        if folding := self._solved.folding:
            modes |= folding.next_starts
        if buckling := self._solved.buckling:
            start = replace(start, adjoints=dict(buckling.adjoints))
            for families in buckling.families.values():
                modes |= families.next_starts
        if self.statics is not self.linear:
            start = replace(start, deflection=self.load_cases[0].displacement)
        return replace(start, modes=modes, displacements=self.linear.next_guesses)

    def with_converged_modes(self, count: int) -> "Solution":
        """Converges that many modes at once. Raises Collapse if the preload alone buckles it."""
        solution = self.with_modes_to_converge(count)
        _ = solution.buckling
        return solution

    def with_modes_to_converge(self, count: int) -> "Solution":
        """The same solution, with modes to be found at best accuracy. Final ones are kept."""
        buckling = self._solved.buckling
        kept = _Eigenproblems(buckling if buckling and buckling.is_final else None)
        return replace(self, request=ModeRequest(count), _start=self.warm_start(), _solved=kept)

    def with_modes(
        self, by_case: Sequence[Modes], design: DensityField | None = None
    ) -> "Solution":
        """The solution with modes that were found in some other way, perhaps for another design."""
        buckling = Buckling(self.linear, by_case, self.request.count, design=design)
        return replace(self, _solved=_Eigenproblems(buckling))

    def deflected(
        self, imperfection: np.ndarray | None = None, most_compliance: float = np.inf
    ) -> "Solution":
        """The same design under large deflection. Raises Collapse."""
        start = self.warm_start().deflection
        statics = LargeDeflection(
            self.discretization, self.design, start, imperfection, most_compliance
        )
        return replace(self, statics=statics)

    def as_built(self) -> "Solution":
        """The same design under the case's [nonlinear], if it has one, with its imperfection.

        Stages leave the imperfection out, as it would change with the design.
        """
        case = self.model.case
        if not case.nonlinear:
            return self
        if not case.nonlinear.imperfection or case.optimize:
            return self.deflected()
        if (buckling := self.buckling) is NOT_COMPUTED or not buckling.modes:
            log.warning("Nothing buckles, so nonlinear.imperfection has no mode to follow.")
            return self.deflected()
        return self.deflected(case.nonlinear.imperfection * unit_imperfection(buckling))


def solve(
    discretization: Discretization,
    density: np.ndarray,
    penalties: Penalties,
    start: WarmStart | None = None,
    *,
    modes: ModeRequest | None = None,
    nominal_density: np.ndarray | None = None,
    most_compliance: float = np.inf,
) -> Solution:
    """Analyses a design, by default with the case's number of modes, converged.

    Raises Collapse if the load is not carried, or if the compliance is above the most given.
    """
    solution = solve_linear(discretization, density, penalties, start, modes=modes)
    if nominal_density is not None:
        solution = replace(solution, nominal_density=read_only(nominal_density))
    if discretization.model.case.nonlinear:
        solution = solution.deflected(most_compliance=most_compliance)
    if solution.compliance > most_compliance:
        raise LostLoadPath([case.displacement for case in solution.load_cases])
    return solution


def solve_linear(
    discretization: Discretization,
    density: np.ndarray,
    penalties: Penalties,
    start: WarmStart | None = None,
    *,
    modes: ModeRequest | None = None,
) -> Solution:
    """Analyses at small deflection, whatever the case says. Only the fields are solved at once."""
    if not all_finite(density):
        raise SolverError("the design has a density that is not finite (NaN).")
    start = start or WarmStart()
    design = discretization.extensions.with_fields(DensityField(read_only(density), penalties))
    kind = RelievedStatics if discretization.model.floating else LinearStatics
    statics = kind(discretization, design, start.displacements)
    request = modes or ModeRequest(discretization.model.case.buckling.modes)
    return Solution(statics, statics, design.density, request, start)
