"""A shell's material, gauge and energy, joined to `bucklex_forms`."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.combinations import designs_thickness
from bucklex.case.tables.conditions import Load
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.discretization.places import Places
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import (
    drilling_strain,
    energy_density,
    kinetic_energy,
    lame_parameters,
    membrane_strain,
    shell_curvature,
    shell_shear,
    shell_stress,
    tangent_projection,
    transverse_shear_energy,
)

# In diameters of a cell. A shell thinner than this has most of its shear integrated coarsely.
_THIN = {"triangle": 0.25, "quadrilateral": 0.4}


def translation(unknowns: Expr) -> Expr:
    return ufl.as_vector([unknowns[axis] for axis in range(3)])


def rotation(unknowns: Expr) -> Expr:
    return ufl.as_vector([unknowns[axis] for axis in range(3, 6)])


class ShellPhysics:
    """The design scales either the material, by SIMP, or the gauge."""

    def __init__(self, model: Model) -> None:
        assert model.thickness is not None and model.material.poisson is not None
        self.model, self.places = model, Places(model)
        self.coefficients = forms = DesignCoefficients(model, {})
        self.dx = ufl.dx(domain=model.mesh, degree=4)
        self.thickness: Expr = self._on_cells(model.thickness)
        self.scale, self.stress_scale, self.mass = forms.scale, forms.stress_scale, forms.mass
        self.relaxation: Expr = forms.relaxation
        if designs_thickness(model.case):
            self.thickness *= forms.density
            self.scale = self.stress_scale = self.mass = self.relaxation = 1
        self._young = self._on_cells(model.young)
        self._moduli = forms.constant(lame_parameters(model.material.poisson, "stress"))
        edges = ufl.Jacobian(model.mesh)
        across = ufl.cross(edges[:, 0], edges[:, 1])
        self.normal = across / ufl.sqrt(ufl.dot(across, across))

    def new_unknowns(self) -> fem.Function:
        return fem.Function(self.model.space)

    def energy(self, unknowns: Expr, weight: Expr = 1) -> ufl.Form:
        """Integrated fully, the shear would lock a thin shell, and coarsely, it would let spurious
        modes through. So the share that is integrated fully is only about as stiff as the bending.
        """
        u, theta, n, t = translation(unknowns), rotation(unknowns), self.normal, self.thickness
        stretch, curvature = membrane_strain(u, n), shell_curvature(theta, n)
        stored = t * energy_density(self.stress(stretch), stretch)
        stored += t**3 / 12 * energy_density(self.stress(curvature), curvature)
        modulus = self._young * self._moduli[1]
        shear = transverse_shear_energy(shell_shear(u, theta, n), modulus, t)
        drilling = modulus * t * drilling_strain(u, theta, n) ** 2 / 2
        thin = _THIN[self.model.shape.name] * ufl.CellDiameter(self.model.mesh)
        share = t**2 / (t**2 + thin**2)
        coarse = ufl.dx(domain=self.model.mesh, degree=1 if self.model.shape.is_simplex else 2)
        scale = weight * self.scale
        return (
            scale * (stored + share * (shear + drilling)) * self.dx
            + scale * (1 - share) * shear * coarse
        )

    def kinetic_energy(self, rates: Expr) -> ufl.Form:
        mass = (
            self.coefficients.constant(self.model.material.density or 1)
            * self.mass
            * self.thickness
        )
        turning = (
            self.thickness**2 / 12 * kinetic_energy(mass, ufl.cross(rotation(rates), self.normal))
        )
        return (kinetic_energy(mass, translation(rates)) + turning) * self.dx

    def stress(self, strain: Expr) -> Expr:
        """In solid material."""
        return self._young * shell_stress(strain, self.normal, self._moduli)

    def membrane_stress(self, unknowns: Expr, loads: Sequence[Load]) -> Expr:
        """In solid material, under the temperatures among those loads."""
        stretch = membrane_strain(translation(unknowns), self.normal)
        for load in loads:
            if load.temperature is not None:
                stretch -= self.expansion(load)
        return self.stress(stretch)

    def expansion(self, load: Load) -> Expr:
        stretch = (self.model.material.expansion or 0) * (load.temperature or 0)
        return self.coefficients.constant(stretch) * self.at(load) * tangent_projection(self.normal)

    def at(self, load: Load) -> Expr:
        return self.places.inside(load.where) if load.where else 1

    def _on_cells(self, values: np.ndarray) -> fem.Function:
        function = fem.Function(self.model.cell_space)
        function.x.array[:] = values
        return function
