"""A shell's K and G, and the derivatives of products with them."""

from collections.abc import Sequence

import numpy as np
import ufl

from bucklex.case.tables.conditions import Load
from bucklex.discretization.assembly import MatrixAssembler, set_field
from bucklex.discretization.density import DensityField
from bucklex.discretization.links import Links
from bucklex.discretization.load_stiffness import LoadStiffness
from bucklex.discretization.modal import significant
from bucklex.discretization.shell.physics import ShellPhysics, translation
from bucklex.discretization.sliding import SlidingSupports
from bucklex.discretization.workspace import Workspace
from bucklex.runtime.clock import Clock
from bucklex.runtime.fenicsx import PETSc
from bucklex.runtime.parallel import global_max
from bucklex.solvers.linear.direct import DirectSolver, System
from bucklex.solvers.operator import Assembled
from bucklex_forms import residual_work, stress_stiffness, tangent

_ROUNDING = 1e-10  # Of the membrane force that the largest displacement would cause in one cell.


class ShellStiffness:
    """`interface.Stiffness` documents it."""

    def __init__(self, physics: ShellPhysics, clock: Clock) -> None:
        model, forms = physics.model, physics.coefficients
        u, v = physics.new_unknowns(), physics.new_unknowns()
        energy = physics.energy(u)
        self._force, self._sliding = forms.derivative(energy, u, u), SlidingSupports(model)
        self.sensitivity = forms.sensitivity(residual_work(energy, u, v), v, u)
        self.cell_energies = forms.vector(
            physics.energy(u, 2 * ufl.TestFunction(model.cell_space)), u
        )
        self.conditions, self._bind, self._clock = model.dirichlet_conditions(), forms.bind, clock
        diagonal = model.material.modulus * model.cell_size
        self._links = Links(model)
        self._assembler = MatrixAssembler(
            tangent(energy, u), self.conditions, diagonal, lean=True, added=self._links.matrix
        )
        matrix = self._assembler.matrix
        self.pattern = matrix if model.has_links else None  # Unless a form's own will do.
        self._system = System(Assembled(matrix), DirectSolver(matrix, "bucklex_stiffness_"))
        self._assembled, self._factorized = Workspace(), Workspace()

    def matrix(self, design: DensityField) -> PETSc.Mat:
        self._bind(design)
        with self._clock.phase("assembly"):
            self._assembled.fill(design, lambda: self._assembler.assemble(self._sliding.amendment))
        return self._assembler.matrix

    def internal_force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        return np.asarray(self._force(design, u) + self._sliding.force(u) + self._links.force(u))

    def system(self, design: DensityField) -> System:
        self.matrix(design)
        with self._clock.phase("factorization"):
            self._factorized.fill(design, self._system.solver.update)
        return self._system

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        columns = significant(weights)
        parts = (weights[c] * self.sensitivity(design, modes[:, c], modes[:, c]) for c in columns)
        return np.asarray(sum(parts))

    def close(self) -> None:
        self._system.solver.close()
        self._links.close()
        self._assembler.close()


class ShellGeometricStiffness:
    """That of the membrane forces. `interface.GeometricStiffness` documents it."""

    def __init__(
        self,
        physics: ShellPhysics,
        stiffness: ShellStiffness,
        loads: Sequence[Load],
        of_loads: LoadStiffness,
        clock: Clock,
    ) -> None:
        self._of_loads = of_loads
        model, forms, self._clock = physics.model, physics.coefficients, clock
        assert model.thickness is not None
        self._u = u = physics.new_unknowns()
        mode = physics.new_unknowns()
        forces = physics.stress_scale * physics.thickness * physics.membrane_stress(u, loads)
        trial, test = ufl.TrialFunction(model.space), ufl.TestFunction(model.space)
        form, quadratic = (
            stress_stiffness(forces, *map(translation, pair)) * physics.dx
            for pair in ((trial, test), (mode, mode))
        )
        self._assembler = MatrixAssembler(
            form, stiffness.conditions, 0.0, lean=True, pattern=stiffness.pattern
        )
        self._operator = Assembled(self._assembler.matrix)
        self._by_design = forms.sensitivity(quadratic, u, mode)
        self._by_displacement = forms.derivative(quadratic, u, u, mode)
        self._bind, self._free = forms.bind, model.free
        self._noise = _ROUNDING * global_max(model.young * model.thickness) / model.cell_size

    def operator(self, design: DensityField, u: np.ndarray) -> Assembled:
        self._bind(design)
        set_field(self._u, u)
        with self._clock.phase("assembly"):
            self._assembler.assemble()
        # Pure bending and free expansion leave only rounding, which must not seem to buckle.
        matrix, moved = self._operator.matrix, global_max(np.abs(u.reshape(-1, 6)[:, :3]))
        if matrix.norm(PETSc.NormType.INFINITY) < self._noise * moved:
            matrix.zeroEntries()
        self._of_loads.add_to(matrix)
        return self._operator

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_design, by_displacement = (
            np.asarray(
                sum(weights[c] * kernel(design, u, modes[:, c]) for c in significant(weights))
            )
            for kernel in (self._by_design, self._by_displacement)
        )
        return by_design, by_displacement * self._free

    def close(self) -> None:
        self._assembler.close()
