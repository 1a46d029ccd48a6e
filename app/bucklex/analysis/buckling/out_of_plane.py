"""The load factors at which a plane-stress model folds sideways, and their sensitivities."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling.instabilities import weighted
from bucklex.analysis.statics import LinearStatics
from bucklex.analysis.warm_start import modes_key
from bucklex.discretization.clamping import clamped_nodes
from bucklex.discretization.interface import PRELOAD, Bending
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.pencil import Modes, merged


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
    plate: Bending
    load_case: str | None
    modes: Modes


class Folding:
    """The lowest modes of each family in each load case.

    Raises Collapse if the preload alone folds the sheet, and SolverError if a piece is loose.
    """

    def __init__(
        self,
        statics: LinearStatics,
        count: int,
        accuracy: Accuracy | None = None,
        starts: Mapping[str, Modes] | None = None,
    ) -> None:
        self._statics, self._count, self._solved = statics, count, list[_Solved]()
        self.next_starts: dict[str, Modes] = {}
        displacements = {name: state.displacement for name, state in statics.by_loading.items()}
        with statics.discretization.clock.phase("out of plane"):
            for family, each in enumerate(statics.discretization.plates):
                solvers = each.eigensolvers(statics.design, displacements)
                for index, (name, solver) in enumerate(solvers.items()):
                    keys = [modes_key(f"{field} {index}~{family}") for field in ("tilt", "lift")]
                    known = [starts[key] for key in keys if starts and key in starts]
                    start = each.plate.from_nodes(*known) if known else None
                    modes, following, _ = solver.solve(count, accuracy, start)
                    self._solved.append(_Solved(each.plate, name, modes))
                    if following:
                        self.next_starts |= zip(keys, each.plate.at_nodes(following), strict=True)
        self.factors = np.concatenate([each.modes.factors for each in self._solved])

    @property
    def modes(self) -> Modes:
        """The lowest of all, without their vectors, whose length differs between families."""
        bare = (replace(modes, vectors=modes.vectors[:0]) for *_, modes in self._solved)
        return merged(*bare).lowest(self._count)

    def sensitivity(self, weights: np.ndarray) -> np.ndarray:
        """The partial sensitivity of sum(weights / factors), by the formula of `Buckling`."""
        statics, design, parts = self._statics, self._statics.design, []
        counts = [len(each.modes) for each in self._solved]
        for (plate, name, modes), own in weighted(self._solved, counts, weights):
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
