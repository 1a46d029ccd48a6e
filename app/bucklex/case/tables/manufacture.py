"""The keys that say how a design is to be made."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from bucklex.case.tables.values import AnyCase, Number, Table, key, required
from bucklex.case.tables.where import AXES

Sense = Annotated[Literal["+x", "-x", "+y", "-y", "+z", "-z"], AnyCase]
SenseOrAxis = Annotated[Literal["+x", "-x", "+y", "-y", "+z", "-z", "x", "y", "z"], AnyCase]


class Overhang(Table):
    """The design can be printed without supports, from a plate at the domain's lowest face."""

    direction: Sense = required("The way that the print grows.")
    angle: Annotated[Number, Field(ge=30, le=60)] = key(
        "The least slope of a face that looks down, in degrees from the plate.", 45
    )


class ManufacturingRule(NamedTuple):
    key: str
    axis: int
    sign: int  # 0 for a mould that is parted in the middle.

    @classmethod
    def along(cls, key: str, direction: str) -> "ManufacturingRule":
        return cls(key, AXES.index(direction[-1]), {"+": 1, "-": -1}.get(direction[0], 0))
