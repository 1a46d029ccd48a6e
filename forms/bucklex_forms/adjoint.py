"""The derivatives that analysis and gradients need, taken from an energy or a functional."""

from collections.abc import Sequence

from ufl import (
    Coefficient,
    Form,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    action,
    derivative,
    replace,
)
from ufl.algorithms import expand_derivatives


def partial(functional: Form, field: Coefficient) -> Form:
    """The linear form of `d(functional)/d(field)`, with other fields held fixed."""
    test = TestFunction(field.ufl_function_space())
    return expand_derivatives(derivative(functional, field, test))


def shape_derivative(functional: Form, motions: FunctionSpace) -> Form:
    """The linear form of `d(functional)/dx`, where the fields move with the mesh."""
    return derivative(functional, SpatialCoordinate(motions.ufl_domain()), TestFunction(motions))


def tangent(energy: Form, u: Coefficient) -> Form:
    """The stiffness of an energy: the bilinear form of `d2(energy)/du2`."""
    trial = TrialFunction(u.ufl_function_space())
    return expand_derivatives(derivative(partial(energy, u), u, trial))


def residual_work(energy: Form, u: Coefficient, adjoint: Coefficient) -> Form:
    """`adjoint . R`, where the residual is `R = d(energy)/du`."""
    return action(partial(energy, u), adjoint)


def depends_on(form: Form, field: Coefficient) -> bool:
    return field in form.coefficients()


def modal_sum(bilinear: Form, modes: Sequence[Coefficient]) -> Form:
    """`sum_i a(mode_i, mode_i)`, for the bilinear form a."""
    terms = [replace(bilinear, dict.fromkeys(bilinear.arguments(), mode)) for mode in modes]
    return sum(terms[1:], terms[0])
