"""Linear statics of a free body, whose inertia balances its loads: K u + M a = f, R^T M u = 0."""

from functools import cached_property

import numpy as np

from bucklex.analysis.free_body import FreeBody
from bucklex.analysis.load_case import Equilibrium
from bucklex.analysis.statics import LinearStatics
from bucklex.discretization.interface import Partials
from bucklex.solvers.linear.direct import System


class RelievedStatics(LinearStatics):
    @cached_property
    def _body(self) -> FreeBody:
        return FreeBody(self.discretization, self.design)

    def solve_adjoint(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return self._body.centred(super().solve_adjoint(self._body.balanced(loads)))

    def force_sensitivity(self, v: np.ndarray, state: Equilibrium) -> np.ndarray | float:
        """The sensitivity of v . (f - M a), for a v in the body's frame."""
        loadings = self.discretization.loadings
        force = np.sum([loadings[name].force(self.design) for name in state.loadings], axis=0)
        return np.asarray(
            super().force_sensitivity(v, state) - self._body.relief_sensitivity(v, force)
        )

    def sensitivity(self, partials: Partials, state: Equilibrium) -> np.ndarray:
        """A displacement is measured in the body's frame, which moves with the mass."""
        sensitivity = super().sensitivity(partials, state)
        if (load := partials.by_displacement) is None:
            return sensitivity
        return np.asarray(sensitivity - self._body.relief_sensitivity(state.displacement, load))

    def _balanced(self, force: np.ndarray) -> np.ndarray:
        return self._body.balanced(force)

    def _solved(self, system: System, name: str | None) -> Equilibrium:
        pinned = super()._solved(system, name)
        return Equilibrium(pinned.loadings, self._body.centred(pinned.displacement), pinned.force)

    def _internal_force(self, u: np.ndarray) -> np.ndarray:
        """The internal force, without that of the pins."""
        return super()._internal_force(self._body.pinned(u))
