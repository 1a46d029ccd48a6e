"""The tables that put something at a place: supports, springs, loads, regions and probes."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bucklex.case.values import (
    AnyCase,
    MissingKey,
    Name,
    Number,
    OneOrMore,
    PerAxis,
    Positive,
    Table,
    Vector,
    key,
    required,
)
from bucklex.case.where import Where

DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")  # In the order of a node's unknowns.
_Direction = Annotated[Literal["x", "y", "z", "rx", "ry", "rz"], AnyCase]
_Stiffnesses = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], PerAxis]


def _require_one(table: Table, *keys: str) -> None:
    if sum(getattr(table, name) is not None for name in keys) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")


def _require_shared_preload(table: "Support | Load") -> None:
    if table.preload and table.case:
        raise ValueError("a preload acts in every load case. Remove case")


class Support(Table):
    where: Where = required("The nodes to hold.")
    fix: Annotated[tuple[_Direction, ...], Field(min_length=1), OneOrMore] | None = key(
        'The directions held, such as `["x"]`. A shell also has the rotations `rx`, `ry` and `rz`.',
        shown="all",
    )
    displacement: Vector | None = key(
        "Moves the held directions by this much. It is a load, so the load factor scales it."
    )
    case: Name | None = key("The load case of `displacement`. In the others, the nodes stay put.")
    preload: bool = key("Makes `displacement` a preload.", False)

    @model_validator(mode="after")
    def _moves_what_it_holds(self) -> Self:
        if self.displacement is None and (self.case or self.preload):
            raise ValueError("case and preload go with a displacement. Remove them")
        for axis, distance in zip("xyz", self.displacement or (), strict=False):
            if distance and self.fix and axis not in self.fix:
                raise ValueError(f'displacement moves along {axis}, so add "{axis}" to fix')
        _require_shared_preload(self)
        return self


class Spring(Table):
    where: Where = required("Boundary facets, or single nodes.")
    stiffness: _Stiffnesses | None = key("The total along each axis, spread evenly.")
    foundation: _Stiffnesses | None = key(
        "Instead: a Winkler foundation, as traction per displacement along each axis."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _require_one(self, "stiffness", "foundation")
        return self


class Load(Table):
    where: Where | None = key(
        "Boundary facets, or single nodes. For `gravity` and `temperature`, cells: all by default."
    )
    force: Vector | None = key("The total, spread evenly.")
    traction: Vector | None = key("Instead: force per area.")
    pressure: Number | None = key("Instead: force per area, against the surface.")
    moment: Vector | None = key("Instead, on a shell: the total moment, with no net force.")
    gravity: Vector | None = key("Instead: an acceleration, which acts on `material.density`.")
    temperature: Number | None = key("Instead: a rise, which acts on `material.expansion`.")
    function: Name | None = key("Instead: the name of a load or prestress of an extension.")
    case: Name | None = key("Loads of one name act together, apart from the others.")
    preload: bool = key("It acts in every load case, and the load factor does not scale it.", False)

    @property
    def is_on_surface(self) -> bool:
        return any(
            value is not None for value in (self.force, self.traction, self.pressure, self.moment)
        )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = "force", "traction", "pressure", "gravity", "temperature", "moment", "function"
        _require_one(self, *kinds)
        if self.is_on_surface and not self.where:
            raise MissingKey("where")
        if self.function and self.where:
            raise ValueError("a function chooses its own place. Remove where")
        _require_shared_preload(self)
        return self


class Region(Table):
    where: Where = required("Cells. Where regions overlap, the later one holds.")
    keep: Annotated[Literal["solid", "void"], AnyCase] | None = key("Whatever the design.")
    young: Positive | None = key("The region's own modulus.")
    thickness: Positive | None = key("A shell's own gauge there.")

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.keep or self.young or self.thickness):
            raise ValueError(
                'give keep = "solid" or "void", or the region\'s own young or thickness'
            )
        return self


class Probe(Table):
    name: Name = required("Its name in the summary.")
    where: Where = required("The nodes whose mean displacement is reported.")
