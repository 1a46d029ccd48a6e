"""The `State` that an extension's functions are given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import ufl
from ufl.core.expr import Expr

from bucklex.case.messages import suggestion
from bucklex.discretization.kernels import DesignCoefficients
from bucklex.discretization.places import Places
from bucklex.errors import InputError
from bucklex_forms import elasticity


@dataclass(eq=False)
class FormState:
    """`bucklex.State` documents it."""

    u: Expr
    scale: Expr
    x: Expr
    density: Expr
    mass: Expr
    thickness: Expr
    dx: ufl.Measure
    young: Expr
    moduli: Expr  # Over that.
    _coefficients: DesignCoefficients
    _places: Places
    _material: Callable[["FormState"], Expr] | None

    @property
    def strain(self) -> Expr:
        return elasticity.strain(self.u)

    @property
    def stress(self) -> Expr:
        return self._material(self) if self._material else self.scale * self.hooke(self.strain)

    def hooke(self, strain: Expr) -> Expr:
        return self.young * elasticity.hooke(strain, self.moduli)

    def of_solid(self) -> "FormState":
        """With a scale of 1."""
        return replace(self, scale=ufl.as_ufl(1.0))

    def field(self, name: str) -> Expr:
        if name not in (fields := self._coefficients.fields):
            remedy = suggestion(name, list(fields)) if fields else "Add one with extension.field."
            raise InputError(f"there is no field {name!r}. {remedy}")
        return fields[name]

    def constant(self, value: object) -> Expr:
        return self._coefficients.constant(value)

    def inside(self, where: object) -> Expr:
        return self._places.inside(where)

    def ds(self, where: object) -> ufl.Measure:
        return self._places.ds(where)

    def mean(self, expression: Expr, where: object) -> ufl.Form:
        return self._places.mean(expression, where)
