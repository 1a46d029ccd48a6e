"""The model's fields, joined to the expressions of `bucklex_forms`."""

from typing import Any

import basix.ufl
import numpy as np
import ufl

from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import elasticity, interpolation


class Physics:
    def __init__(self, model: Model) -> None:
        self.model = model
        material, design = model.case.material, model.case.design
        self.density = fem.Function(model.cell_space)
        self.displacement = fem.Function(model.space)
        self.penalty = self.constant(design.penalty)
        self.stress_penalty = self.constant(design.penalty)
        self._void = self.constant(design.void_stiffness)
        self._young = fem.Function(model.cell_space)
        self._young.x.array[:] = model.young
        plane = (material.plane or "stress") if model.dimension == 2 else "strain"
        self.lame = elasticity.lame_parameters(material.poisson, plane)
        self._lame = [self.constant(value) for value in self.lame]
        self.thickness = self.constant(material.thickness or 1.0)

        # Exact for K on undistorted cells, and no more.
        degree = 2 * (model.degree - model.shape.is_simplex)
        self.dx = ufl.dx(domain=model.mesh, degree=degree)
        # Linear elements have their best stress at the centre; others, at the quadrature points.
        stress_degree = 0 if model.degree == 1 else degree
        self.stress_dx = ufl.dx(domain=model.mesh, degree=stress_degree)
        components = (model.dimension * (model.dimension + 1) // 2,)
        if model.degree == 1:
            element = basix.ufl.element("DG", model.shape.name, 0, shape=components)
        else:
            element = basix.ufl.quadrature_element(model.shape.name, components, degree=degree)
        self.stress_space = fem.functionspace(model.mesh, element)

    def constant(self, value: Any) -> Any:
        return fem.Constant(self.model.mesh, np.asarray(value, dtype=float))

    @property
    def modulus(self) -> Any:
        """Young's modulus at this density; in 2D, times the thickness."""
        scale = interpolation.stiffness_scale(self.density, self.penalty, self._void)
        return scale * self.thickness * self._young

    def energy_density(self, u: Any) -> Any:
        return self.modulus * elasticity.energy_density(self._unit_stress(u), elasticity.strain(u))

    @property
    def energy(self) -> Any:
        return self.energy_density(self.displacement) * self.dx

    @property
    def prestress(self) -> Any:
        """The stress that makes the structure buckle; in 2D, times the thickness."""
        scale = interpolation.stress_scale(self.density, self.stress_penalty)
        return scale * self.thickness * self._young * self._unit_stress(self.displacement)

    def _unit_stress(self, u: Any) -> Any:
        return elasticity.hooke(elasticity.strain(u), *self._lame)
