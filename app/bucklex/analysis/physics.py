"""The model's fields, joined to the expressions of `bucklex_forms` and of the extensions."""

from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl

from bucklex.analysis.builtin_terms import springs
from bucklex.analysis.places import Places
from bucklex.analysis.state import FormState
from bucklex.case.tables import Design
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import elasticity, interpolation


class Penalties(NamedTuple):
    stiffness: float
    stress: float
    cut_cells: bool = False  # The stress also fades in cells that are nearly empty.

    @classmethod
    def of(cls, design: Design) -> "Penalties":
        """For a design that no stage optimizes."""
        return cls(design.penalty, design.stress_penalty or design.penalty)


NO_GREY = Penalties(1, 1)  # On 0 and 1, every penalty gives the same.


class Physics:
    """`displacement` is the u of every form. Whoever assembles one sets it first."""

    def __init__(self, model: Model) -> None:
        self.model, self.terms, self.places = model, model.terms, Places(model)
        design = model.case.design
        self.density = fem.Function(model.cell_space)
        self.displacement = fem.Function(model.space)
        self.penalty = self.constant(design.penalty)
        self._stress_penalty, self._fade = self.constant(design.penalty), self.constant(0)
        self.young = fem.Function(model.cell_space)
        self.young.x.array[:] = model.young
        self.thickness = self.constant(model.material.depth)
        self.moduli = self.constant(self.unit_moduli())
        self.law = next(iter(model.terms.of("material").values()), None)

        void = self.constant(design.void_stiffness)
        self.scale = interpolation.stiffness_scale(self.density, self.penalty, void)
        self.stress_scale = interpolation.stress_scale(
            self.density, self._stress_penalty, self._fade
        )
        self.mass = interpolation.mass_scale(self.density)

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

        added = [*map(springs, model.case.spring), *model.terms.of("energy").values()]
        self.added_energies = [term(self.state()) for term in added]
        self.energy = sum(self.added_energies, self.energy_density(self.displacement) * self.dx)

    def set_design(self, density: np.ndarray, penalties: Penalties) -> None:
        self.density.x.array[:] = density
        self.penalty.value, self._stress_penalty.value = penalties[:2]
        self._fade.value = self.model.case.design.void_stiffness * penalties.cut_cells

    def constant(self, value: Any) -> Any:
        return fem.Constant(self.model.mesh, np.asarray(value, dtype=float))

    def state(self, u: Any = None, scale: Any = None) -> FormState:
        u = self.displacement if u is None else u
        return FormState(self, u, self.scale if scale is None else scale)

    def unit_moduli(self) -> np.ndarray:
        """The Lamé parameters or the Voigt matrix, over `young`."""
        material = self.model.material
        if material.poisson is None:
            return np.divide(material.stiffness or (), material.modulus)
        plane = (material.plane or "stress") if self.model.dimension == 2 else "strain"
        return np.array(elasticity.lame_parameters(material.poisson, plane))

    def hooke(self, strain: Any) -> Any:
        return self.young * elasticity.hooke(strain, self.moduli)

    def energy_density(self, u: Any) -> Any:
        """Of the material alone; in 2D, times the thickness."""
        state = self.state(u)
        return self.thickness * elasticity.energy_density(state.stress, state.strain)
