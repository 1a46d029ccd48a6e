"""A filter that solves a diffusion equation. Its memory does not grow with the radius."""

import numpy as np
import ufl

from bucklex.discretization.assembly import VectorAssembler, set_field
from bucklex.errors import SolverError
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem
from bucklex.runtime.parallel import WORLD
from bucklex.solvers.algebra import as_petsc
from bucklex_forms.smoothing import diffusion


class HelmholtzFilter:
    """Smooths cell values into a nodal field, and takes its cell means. It preserves volume."""

    def __init__(self, model: Model, radius: float) -> None:
        space, dx = fem.functionspace(model.mesh, ("Lagrange", 1)), ufl.dx(model.mesh, degree=2)
        test, cell = ufl.TestFunction(space), ufl.TestFunction(model.cell_space)
        self._volumes = VectorAssembler(cell * dx)()  # Without a voxel's fill, or a thickness.
        self._given, self._smooth = fem.Function(model.cell_space), fem.Function(space)
        self._load = VectorAssembler(self._given * test * dx)
        self._integrals = VectorAssembler(self._smooth * cell * dx)

        form = diffusion(fem.Constant(model.mesh, radius), ufl.TrialFunction(space), test) * dx
        self._matrix = dolfinx.fem.petsc.assemble_matrix(compile_form(form))
        self._matrix.assemble()
        # A lumped mass does not overshoot 0 and 1 at small radii, as the consistent one does.
        self._given.x.array[:] = 1
        with as_petsc(self._load()) as mass:
            self._matrix.setDiagonal(mass, PETSc.InsertMode.ADD)
        self._solver = PETSc.KSP().create(WORLD)
        self._solver.setOptionsPrefix("bucklex_filter_")
        self._solver.setOperators(self._matrix)
        self._solver.setType("cg")
        self._solver.getPC().setType("jacobi")
        self._solver.setTolerances(rtol=1e-13, atol=0, max_it=100_000)
        self._solver.setFromOptions()

    def apply(self, values: np.ndarray) -> np.ndarray:
        self._given.x.array[:] = values
        load = self._load()
        smooth = np.zeros_like(load)
        with as_petsc(load) as given, as_petsc(smooth) as solution:
            self._solver.solve(given, solution)
        if self._solver.getConvergedReason() < 0:
            raise SolverError('the Helmholtz filter did not converge. Set filter = "hat".')
        set_field(self._smooth, smooth)
        return np.asarray(self._integrals() / self._volumes)

    def transpose(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._volumes * self.apply(values / self._volumes))

    def close(self) -> None:
        self._solver.destroy()
        self._matrix.destroy()
