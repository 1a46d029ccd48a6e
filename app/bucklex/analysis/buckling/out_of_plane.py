"""The load factors at which a plane-stress model folds sideways, and their sensitivities."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.instabilities import NEGLIGIBLE
from bucklex.analysis.statics import LinearStatics
from bucklex.discretization.interface import PRELOAD
from bucklex.discretization.plate import Plate, clamped_nodes
from bucklex.errors import Collapse, SolverError
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.solvers.algebra import add_multiple
from bucklex.solvers.eigen.sequence import FactorizingSolver
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear.direct import DirectSolver
from bucklex.solvers.low_rank import Term
from bucklex.solvers.operator import Assembled, LowRank
from bucklex.solvers.pencil import Modes, Pencil, merged


def obstacle_to_folding(model: Model) -> str | None:
    """Why a sheet cannot be analysed out of its plane."""
    if model.terms.of("material") or model.terms.law:
        return "an extension's material has no known bending stiffness"
    if from_root(lambda: model.layout.mesh.has_ties or model.layout.has_joined_bodies):
        return "ties, and rigid bodies that touch, act in the plane only"
    if not model.sections.is_isotropic:
        return "an anisotropic sheet has no known bending stiffness"
    if not global_sum(clamped_nodes(model.as_it_buckles())):
        return "no support holds both directions, so none clamps the sheet"
    return None


class _Solved(NamedTuple):
    plate: Plate
    load_case: str | None
    modes: Modes


class Folding:
    """The lowest modes of each family in each load case.

    Raises Collapse if the preload alone folds the sheet, and SolverError if a piece is loose.
    """

    def __init__(self, statics: LinearStatics, count: int) -> None:
        self._statics, self._count = statics, count
        with statics.discretization.clock.phase("out of plane"):
            plates = statics.discretization.plates
            self._solved = [each for plate in plates for each in _solved(plate, statics, count)]
        self.factors = np.concatenate([each.modes.factors for each in self._solved])

    @property
    def modes(self) -> Modes:
        """The lowest of all, without their vectors, whose length differs between families."""
        bare = (replace(modes, vectors=modes.vectors[:0]) for *_, modes in self._solved)
        return merged(*bare).lowest(self._count)

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The partial sensitivity of sum(weights / factors), by the formula of `Buckling`."""
        statics, design, parts = self._statics, self._statics.design, []
        ends = np.cumsum([len(each.modes) for each in self._solved])
        for (plate, name, modes), own in zip(self._solved, np.split(weights, ends), strict=False):
            if own.sum() <= NEGLIGIBLE * weights.sum():
                continue
            by_mu = own / modes.factors
            parts.append(-plate.modal_sensitivity(design, modes.vectors, by_mu))
            for loading, of_state in ((name, own), (PRELOAD, by_mu)):
                if state := statics.by_loading.get(loading):
                    by_design, load = plate.geometric_partials(
                        design, loading, state.displacement, modes.vectors, of_state
                    )
                    adjoint = statics.solve_adjoint(load)
                    parts.append(statics.residual_sensitivity(adjoint, state) - by_design)
        return np.asarray(np.sum(parts, axis=0))

    def each_sensitivity(self) -> list[np.ndarray]:
        return list(map(self.sensitivity, np.eye(len(self.factors))))


def _solved(plate: Plate, statics: LinearStatics, count: int) -> Iterator[_Solved]:
    design, arms, geometric = statics.design, LowRank(), {}
    with ExitStack() as cleanup:
        cleanup.callback((stiffness := plate.stiffness(design)).destroy)
        for name, state in statics.by_loading.items():
            geometric[name] = plate.geometric_stiffness(design, name, state.displacement, stiffness)
            cleanup.callback(geometric[name].matrix.destroy)
        solver = cleanup.enter_context(closing(DirectSolver(stiffness, "bucklex_plate_")))
        _factorize(solver, SolverError("a piece of the sheet is clamped by no support."))
        if PRELOAD in geometric:
            add_multiple(stiffness, 1.0, (preload := geometric.pop(PRELOAD)).matrix)
            arms, failure = preload.low_rank, "the preload alone buckles it out of its plane."
            _factorize(solver, Collapse(failure), arms.terms)
        for name, operator in geometric.items():
            operators = Assembled(stiffness, arms), operator
            pencil = Pencil(*operators, solver.solve, plate.noise, statics.discretization.clock)
            with closing(FactorizingSolver(pencil, "shift-invert")) as eigensolver:
                yield _Solved(plate, name, eigensolver.solve(count, None, None).modes)


def _factorize(solver: DirectSolver, failure: SolverError, terms: Sequence[Term] = ()) -> None:
    try:
        solver.update(terms)
    except SingularMatrix:
        raise failure from None
