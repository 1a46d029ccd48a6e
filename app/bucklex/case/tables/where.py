"""The `where` key: a union of groups, coordinate ranges, balls and cylinders."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from bucklex.case.tables.values import Number, OneOrMore, Positive, Table, Vector, key, required

AXES = ("x", "y", "z")
_Range = Annotated[tuple[Number, ...], Field(min_length=1, max_length=2), OneOrMore]


class Cylinder(Table):
    start: Vector = Field(alias="from", description="One end of the cylinder's axis.")
    to: Vector = required("The other end of that axis.")
    radius: Positive = required("The radius of the cylinder.")

    @property
    def ends(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self.start, self.to

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.start == self.to:
            raise ValueError("from and to are the two ends of its axis. Move them apart")
        return self


class Selector(Table):
    """One entry of a `where`: a group, ranges of coordinates, a ball or a cylinder."""

    group: str | None = key("A group of a mesh file. A bare name or number means the same.")
    x: _Range | None = key("A value of x, or a `[low, high]` range.")
    y: _Range | None = key("A value or a range of y.")
    z: _Range | None = key("A value or a range of z.")
    center: Vector | None = key("The centre of a disc or ball.")
    radius: Positive | None = key("The radius of that disc or ball.")

    cylinder: Cylinder | None = key(
        "`{ from = [..], to = [..], radius = .. }`: what is in or on it."
    )

    @property
    def ranges(self) -> dict[int, tuple[float, ...]]:
        """The value, or the low and high values, of each axis that is named."""
        return {axis: span for axis, span in enumerate((self.x, self.y, self.z)) if span}

    @field_validator(*AXES)
    @classmethod
    def _ascending(cls, span: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if span and span[0] > span[-1]:
            raise ValueError(f"a range is [low, high]. Write [{span[-1]:g}, {span[0]:g}]")
        return span

    @field_serializer(*AXES)
    def _bare_value(self, span: tuple[float, ...] | None) -> object:
        return span[0] if span and len(span) == 1 else span

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.center is None) != (self.radius is None):
            raise ValueError("center and radius go together")
        if sum(map(bool, (self.group is not None, self.ranges, self.center, self.cylinder))) != 1:
            raise ValueError(
                "give a group, or coordinates such as { x = 0 }, or { center = [..], radius = .. }"
                ", or a cylinder"
            )
        return self


class Near(Selector):
    """Everything within a distance of what a selector selects."""

    offset: float


def _group_or_table(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str | int) and not isinstance(value, bool):
        return {"group": str(value).strip()}
    return value


Where = Annotated[
    tuple[Annotated[Selector, BeforeValidator(_group_or_table)], ...],
    Field(min_length=1),
    OneOrMore,
]
