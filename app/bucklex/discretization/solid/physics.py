"""A solid's material and measures, joined to `bucklex_forms` and to the extensions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.kernels import DesignCoefficients
from bucklex.discretization.places import Places
from bucklex.discretization.solid.builtin_terms import springs
from bucklex.discretization.solid.state import FormState
from bucklex.extension import Law
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import elasticity
from bucklex_forms.large_deflection import linearized_stress


class Physics:
    def __init__(self, model: Model) -> None:
        self.model, self.places, terms = model, Places(model), model.terms
        field_spaces = {
            name: fem.functionspace(model.mesh, ("Lagrange", model.degree, field.shape))
            for name, field in terms.fields.items()
        }
        self.coefficients = DesignCoefficients(model, field_spaces)
        self.thickness = self.coefficients.constant(model.material.depth)
        self.moduli = self.coefficients.constant(self.unit_moduli())
        self._material: Callable[[FormState], Expr] | None
        self._material = next(iter(terms.of("material").values()), None)
        if terms.law:
            self._material = partial(_small_strain_limit, terms.law)
        self._added = [*map(springs, model.case.spring), *terms.of("energy").values()]

        # Exact for K on undistorted cells, and no more.
        degree = 2 * (model.degree - model.shape.is_simplex)
        self.dx = ufl.dx(domain=model.mesh, degree=degree)
        # Linear elements have their best stress at the centre; others, at the quadrature points.
        self.stress_dx = ufl.dx(domain=model.mesh, degree=0 if model.degree == 1 else degree)
        components = (model.dimension * (model.dimension + 1) // 2,)
        if model.degree == 1:
            element = basix.ufl.element("DG", model.shape.name, 0, shape=components)
        else:
            element = basix.ufl.quadrature_element(model.shape.name, components, degree=degree)
        self.stress_space = fem.functionspace(model.mesh, element)

    @property
    def fixed_diagonal(self) -> float:
        """As soft as a void, so that the Dirichlet conditions do not stiffen the coarser grids."""
        model = self.model
        depth = model.cell_size if model.dimension == 3 else model.material.depth
        return model.material.modulus * depth * model.case.design.void_stiffness

    def new_state(self) -> FormState:
        """With a displacement of its own, which is an input of the kernels made from it."""
        model, coefficients = self.model, self.coefficients
        u, young = fem.Function(model.space), fem.Function(model.cell_space)
        young.x.array[:] = model.young
        return FormState(
            u=u,
            scale=coefficients.scale,
            x=ufl.SpatialCoordinate(model.mesh),
            density=coefficients.density,
            mass=coefficients.mass,
            thickness=self.thickness,
            dx=ufl.dx(domain=model.mesh, degree=2 * model.degree),
            young=young,
            moduli=self.moduli,
            _coefficients=coefficients,
            _places=self.places,
            _material=self._material,
        )

    def new_stress_state(self) -> FormState:
        """With the interpolation of the stress that causes buckling."""
        return replace(self.new_state(), scale=self.coefficients.stress_scale)

    def unit_moduli(self) -> np.ndarray:
        """The Lamé parameters or the Voigt matrix, over `young`."""
        material = self.model.material
        if material.poisson is None:
            return np.asarray(np.array(material.stiffness) / material.modulus)
        plane = (material.plane or "stress") if self.model.dimension == 2 else "strain"
        return np.array(elasticity.lame_parameters(material.poisson, plane))

    def energy_density(self, state: FormState) -> Expr:
        """Of the material alone; in 2D, times the thickness."""
        return self.thickness * elasticity.energy_density(state.stress, state.strain)

    def added_energies(self, state: FormState) -> list[ufl.Form]:
        """Those of the springs and of the extensions."""
        return [term(state) for term in self._added]


def _small_strain_limit(law: Law, state: FormState) -> Expr:
    """The stress of the linear analyses, so that they agree with the law."""
    energy = partial(law, state.of_solid())
    return state.scale * linearized_stress(energy, state.strain, state.constant(0))
