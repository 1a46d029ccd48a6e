"""Forms as functions of a design and of vectors.

A compiled form reads its coefficients from mutable DOLFINx objects. A kernel sets all of them from
its arguments first, so no caller depends on what another one left there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial

import numpy as np
import ufl
from ufl.core.expr import Expr

from bucklex.case.combinations import designs_thickness
from bucklex.case.messages import suggestion
from bucklex.discretization.assembly import VectorAssembler, owned_size, set_field
from bucklex.discretization.density import NO_GREY, DensityField
from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import compile_form, fem
from bucklex.runtime.parallel import total
from bucklex_forms import mass_scale, stiffness_scale, stress_relaxation, stress_scale
from bucklex_forms.adjoint import depends_on, partial, shape_derivative


class DesignCoefficients:
    """The design as the forms see it: the density, its interpolations and the extensions' fields.

    The methods that take `inputs` give a kernel, whose arguments after the design are their values.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._void = model, model.case.design.void_stiffness
        self.density = density = fem.Function(model.cell_space)
        self.fields = {
            name: fem.Function(fem.functionspace(model.mesh, ("Lagrange", model.degree, f.shape)))
            for name, f in model.terms.fields.items()
        }
        self._penalty, self._stress_penalty, self._fade = (self.constant(0) for _ in range(3))
        self._bound: DensityField | None = None
        # A cut voxel has only a fraction of the stiffness, the stress and the mass.
        self._fill = fill = ufl.as_ufl(1)
        if model.fill is not None or model.case.periodic:
            self._fill = fill = fem.Function(model.cell_space)
        void = self.constant(self._void)
        share = fill * self.on_cells(model.modulus_shares) if model.has_shares else fill
        self.scale = share * stiffness_scale(density, self._penalty, void)
        self.stress_scale = share * stress_scale(density, self._stress_penalty, self._fade)
        # A cut cell's stiffness is linear, so it cannot sag, and a kink would mislead its boundary.
        self._is_cut = self.constant(0)
        self.mass = fill * ufl.conditional(ufl.gt(self._is_cut, 0), density, mass_scale(density))
        self.relaxation = stress_relaxation(density, self._penalty)
        self.thickness = self.on_cells(model.sections.thickness)
        if designs_thickness(model.case):  # Then the design leaves the material alone.
            self.thickness *= density
            self.scale = self.stress_scale = self.mass = self.relaxation = ufl.as_ufl(1)

    def field(self, name: str) -> Expr:
        if name not in (fields := self.fields):
            remedy = suggestion(name, list(fields)) if fields else "Add one with extension.field."
            raise InputError(f"there is no field {name!r}. {remedy}")
        return fields[name]

    def on_cells(self, values: np.ndarray) -> Expr:
        function = fem.Function(self._model.cell_space)
        function.x.array[:] = values
        return function

    def constant(self, value: object) -> Expr:
        return fem.Constant(self._model.mesh, np.asarray(value, dtype=float))

    def probe(self) -> DensityField:
        """A design with nothing special about it, on which to look for mistakes in a form."""
        fields = {n: 1 + np.sin(np.arange(owned_size(f))) / 5 for n, f in self.fields.items()}
        return DensityField(np.full(owned_size(self.density), 0.7), NO_GREY, fields)

    def bind(self, design: DensityField) -> None:
        if design is self._bound:
            return
        self._bound, self.density.x.array[:] = design, design.density
        self._penalty.value, self._stress_penalty.value = design.penalties[:2]
        self._fade.value = self._void if design.penalties.cut_cells else 0.0
        self._is_cut.value = design.penalties.cut_cells and design.penalties.stiffness == 1
        if isinstance(self._fill, fem.Function):
            self._fill.x.array[:] = 1 if self._model.fill is None else self._model.fill
            if design.present is not None:
                self._fill.x.array[:] *= design.present
        for name, values in design.fields.items():
            set_field(self.fields[name], values)

    def integral(self, form: ufl.Form, *inputs: fem.Function) -> "Kernel[float]":
        compiled = cache(lambda: compile_form(form))
        return Kernel(self, lambda: float(total(fem.assemble_scalar(compiled()))), inputs)

    def vector(self, form: ufl.Form, *inputs: fem.Function) -> "Kernel[np.ndarray]":
        return Kernel(self, VectorAssembler(form), inputs)

    def derivative(
        self, functional: ufl.Form, by: fem.Function, *inputs: fem.Function
    ) -> "Kernel[np.ndarray]":
        return Kernel(self, _derivative(functional, by), inputs)

    def sensitivity(self, functional: ufl.Form, *inputs: fem.Function) -> "Kernel[np.ndarray]":
        """The partial sensitivity: by the density or the shape, and then by each field."""
        parts = [_derivative(functional, by) for by in (self.density, *self.fields.values())]
        if self._model.is_shaped:
            parts[0] = _shape_derivative(functional, self._model)
        return Kernel(self, lambda: np.concatenate([part() for part in parts]), inputs)

    @cached_property
    def at_fixed_volume(self) -> Expr:
        """A factor of 1, with which a cell's integral changes with its shape as its mean does."""
        if not (model := self._model).is_shaped:
            return ufl.as_ufl(1)
        determinants = self.on_cells(model.measures * factorial(model.dimension))
        return determinants / abs(ufl.JacobianDeterminant(model.mesh))


@dataclass(frozen=True, eq=False)
class Kernel[T]:
    """A function of a design, and of the owned values of its `inputs`."""

    coefficients: DesignCoefficients
    evaluate: Callable[[], T]
    inputs: Sequence[fem.Function]

    def __call__(self, design: DensityField, *values: np.ndarray) -> T:
        self.coefficients.bind(design)
        for function, owned in zip(self.inputs, values, strict=True):
            set_field(function, owned)
        return self.evaluate()


def _derivative(functional: ufl.Form, field: fem.Function) -> Callable[[], np.ndarray]:
    """A function that gives the owned entries of d(functional)/d(field). All may be zero."""

    @cache
    def assembler() -> Callable[[], np.ndarray]:
        if depends_on(functional, field) and not (form := partial(functional, field)).empty():
            return VectorAssembler(form)
        return lambda: np.zeros(owned_size(field))

    return lambda: assembler()()


def _shape_derivative(functional: ufl.Form, model: Model) -> Callable[[], np.ndarray]:
    """A function that gives the derivative by the corners of each owned cell."""

    @cache
    def assembler() -> Callable[[], np.ndarray]:
        space = fem.functionspace(model.mesh, ("DG", 1, (model.dimension,)))
        corners = space.dofmap.list[model.cell_of_entry]
        assemble = VectorAssembler(shape_derivative(functional, space))
        return lambda: assemble().reshape(-1, model.dimension)[corners].ravel()

    return lambda: assembler()()
