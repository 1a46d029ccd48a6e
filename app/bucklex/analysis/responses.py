"""What the optimization methods consume: values of a density, with their gradients."""

import logging
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bucklex.analysis.aggregate import Aggregate
from bucklex.analysis.buckling import Buckling
from bucklex.analysis.physics import Physics
from bucklex.analysis.statics import Statics
from bucklex.errors import SolverError
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import all_finite, global_sum
from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.block import Accuracy
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

# More modes are computed when the last has this share of the lowest one's weight in the aggregate.
_CROWDED = 0.2


class Response(NamedTuple):
    value: float
    gradient: np.ndarray  # With respect to the density of each owned cell.


class Penalties(NamedTuple):
    stiffness: float
    stress: float


class Effort(NamedTuple):
    """How much work the modes of one design are worth."""

    tolerance: float  # On the estimated error of a mode. The gradient ends up ten times closer.
    check: bool  # Whether to look for missed modes, which takes a factorization.


class Analysis:
    """The responses of the density last given to `update`. Each is smaller when better."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock = model, clock
        self.physics = Physics(model)
        self.statics = Statics(self.physics, clock)
        self.mode_count = model.case.buckling.modes
        self.density = np.zeros(0)
        self.modes: Modes | None = None  # Of this density, once asked for.

    @cached_property
    def buckling(self) -> Buckling:
        with self.clock.phase("setup"):
            return Buckling(self.physics, self.statics, self.clock)

    def update(self, density: np.ndarray, penalties: Penalties) -> None:
        if not all_finite(density):
            raise SolverError("the design has a density that is not finite (NaN).")
        self.density, self.modes = density, None
        self.physics.density.x.array[:] = density
        self.physics.penalty.value, self.physics.stress_penalty.value = penalties
        self.statics.update()

    def volume(self) -> Response:
        return Response(global_sum(self.model.shares * self.density), self.model.shares)

    def greyness(self) -> float:
        """The mean of 4 density (1 - density): 0 for black and white, 1 for all grey."""
        return global_sum(self.model.shares * 4 * self.density * (1 - self.density))

    def compliance(self) -> Response:
        with self.clock.phase("sensitivities"):
            gradient = -self.statics.residual_sensitivity(self.statics.displacement)
        return Response(self.statics.compliance, gradient)

    def inverse_load_factor(self, aggregate: Aggregate, effort: Effort) -> Response:
        """A smooth bound on 1 / the lowest factor; 0 if nothing buckles."""
        modes = self._working_modes(Accuracy(aggregate.importance, *effort))
        if not modes:
            return Response(0.0, np.zeros_like(self.density))
        value, weights = aggregate(1 / modes.factors)
        with self.clock.phase("sensitivities"):
            return Response(value, self.buckling.gradient(modes, weights))

    def inverse_load_factors(self, effort: Effort) -> list[Response]:
        """1 / factor of each mode. These have kinks where two factors meet."""
        modes = self._working_modes(Accuracy(lambda factors: (factors[0] / factors) ** 8, *effort))
        with self.clock.phase("sensitivities"):
            gradients = self.buckling.gradients(modes) if modes else []
        return [
            Response(1 / f, gradient) for f, gradient in zip(modes.factors, gradients, strict=True)
        ]

    def _working_modes(self, accuracy: Accuracy) -> Modes:
        self.buckling.update()
        with self.clock.phase("eigensolver"):
            self.modes = self.buckling.eigensolver.approximate(self.mode_count, accuracy)
        return self.modes

    def tight_modes(self) -> Modes:
        if not self.mode_count:
            self.modes = Modes(np.zeros(0), self.model.noise(0, 0))
        elif self.modes is None or self.buckling.eigensolver.can_improve(self.modes):
            self.buckling.update()
            with self.clock.phase("eigensolver"):
                self.modes = self.buckling.eigensolver.tight(self.mode_count)
        return self.modes

    def add_modes_if_crowded(self, aggregate: Aggregate) -> None:
        """If the last mode still matters, so may the next one, which nothing controls yet."""
        most = self.model.case.buckling.max_modes or self.mode_count
        if not self.modes or len(self.modes) < self.mode_count or self.mode_count >= most:
            return
        if aggregate.importance(self.modes.factors)[-1] > _CROWDED:
            self.mode_count = min(most, self.mode_count + max(2, self.mode_count // 8))
            log.info("The factors have drawn together, so %d modes are used now.", self.mode_count)

    def save(self, snapshot: Snapshot) -> None:
        """The last modes decide how the next ones converge, so they are part of the state."""
        snapshot.values["mode_count"] = self.mode_count
        snapshot.values["modes_asked"] = self.model.case.buckling.modes
        if "buckling" in vars(self) and (last := self.buckling.eigensolver.last):
            snapshot.values["load_factors"] = last.factors.tolist()
            snapshot.vector_blocks["modes"] = last.vectors

    def restore(self, snapshot: Snapshot) -> None:
        asked = self.model.case.buckling
        if snapshot.values.get("modes_asked", asked.modes) == asked.modes:
            self.mode_count = min(snapshot.values["mode_count"], asked.max_modes or asked.modes)
        if asked.modes and "modes" in snapshot.vector_blocks:
            factors = np.array(snapshot.values["load_factors"])
            self.buckling.eigensolver.last = Modes(factors, snapshot.vector_blocks["modes"])

    def close(self) -> None:
        """PETSc's memory is freed by all ranks together, so it cannot be left to Python."""
        if "buckling" in vars(self):
            self.buckling.close()
        self.statics.close()
