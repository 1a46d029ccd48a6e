"""Forms as functions of a design and of vectors.

A compiled form reads its coefficients from mutable DOLFINx objects. A kernel sets all of them from
its arguments first, so no caller depends on what another one left there.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.discretization.assembly import (
    VectorAssembler,
    derivative_by,
    integral,
    owned_size,
    set_field,
)
from bucklex.discretization.density import NO_GREY, DensityField
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex_forms import interpolation


class DesignCoefficients:
    """The design as the forms see it: the density, its interpolations and the extensions' fields.

    The methods that take `inputs` give a kernel, whose arguments after the design are their values.
    """

    def __init__(self, model: Model, field_spaces: Mapping[str, fem.FunctionSpace]) -> None:
        self._mesh, self._void = model.mesh, model.case.design.void_stiffness
        self.density = fem.Function(model.cell_space)
        self.fields = {name: fem.Function(space) for name, space in field_spaces.items()}
        self._penalty, self._stress_penalty, self._fade = (self.constant(0) for _ in range(3))
        self._bound: DensityField | None = None
        self._fill: Expr = 1  # A cut voxel has only its share of stiffness, stress and mass.
        if model.fill is not None:
            self._fill = fill = fem.Function(model.cell_space)
            fill.x.array[:] = model.fill

    @cached_property
    def scale(self) -> Expr:
        void = self.constant(self._void)
        return self._fill * interpolation.stiffness_scale(self.density, self._penalty, void)

    @property
    def stress_scale(self) -> Expr:
        return self._fill * interpolation.stress_scale(
            self.density, self._stress_penalty, self._fade
        )

    @property
    def relaxation(self) -> Expr:
        return interpolation.stress_relaxation(self.density, self._penalty)

    @property
    def mass(self) -> Expr:
        return self._fill * interpolation.mass_scale(self.density)

    def constant(self, value: object) -> Expr:
        return fem.Constant(self._mesh, np.asarray(value, dtype=float))

    def probe(self) -> DensityField:
        """A design with nothing special about it, on which to look for mistakes in a form."""
        fields = {n: 1 + np.sin(np.arange(owned_size(f))) / 5 for n, f in self.fields.items()}
        return DensityField(np.full(owned_size(self.density), 0.7), NO_GREY, fields)

    def bind(self, design: DensityField) -> None:
        if design is self._bound:
            return
        self._bound, self.density.x.array[:] = design, design.density
        self._penalty.value, self._stress_penalty.value = design.penalties[:2]
        self._fade.value = self._void * design.penalties.cut_cells
        for name, values in design.fields.items():
            set_field(self.fields[name], values)

    def integral(self, form: ufl.Form, *inputs: fem.Function) -> "Kernel[float]":
        return Kernel(self, integral(form), inputs)

    def vector(self, form: ufl.Form, *inputs: fem.Function) -> "Kernel[np.ndarray]":
        return Kernel(self, VectorAssembler(form), inputs)

    def derivative(
        self, functional: ufl.Form, by: fem.Function, *inputs: fem.Function
    ) -> "Kernel[np.ndarray]":
        return Kernel(self, derivative_by(functional, by), inputs)

    def sensitivity(self, functional: ufl.Form, *inputs: fem.Function) -> "Kernel[np.ndarray]":
        """The partial one: by the density, and then by each field."""
        parts = [derivative_by(functional, by) for by in (self.density, *self.fields.values())]
        return Kernel(self, lambda: np.concatenate([part() for part in parts]), inputs)


class Kernel[T]:
    def __init__(
        self,
        coefficients: DesignCoefficients,
        evaluate: Callable[[], T],
        inputs: Sequence[fem.Function],
    ) -> None:
        self._coefficients, self._evaluate, self._inputs = coefficients, evaluate, inputs

    def __call__(self, design: DensityField, *values: np.ndarray) -> T:
        self._coefficients.bind(design)
        for function, owned in zip(self._inputs, values, strict=True):
            set_field(function, owned)
        return self._evaluate()
