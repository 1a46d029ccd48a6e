"""The extension API: physics that a user adds from their own file, as UFL."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, Protocol, overload

from bucklex.errors import BucklexError, InputError

if TYPE_CHECKING:
    from ufl import Form, Measure
    from ufl.core.expr import Expr


class State(Protocol):
    """What a function of an extension is given. Unless noted, these are UFL expressions."""

    u: Expr
    """The displacement. On a shell, it is the three translations of the middle surface."""
    x: Expr
    """The spatial coordinates."""
    density: Expr
    """The physical density. It lies between 0 and 1, and is constant in each cell."""
    scale: Expr
    """The SIMP factor by which the design scales the solid's stress."""
    mass: Expr
    """The factor by which the design scales the mass. It is the density, except near void."""
    thickness: Expr
    """The thickness of a 2D model or a shell, and 1 in a solid. The measures do not include it."""
    dx: Measure
    """The measure of all cells."""

    @property
    def strain(self) -> Expr:
        """The small strain of `u`. On a shell, it is the membrane strain, as a 3 x 3 tensor."""

    @property
    def stress(self) -> Expr:
        """The stress of that strain, by the material law."""

    def field(self, name: str) -> Expr:
        """The value of the extension's field of that name."""

    def hooke(self, strain: Expr) -> Expr:
        """The stress that a strain causes in the solid of `[material]`."""

    def inside(self, where: object) -> Expr:
        """A function that is 1 in the cells that a `where` selects, and 0 in the others."""

    def ds(self, where: object) -> Measure:
        """The measure of the boundary facets, or a shell's cells or edges, of a `where`."""

    def mean(self, expression: Expr, where: object) -> Form:
        """A form: the mean over what `ds` covers, or over the single nodes of a `where`."""

    def constant(self, value: object) -> Expr:
        """A number or array whose value can differ between runs without compiling again."""


type Term = Callable[[State], Expr | Form]
type Law = Callable[[State, Expr], Expr]
type Potential = Callable[[State, Expr], Form]
type Held = Iterable[tuple[object, float | Sequence[float]]]


class Definition(NamedTuple):
    """A function of an extension, with what its decorator says."""

    kind: str
    function: Callable[..., Expr]
    shape: tuple[int, ...] = ()  # A field's.
    fixed: tuple[tuple[object, tuple[float, ...]], ...] = ()  # Each `where`, with all components.


class Extension:
    """Physics of your own. Its decorators collect functions that take a `State` and return UFL.

    A case refers to such a function by its name.
    """

    def __init__(self) -> None:
        self._definitions: dict[str, Definition] = {}

    def energy(self, function: Term) -> Term:
        """Adds a stored energy: a form that is quadratic in `u`, except under `[nonlinear]`."""
        return self._add(Definition("energy", function))

    def material(self, function: Term) -> Term:
        """Replaces the stress `scale * hooke(strain)` by another that is linear in `strain`."""
        return self._add(Definition("material", function))

    def load(self, function: Term) -> Term:
        """Defines a load by its work, a form linear in `u`. `load.function` applies it."""
        return self._add(Definition("load", function))

    def prestress(self, function: Term) -> Term:
        """Defines a load by the solid's stress at zero strain. `load.function` applies it."""
        return self._add(Definition("prestress", function))

    def response(self, function: Term) -> Term:
        """Defines a value to report, limit or optimize, as a form.

        A form that uses `u` is summed over the load cases.
        """
        return self._add(Definition("response", function))

    def eigenvalue(self, function: Term) -> Term:
        """Defines a response as the least ratio of the stored energy to a form quadratic in `u`."""
        return self._add(Definition("eigenvalue", function))

    def law(self, function: Law) -> Law:
        """Replaces the hyperelastic law by the solid's stored energy per unit volume.

        The function takes the state and the deformation gradient `F`.
        """
        return self._add(Definition("law", function))

    @overload
    def field(self, function: Potential, /) -> Potential: ...

    @overload
    def field(
        self, /, *, fixed: Held = (), shape: Sequence[int] = ()
    ) -> Callable[[Potential], Potential]: ...

    def field(
        self, function: Potential | None = None, /, *, fixed: Held = (), shape: Sequence[int] = ()
    ) -> Potential | Callable[[Potential], Potential]:
        """Adds a field, such as a temperature, that is solved before the displacement.

        Args:
            function: It takes the state and the field's value, and returns a form: the
                potential that the field makes stationary.
            fixed: The Dirichlet conditions, as pairs of a `where` and the value there.
            shape: `(n,)` makes the field a vector of n components.
        """
        if not (function is None or callable(function)):
            raise InputError("extension.field takes its options by name, as in fixed=[...].")
        components = _components(shape)
        held = tuple(_held(entry, components) for entry in fixed)

        def add(potential: Potential) -> Potential:
            return self._add(Definition("field", potential, tuple(shape), held))

        return add if function is None else add(function)

    def _add(self, new: Definition) -> Callable[..., Expr]:
        name, laws = new.function.__name__, ("material", "law")
        if name in self._definitions:
            raise InputError(f"two functions of the extensions are named {name}. Rename one.")
        if new.kind in laws and any(other.kind in laws for other in self._definitions.values()):
            raise InputError(f"{name} is a second material law. Merge the two.")
        self._definitions[name] = new
        return new.function


def checked_extensions(given: object) -> tuple[Extension, ...]:
    listed = tuple(given) if isinstance(given, Iterable) else (None,)
    extensions = tuple(entry for entry in listed if isinstance(entry, Extension))
    if len(extensions) != len(listed):
        raise InputError("extensions takes a list of bucklex.Extension objects.")
    return extensions


def _components(shape: object) -> int:
    match shape:
        case []:
            return 1
        case [int(count)] if count > 0:
            return count
    raise InputError(f"extension.field: shape is () for a scalar, or (n,), and not {shape!r}.")


def _held(entry: object, components: int) -> tuple[object, tuple[float, ...]]:
    match entry:
        case [where, value]:
            given = list(value) if isinstance(value, Iterable) else [value] * components
            values = tuple(float(v) for v in given if isinstance(v, Real) and math.isfinite(v))
            if len(values) == len(given) == components:
                return where, values
    raise InputError(
        f"extension.field: fixed has {entry!r}. It takes a list of pairs of a where and "
        f'{"a number" if components == 1 else f"{components} numbers"}, as in [({{"x": 0}}, 20.0)].'
    )


def describe_failure(error: BaseException, file: str) -> str:
    """The error, after the last line of the user's file that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    line = f", line {frames[-1].lineno} of {file}" if frames else ""
    kind = "" if isinstance(error, BucklexError) else f"{type(error).__name__}: "
    return f"{line}: {kind}{error}"
