"""The `State` that forms are written in, be they built in or an extension's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import ufl
from ufl.core.expr import Expr

from bucklex.runtime.fenicsx import fem


@dataclass(eq=False)
class FormState:
    """A `bucklex.State`, which documents all but `unknowns` and `stress_law`."""

    unknowns: fem.Function  # The displacement, and on a shell the rotation too.
    stress_law: Callable[["FormState"], Expr]
    u: Expr
    strain: Expr
    x: Expr
    density: Expr
    scale: Expr
    mass: Expr
    thickness: Expr
    dx: ufl.Measure
    hooke: Callable[[Expr], Expr]
    field: Callable[[str], Expr]
    constant: Callable[[object], Expr]
    inside: Callable[[object], Expr]
    ds: Callable[[object], ufl.Measure]
    mean: Callable[[Expr, object], ufl.Form]

    @property
    def stress(self) -> Expr:
        return self.stress_law(self)

    def of_solid(self) -> "FormState":
        """The state in solid material, whose scale is 1."""
        return replace(self, scale=ufl.as_ufl(1.0))
