"""The stiffness matrix K, and the derivatives of products with it."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from bucklex.analysis.assembly import MatrixAssembler, VectorAssembler, derivative_by, set_field
from bucklex.analysis.incompatible import Condensation
from bucklex.analysis.modal import ModalSum
from bucklex.analysis.physics import Physics
from bucklex.errors import InputError
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_max
from bucklex_forms.adjoint import depends_on, modal_sum, residual_work, tangent

log = logging.getLogger(__name__)


class Stiffness:
    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        model, u = physics.model, physics.displacement
        self.conditions = model.dirichlet_conditions()
        self.is_lean = model.case.solver.linear != "direct" and model.dimension == 3
        incompatible = model.case.mesh.element == "incompatible"
        self._condensation = Condensation(physics) if incompatible else None
        form = tangent(physics.energy, u)
        if depends_on(form, u):
            if not model.case.nonlinear:
                raise InputError(
                    "an extension's energy is not quadratic in u, or its material is not linear. "
                    "Make it so; an energy may be of any kind under [nonlinear]."
                )
            form = ufl.replace(form, {u: fem.Function(model.space)})  # At rest.
        depth = model.cell_size if model.dimension == 3 else model.material.depth
        # As soft as a void, so that fixed unknowns do not stiffen the coarser grids.
        self.fixed_diagonal = model.material.modulus * depth * model.case.design.void_stiffness
        self._assembler = MatrixAssembler(
            form,
            self.conditions,
            self.fixed_diagonal,
            lean=self.is_lean,
            amend=self._condensation.subtract_from if self._condensation else None,
        )
        self.matrix, self.assemble = self._assembler.matrix, self._assembler.assemble

        self.modal = ModalSum(model.space)
        self._other = self.modal.fields[0]
        self._internal_force = derivative_by(physics.energy, u)
        self._slope = derivative_by(residual_work(physics.energy, u, self._other), physics.density)
        self._modal_slope = derivative_by(modal_sum(form, self.modal.fields), physics.density)
        cell = ufl.TestFunction(model.cell_space)
        self._cell_energy = VectorAssembler(2 * physics.energy_density(u) * cell * physics.dx)
        if model.terms.of("energy", "material"):
            self._check_extension()

    def internal_force(self, u: np.ndarray) -> np.ndarray:
        """K u, with the rows and columns of the fixed unknowns, which the matrix lacks."""
        field = self._physics.displacement
        set_field(field, u)
        return self._internal_force() - (
            self._condensation.force(field) if self._condensation else 0
        )

    def slope(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """v . dK/d(density) u, for each cell."""
        set_field(self._other, v)
        set_field(self._physics.displacement, u)
        return self._slope() - self._loss_slope([(self._other, self._physics.displacement)])

    def modal_slope(self, modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of mode . dK/d(density) mode."""
        pairs = [(field, field) for field in self.modal.fields]
        return self.modal(lambda: self._modal_slope() - self._loss_slope(pairs), modes, weights)

    def cell_energies(self, u: np.ndarray) -> np.ndarray:
        """The material's part of u . K u, in each cell."""
        field = self._physics.displacement
        set_field(field, u)
        return self._cell_energy() - (self._condensation.loss(field) if self._condensation else 0)

    def close(self) -> None:
        self._assembler.close()

    def _check_extension(self) -> None:
        physics = self._physics
        physics.density.x.array[:] = 0.7
        if global_max(np.abs(self.internal_force(np.zeros(len(physics.model.free))))):
            raise InputError(
                "an extension's energy or material has a force at zero displacement. Write that "
                "part as a load or a prestress."
            )
        is_strained = any(has_type(energy, ufl.classes.Grad) for energy in physics.added_energies)
        if is_strained and physics.model.case.buckling.modes:
            log.warning(
                "An extension's energy stiffens the structure, but the stress that it carries does "
                "not make it buckle. If it should, write it as the extension's material."
            )

    def _loss_slope(self, pairs: Sequence[tuple[Any, Any]]) -> np.ndarray | float:
        return self._condensation.loss_sensitivity(pairs) if self._condensation else 0.0
