"""The load factors of all load cases, (K + factor G) mode = 0, and their sensitivities.

A preload's geometric stiffness is added to K.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bucklex.analysis.buckling.families import Families
from bucklex.analysis.buckling.instabilities import weighted
from bucklex.analysis.inertia_relief import FreeBody
from bucklex.analysis.statics import Equilibrium, LinearStatics, system_of
from bucklex.analysis.warm_start import WarmStart, modes_key
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import PRELOAD, Discretization
from bucklex.errors import Collapse
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.eigen.ritz import lanczos_values
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Modes, Pencil, merged

_LANCZOS_STEPS = 14


class Buckling:
    """The modes of each load case in `by_case`, and the lowest `count` of all in `modes`.

    `is_final` says that no solver can improve them. The sensitivities are partial ones.
    """

    def __init__(
        self,
        statics: LinearStatics,
        by_case: Sequence[Modes],
        count: int,
        families: Mapping[str, Families] | None = None,
        design: DensityField | None = None,
    ) -> None:
        """`families` has each load case's eigenproblem, and `design` is that of the modes."""
        self._design = design or statics.design
        self.statics, self.by_case, self.families = statics, tuple(by_case), families or {}
        self.is_final = all(each.is_final for each in self.families.values())
        self.modes = merged(*by_case).lowest(count)
        self.adjoints: dict[tuple[str, str | None], np.ndarray] = {}  # The next solves' guesses.
        self._names = statics.discretization.model.case.load_cases

    @property
    def lowest_factor(self) -> float:
        """The lowest load factor, which is infinite if nothing buckles."""
        return self.modes.lowest_factor

    @property
    def governing_case(self) -> int:
        """The index of the load case that buckles first."""
        return int(np.argmin([modes.lowest_factor for modes in self.by_case]))

    @property
    def factors(self) -> np.ndarray:
        """The factors of one load case after another. Weights come in this order."""
        return np.concatenate([modes.factors for modes in self.by_case])

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The sensitivity of sum(weights / factors), by an adjoint for each case and preload."""
        statics, parts, free = self.statics, [], self.statics.discretization.model.free
        cases = list(zip(self._names, self.by_case, strict=True))
        for (name, modes), of_case in weighted(cases, list(map(len, self.by_case)), weights):
            sensitivity, loads = self._partials(name, modes, of_case)
            for state, load in zip(self._states(name), loads, strict=True):
                key = name, state.loadings[0]
                guess = self.adjoints[key] * free if key in self.adjoints else None
                self.adjoints[key] = statics.solve_adjoint(load, guess)
                sensitivity += statics.residual_sensitivity(self.adjoints[key], state)
            parts.append(sensitivity)
        return np.asarray(np.sum(parts, axis=0))

    def each_sensitivity(self) -> list[np.ndarray]:
        """The sensitivity of each 1 / factor, with a load case's adjoints in one solve."""
        statics, sensitivities = self.statics, []
        for name, modes in zip(self._names, self.by_case, strict=True):
            if not modes:
                continue
            partials = [self._partials(name, modes, unit) for unit in np.eye(len(modes))]
            loads = np.concatenate([loads for _, loads in partials]).T
            adjoints = iter(statics.solve_adjoint(loads).T)
            for sensitivity, _ in partials:
                for state in self._states(name):
                    sensitivity += statics.residual_sensitivity(next(adjoints), state)
                sensitivities.append(sensitivity)
        return sensitivities

    def _states(self, name: str) -> list[Equilibrium]:
        solved = self.statics.by_loading
        return [solved[loading] for loading in (name, PRELOAD) if loading in solved]

    def _partials(
        self, name: str, modes: Modes, weights: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The sensitivity at fixed displacements, and for each state the adjoint load of the rest.

        With mu = 1/factor: d(mu) = -mode . (dG + mu dK + mu dG of the preload) mode.
        """
        discretization, design = self.statics.discretization, self._design
        by_mu = weights / modes.factors
        sensitivity = -discretization.stiffness.modal_sensitivity(design, modes.vectors, by_mu)
        if name in self.families:
            sensitivity += self.families[name].frame_sensitivity(weights)
        loads = []
        for state, of_state in zip(self._states(name), (weights, by_mu), strict=False):
            geometric = discretization.geometric_stiffness(state.loadings[0])
            by_design, load = geometric.partials(
                design, state.displacement, modes.vectors, of_state
            )
            sensitivity -= by_design
            loads.append(load)
        return sensitivity, loads


def solve_buckling(
    statics: LinearStatics, count: int, accuracy: Accuracy | None, start: WarmStart
) -> Buckling:
    """Solves each load case's modes. Raises Collapse if the preload alone buckles the design."""
    design, solved = statics.design, statics.by_loading
    systems: dict[Discretization, System] = {}

    def stiffness(family: Discretization) -> System:
        if not (preload := solved.get(PRELOAD)):
            return system_of(family, design)
        assert family.preloaded, "a preload that buckles takes the direct solver"
        try:
            return family.preloaded.system(design, preload.displacement)
        except SingularMatrix:
            raise Collapse(
                "the preload alone buckles the structure, so there is no load factor. Lower the "
                "preload, or start from a stiffer design."
            ) from None

    def matrices(name: str, family: Discretization) -> tuple[System, Operator]:
        if family not in systems:
            systems[family] = stiffness(family)
        geometric = family.geometric_stiffness(name)
        return systems[family], geometric.operator(design, solved[name].displacement)

    families, first = {}, statics.discretization.as_it_buckles
    for index, name in enumerate(statics.discretization.model.case.load_cases):
        of_case, key = partial(matrices, name), modes_key(index)
        families[name] = Families(statics, of_case, count, accuracy, start.modes, key, first)
    buckling = Buckling(statics, [each.modes for each in families.values()], count, families)
    buckling.adjoints.update(start.adjoints)
    return buckling


def reversed_factor(statics: LinearStatics, name: str) -> float:
    """An upper bound on the factor of the reversed load, without the preload. It may be inf."""
    design, u, least = statics.design, statics.by_loading[name].displacement, 0.0
    first = statics.discretization.as_it_buckles
    for family in [first, *first.antisymmetric_variants]:
        stiffness, solver = system_of(family, design)
        geometric = family.geometric_stiffness(name).operator(design, u)
        if family.model.floating:
            FreeBody(family, design).project(geometric)
        pencil = Pencil(stiffness, geometric, solver.precondition, family.model.noise, family.clock)
        least = lanczos_values(pencil, _LANCZOS_STEPS, reverse=True).min(initial=least)
    return float(-1 / least) if least < 0 else np.inf
