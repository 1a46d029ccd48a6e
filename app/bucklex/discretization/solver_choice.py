"""The linear solver and the eigensolver that a case asks for."""

from bucklex.mesh.rigid import rigid_motions
from bucklex.model.coarsening import prolongations
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import total
from bucklex.solvers.eigen.multilevel import (
    AssembledHierarchy,
    Hierarchy,
    Multilevel,
    PreconditionedBlock,
)
from bucklex.solvers.eigen.sequence import Eigensolver, FactorizingSolver
from bucklex.solvers.eigen.tracked import TrackedModes
from bucklex.solvers.linear.direct import DirectSolver, LinearSolver, System
from bucklex.solvers.linear.multigrid import AlgebraicMultigrid, GeometricMultigrid
from bucklex.solvers.operator import Assembled, Operator
from bucklex.solvers.pencil import Pencil

MULTIGRID_TOLERANCE = 1e-7
# Multilevel factors are only good to about 1e-3, so more would be wasted on them.
_MULTILEVEL_TOLERANCE = 1e-4
_LEAN_DOFS = 100_000


def is_lean(model: Model) -> bool:
    """Whether memory counts for more than the time that spare matrices would save."""
    is_large = model.linear_solver != "direct" or model.dofs > _LEAN_DOFS
    return model.dimension == 3 and is_large


def stiffness_solver(model: Model, matrix: PETSc.Mat, may_cancel: bool) -> LinearSolver:
    if model.linear_solver == "direct":
        return DirectSolver(matrix, "bucklex_stiffness_")
    noise = model.noise(1, 0)[:, 0]
    tolerance = multigrid_tolerance(model, may_cancel)
    if model.grid:
        return GeometricMultigrid(matrix, noise, tolerance, prolongations(model, model.grid))
    centre = total(model.node_coordinates.sum(axis=0)) / model.nodes.count
    motions = rigid_motions((model.node_coordinates - centre) / model.extent.max())
    by_dof = motions.reshape(len(noise), motions.shape[-1])
    return AlgebraicMultigrid(matrix, noise, tolerance, by_dof)


def eigensolver_for(model: Model, system: System, geometric: Operator, clock: Clock) -> Eigensolver:
    stiffness, linear = system
    assert isinstance(stiffness, Assembled) and isinstance(geometric, Assembled)
    pencil = Pencil(stiffness, geometric, linear.precondition, model.noise, clock)
    if linear.is_direct:
        kind, may_round = model.eigensolver, not (model.is_shell or model.has_links)
        return FactorizingSolver(pencil, kind, may_round=may_round, lean=is_lean(model))
    grids = AssembledHierarchy(pencil, linear) if isinstance(linear, GeometricMultigrid) else None
    return iterative_eigensolver(model, pencil, grids)


def iterative_eigensolver(
    model: Model, pencil: Pencil[Operator], grids: Hierarchy | None
) -> Eigensolver:
    multilevel = Multilevel(pencil, grids) if grids else None
    if multilevel and model.eigensolver == "multilevel":
        return multilevel
    if multilevel and model.eigensolver == "auto":
        return TrackedModes(pencil, multilevel)
    return PreconditionedBlock(pencil, multilevel)


def multigrid_tolerance(model: Model, may_cancel: bool) -> float:
    modes = model.case.buckling.modes
    is_tracked = model.eigensolver == "auto" and model.frame and model.case.optimize
    is_multilevel = modes and (is_tracked or model.eigensolver == "multilevel")
    return _MULTILEVEL_TOLERANCE if is_multilevel and not may_cancel else MULTIGRID_TOLERANCE
