"""Linear statics, K u = f, and the adjoint solves that share its solver."""

from typing import Any

import numpy as np

from bucklex.analysis.assembly import MatrixAssembler, VectorAssembler, set_field
from bucklex.analysis.incompatible import Condensation
from bucklex.analysis.loads import load_vector
from bucklex.analysis.physics import Physics
from bucklex.errors import SolverError
from bucklex.model.coarsening import prolongations
from bucklex.model.model import Model
from bucklex.model.rigid import rigid_motions
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import all_finite, global_sum, total
from bucklex.solvers.blocks import inner, multiply
from bucklex.solvers.factor import SingularMatrix
from bucklex.solvers.linear import DirectSolver, LinearSolver
from bucklex.solvers.multigrid import AlgebraicMultigrid, GeometricMultigrid
from bucklex_forms.adjoint import residual_sensitivity, tangent

# A solution whose energy differs from the work of the load by more than this is mostly rounding.
_WORST_ENERGY_ERROR = 1e-2


class Statics:
    def __init__(self, physics: Physics, clock: Clock) -> None:
        self._physics, self._clock = physics, clock
        model, u = physics.model, physics.displacement
        self.conditions = model.dirichlet_conditions()
        self.load = load_vector(physics) * model.free
        self.displacement = np.zeros_like(self.load)
        self.compliance = 0.0

        material = model.case.material
        depth = model.cell_size if model.dimension == 3 else material.thickness or 1.0
        self.is_direct = model.case.solver.linear == "direct"
        self.is_lean = not self.is_direct and model.dimension == 3
        incompatible = model.case.mesh.element == "incompatible"
        self.condensation = Condensation(physics) if incompatible else None
        self._stiffness = MatrixAssembler(
            tangent(physics.energy, u),
            self.conditions,
            # As soft as a void, so that fixed unknowns do not stiffen the coarser grids.
            diagonal=material.young * depth * model.case.design.void_stiffness,
            lean=self.is_lean,
            amend=self.condensation.subtract_from if self.condensation else None,
        )
        self.stiffness = self._stiffness.matrix
        self.solver = _linear_solver(model, self.stiffness)
        self._adjoint = fem.Function(model.space)
        self._residual_sensitivity = VectorAssembler(
            residual_sensitivity(physics.energy, u, self._adjoint, physics.density)
        )

    def update(self) -> None:
        """Solves for the density that the physics now holds."""
        with self._clock.phase("assembly"):
            self._stiffness.assemble()
        with self._clock.phase("factorization" if self.is_direct else "multigrid set-up"):
            try:
                self.solver.update()
            except SingularMatrix:
                raise _mechanism("singular or indefinite") from None
        with self._clock.phase("statics"):
            u = self.solve(self.load, self.displacement)
            if not all_finite(u):
                raise SolverError("the displacements are not finite (NaN). Check the case's units.")
            work = global_sum(self.load * u)
            if abs(inner(u, multiply(self.stiffness, u)) - work) > _WORST_ENERGY_ERROR * work:
                raise _mechanism("singular to working precision")
            self.displacement, self.compliance = u, work
            set_field(self._physics.displacement, u)

    def solve(self, loads: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return self.solver.solve(loads, guess)

    def residual_sensitivity(self, adjoint: np.ndarray) -> np.ndarray:
        """adjoint . d(K u - f)/d(density), for each cell."""
        set_field(self._adjoint, adjoint)
        sensitivity = self._residual_sensitivity()
        if self.condensation:
            pair = self._adjoint, self._physics.displacement
            sensitivity -= self.condensation.loss_sensitivity([pair])
        return sensitivity

    def close(self) -> None:
        self.solver.close()
        self._stiffness.close()


def _linear_solver(model: Model, stiffness: Any) -> LinearSolver:
    if model.case.solver.linear == "direct":
        return DirectSolver(stiffness, "bucklex_stiffness_")
    noise = model.noise(1, 0)[:, 0]
    if model.grid:
        return GeometricMultigrid(stiffness, noise, prolongations(model, model.grid))
    places = model.space.tabulate_dof_coordinates()[: len(model.nodes.indices), : model.dimension]
    centre = total(places.sum(axis=0)) / model.nodes.count
    motions = rigid_motions((places - centre) / model.extent.max())
    return AlgebraicMultigrid(stiffness, noise, motions.reshape(len(noise), motions.shape[-1]))


def _mechanism(state: str) -> SolverError:
    return SolverError(
        f"the stiffness matrix is {state}: some part moves without resistance. Look for parts "
        "joined at one node or edge, add a support, or raise design.void_stiffness."
    )
