"""The extension API: physics that a user adds from their own file, as UFL."""

import traceback
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from bucklex.errors import BucklexError, InputError


class State(Protocol):
    """What a function of an extension is given. Unless noted, these are UFL expressions."""

    u: Any
    """The displacement."""
    x: Any
    """The place."""
    density: Any
    """The design: from 0 to 1, and constant in each cell."""
    scale: Any
    """The factor by which the design scales the solid's stress."""
    mass: Any
    """The factor by which it scales the solid's mass. It is the density, except near void."""
    thickness: Any
    """That of a 2D model, and 1 in 3D."""
    dx: Any
    """The measure of all cells."""

    @property
    def strain(self) -> Any:
        """The small strain of u."""

    @property
    def stress(self) -> Any:
        """The stress of that strain, by the material law."""

    def hooke(self, strain: Any) -> Any:
        """The stress that a strain causes in the solid of `[material]`."""

    def inside(self, where: Any) -> Any:
        """1 in the cells that a `where` selects, and 0 in the others."""

    def ds(self, where: Any) -> Any:
        """The measure of the boundary facets that a `where` selects."""

    def mean(self, expression: Any, where: Any) -> Any:
        """A form: the mean over the boundary facets or single nodes that a `where` selects."""

    def constant(self, value: Any) -> Any:
        """A number or array whose value can differ between runs without compiling again."""


type Term = Callable[[State], Any]


class Extension:
    """Collects functions of a `State`, by its decorators. Cases know them by their names."""

    def __init__(self) -> None:
        self._terms: dict[str, tuple[str, Term]] = {}

    def energy(self, function: Term) -> Term:
        """A form: stored energy to add. It is quadratic in u, except under `[nonlinear]`."""
        return self._add("energy", function)

    def material(self, function: Term) -> Term:
        """The stress, linear in `strain`, in place of `scale * hooke(strain)`."""
        return self._add("material", function)

    def load(self, function: Term) -> Term:
        """A form: a load's work, linear in u. A `[[load]]` applies it by `function`."""
        return self._add("load", function)

    def prestress(self, function: Term) -> Term:
        """The solid's stress at zero strain. A `[[load]]` applies it by `function`."""
        return self._add("prestress", function)

    def response(self, function: Term) -> Term:
        """A form: a figure to report, limit or optimize. It is summed over the load cases."""
        return self._add("response", function)

    def eigenvalue(self, function: Term) -> Term:
        """A form quadratic in u. The response is the least ratio of the stored energy to it."""
        return self._add("eigenvalue", function)

    def _add(self, kind: str, function: Term) -> Term:
        name = function.__name__
        if name in self._terms:
            raise InputError(f"two functions of the extensions are named {name}. Rename one.")
        if kind == "material" and any(self._of(kind)):
            raise InputError(f"{name} is a second material law. Merge the two.")
        self._terms[name] = kind, function
        return function

    def _of(self, *kinds: str) -> Iterator[tuple[str, Term]]:
        return ((name, term) for name, (kind, term) in self._terms.items() if kind in kinds)


def describe_failure(error: BaseException, file: str) -> str:
    """The error, after the last line of the user's file that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f", line {frames[-1].lineno} of {file}" if frames else ""
    kind = "" if isinstance(error, BucklexError) else f"{type(error).__name__}: "
    return f"{place}: {kind}{error}"
