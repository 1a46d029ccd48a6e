"""The tables that act on a selection: supports, bolts, springs, loads, regions and probes."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from bucklex.case.tables.axes import Axes
from bucklex.case.tables.point_table import AtPoints, PointTable
from bucklex.case.tables.values import (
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
from bucklex.case.tables.where import Near, Where

DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")  # In the order of a node's unknowns.
AROUND_AN_AXIS = ("radial", "tangential", "axial")
_Direction = Annotated[
    Literal["x", "y", "z", "rx", "ry", "rz", "radial", "tangential", "axial", "normal"], AnyCase
]
_Axis = Annotated[Literal["x", "y", "z", "rx", "ry", "rz"], AnyCase]
_ON_SURFACE = ("force", "traction", "pressure", "moment", "bearing")
_IN_MATERIAL = ("gravity", "body_force", "temperature", "temperatures")
LOAD_KINDS = (*_ON_SURFACE, "forces", *_IN_MATERIAL, "function")  # A load has one of these keys.
VECTORS = {  # By table, the keys that have a component for each axis.
    "load": ("force", "traction", "bearing", "at", "gravity", "body_force"),
    "support": ("displacement",),
    "spring": ("stiffness", "foundation"),
    "rigid": ("at", "displacement"),
}
_Moment = Annotated[tuple[Number, ...], Field(min_length=1, max_length=3), OneOrMore]
_Stiffnesses = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], PerAxis]


def _require_one(table: Table, *keys: str) -> None:
    if sum(getattr(table, name) is not None for name in keys) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys[:-1])} and {keys[-1]}")


def _require_no_case_for_a_preload(table: "Support | Rigid | Load") -> None:
    if table.preload and table.case:
        raise ValueError("a preload acts in every load case. Remove case")


def motion_of(table: "Support | Rigid") -> tuple[float, ...]:
    """What it prescribes in each of the six `DIRECTIONS`."""
    return (*(*(table.displacement or ()), 0, 0, 0)[:3], *(0, 0, 0, *(table.rotation or ()))[-3:])


def _require_held_where_moved(table: "Support | Rigid", held: tuple[str, ...]) -> None:
    if not (table.displacement or table.rotation) and (table.case or table.preload):
        raise ValueError("case and preload go with a displacement or a rotation. Remove them")
    for axis, value in zip(DIRECTIONS, motion_of(table), strict=True):
        if value and axis not in held:
            what = (
                f"rotation turns about {axis[1]}"
                if axis[1:]
                else f"displacement moves along {axis}"
            )
            raise ValueError(f'{what}, so add "{axis}" to fix')
    _require_no_case_for_a_preload(table)


class Support(Table):
    where: Where = required("The nodes that get the Dirichlet condition.")
    name: Name | None = key("The name of its reaction.", shown="`support-1` and so on")
    fix: Annotated[tuple[_Direction, ...], Field(min_length=1), OneOrMore] | None = key(
        'The directions held, such as `["x"]`. A shell also has the rotations `rx`, `ry` and `rz`. '
        "A bore or a cylinder has `radial`, `tangential` and `axial`, and any face `normal`.",
        shown="all",
    )
    symmetry: bool | None = key(
        "Makes the face a mirror plane, in place of `fix`. `false` says that rollers are meant."
    )
    displacement: Vector | None = key(
        "Moves the held directions by this much. It is a load, so the load factor scales it."
    )
    rotation: _Moment | None = key("Turns a shell's held rotations by this much, in radians.")
    case: Name | None = key("The load case of that motion. In the others, the nodes stay put.")
    preload: bool = key("Makes that motion a preload.", False)
    axes: Axes | None = key(
        "The directions that x, y and z mean in `fix`, `displacement` and `rotation`, in the form "
        "of `material.axes`."
    )
    only: Annotated[Literal["static", "buckling"], AnyCase] | None = key(
        "Holds only the state of stress, or only the buckling modes.", shown="both"
    )

    @model_validator(mode="after")
    def _moves_what_it_holds(self) -> Self:
        if self.symmetry and (self.fix or self.displacement):
            raise ValueError("symmetry chooses what is held. Remove fix and displacement")
        if self.symmetry and (self.rotation or self.axes or self.only):
            raise ValueError("a mirror plane takes no rotation, axes or only. Remove that")
        if self.axes and not set(self.fix or ()) <= set(DIRECTIONS):
            raise ValueError("with axes, fix names the first, second and third as x, y and z")
        if self.only == "buckling" and any(motion_of(self)):
            raise ValueError('only = "buckling" holds the modes, which it cannot move. Remove one')
        _require_held_where_moved(self, self.fix or DIRECTIONS)
        return self


class Bolt(Table):
    where: Where = required("The faces of one round bore. The flat face under its head may follow.")
    washer: Positive | None = key(
        "The outer diameter of the seat at each end of the bore.",
        shown="1.8 times the bore's, or that of a smaller flat face in `where`",
    )
    stiffness: Positive | None = key(
        "The total stiffness of the joint, which is the same in every direction.",
        shown="Young's modulus times the bore's diameter, or in 2D times the thickness",
    )
    name: Name | None = key("The name of its reaction.", shown="`bolt-1` and so on")


class Spring(Table):
    where: Where = required("Boundary facets, or single nodes.")
    stiffness: _Stiffnesses | None = key("The total along each axis, spread evenly.")
    foundation: _Stiffnesses | None = key(
        "A Winkler foundation in place of `stiffness`: the stiffness per unit area along each axis."
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _require_one(self, "stiffness", "foundation")
        return self


class Rigid(Table):
    where: Where = required("The nodes that move as one rigid body.")
    fix: Annotated[tuple[_Axis, ...], OneOrMore] | None = key(
        "The motions that are held: `x`, `y`, `z`, `rx`, `ry` and `rz`.", shown="none"
    )
    at: Vector | None = key("The point that `fix` holds.", shown="the mean of its nodes")
    displacement: Vector | None = key("Moves that point by this much, in the held directions.")
    rotation: _Moment | None = key(
        "Turns the body about that point by this much, in radians. In 2D it is one number."
    )
    case: Name | None = key("The load case of that motion. In the others, the point stays put.")
    preload: bool = key("Makes that motion a preload.", False)

    @model_validator(mode="after")
    def _moves_what_it_holds(self) -> Self:
        _require_held_where_moved(self, self.fix or ())
        return self


class Hydrostatic(Table):
    """The pressure max(0, gradient . (x - zero_at))."""

    gradient: Vector = required("The pressure gradient: the fluid's density times gravity.")
    zero_at: Vector = required("A point of the fluid's surface.")


_NUMBER = TypeAdapter[float](Number)


def _even_or_hydrostatic(value: object) -> float | Hydrostatic:
    is_table = isinstance(value, dict | Hydrostatic)
    return Hydrostatic.model_validate(value) if is_table else _NUMBER.validate_python(value)


_Pressure = Annotated[float | Hydrostatic, BeforeValidator(_even_or_hydrostatic)]


class Load(Table):
    where: Where | None = key(
        "A patch of the boundary, or single nodes. A `force` or `moment` may have cells inside. "
        "For `gravity`, `body_force` and `temperature`, cells: all by default."
    )
    force: Vector | None = key("A total force, which is spread evenly.")
    traction: Vector | None = key("A force per unit area.")
    at: Vector | None = key("A point at which `force` acts. Its moment is spread with it.")
    pressure: _Pressure | None = key(
        "A force per unit area against the surface. A hydrostatic one is a table, "
        "`{ gradient = [..], zero_at = [..] }`."
    )
    follow: bool | None = key(
        "Whether a pressure turns with the surface as that buckles or deflects.",
        shown="under `[nonlinear]`, and wherever that is conservative",
    )
    moment: _Moment | None = key("A total moment with no net force. In 2D it is one number.")
    bearing: Vector | None = key("The total force of a pin on the bore that is selected.")
    forces: AtPoints | None = key(
        "Forces at nodes: rows of a point and a force, or a CSV file of those. On a shell, three "
        "moments may follow."
    )
    body_force: Vector | None = key("A force per unit volume of material.")
    gravity: Vector | None = key("An acceleration, which acts on `material.density`.")
    temperature: Number | None = key("A rise in temperature, which acts on `material.expansion`.")
    temperatures: AtPoints | None = key(
        "A rise that varies: rows of a point and its rise, or a CSV file of those."
    )
    function: Name | None = key("The name of a load or prestress of an extension.")
    case: Name | None = key("Loads of one name act together, apart from the others.")
    preload: bool = key("It acts in every load case, and the load factor does not scale it.", False)

    @property
    def kind(self) -> str:
        return next(name for name in LOAD_KINDS if getattr(self, name) is not None)

    @property
    def is_on_surface(self) -> bool:
        return self.kind in _ON_SURFACE

    @property
    def is_fixed(self) -> bool:
        """Whether it is forces at nodes that no design changes."""
        return self.is_on_surface or self.kind == "forces"

    @property
    def is_in_material(self) -> bool:
        """Whether it acts wherever there is material, and so changes with the design."""
        return self.kind in _IN_MATERIAL

    @property
    def is_thermal(self) -> bool:
        return self.kind in ("temperature", "temperatures")

    @property
    def table_dimension(self) -> int | None:
        """How many coordinates the points of its rows have, if it has rows."""
        if self.forces:
            return min(self.forces.columns // 2, 3)
        return self.temperatures.columns - 1 if self.temperatures else None

    @property
    def follows_far(self) -> bool:
        """Whether it is a pressure that follows a large deflection, once the case is resolved.

        `follow` stays open for one that does so, but keeps its direction in the load factors.
        """
        return self.pressure is not None and self.follow is not False

    def instead(self, **keys: tuple[float, ...]) -> "Load":
        """Another force or moment in the place of this force."""
        return Load.model_validate({"where": self.where, **keys})

    @property
    def vector(self) -> tuple[float, ...] | None:
        """The load's value, if that has a direction."""
        return getattr(self, self.kind) if self.kind in VECTORS["load"] else None

    @property
    def is_even(self) -> bool:
        """Whether a load on a surface has the same traction, or pressure, all over it."""
        return not (
            self.at or self.moment or self.bearing or isinstance(self.pressure, Hydrostatic)
        )

    @property
    def size(self) -> tuple[float, ...]:
        """The numbers that scale the load. An extension's load has none."""
        value = getattr(self, self.kind)
        if isinstance(value, Hydrostatic):
            return value.gradient
        if isinstance(value, PointTable):
            columns = list(zip(*value.tolist(), strict=True))[self.table_dimension :]
            return tuple(max(column, key=abs) for column in columns)
        return (value,) if isinstance(value, float) else () if self.function else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _require_one(self, *LOAD_KINDS)
        if self.at and not self.force:
            raise ValueError("at goes with force. Remove it")
        if self.follow is not None and self.pressure is None:
            raise ValueError("follow goes with pressure. Remove it")
        if self.is_on_surface and not self.where:
            raise MissingKey("where")
        if self.table_dimension and self.where:
            raise ValueError(f"{self.kind} act at the points of their rows. Remove where")
        if self.forces and self.forces.columns not in (4, 6, 9):
            raise ValueError(
                "a row of forces has a point and a force: 4 numbers in 2D and 6 in 3D, or 9 with "
                f"a shell's moments. These have {self.forces.columns}"
            )
        if self.temperatures and self.temperatures.columns not in (3, 4):
            raise ValueError(
                "a row of temperatures has a point and a rise: 3 numbers in 2D and 4 in 3D. These "
                f"have {self.temperatures.columns}"
            )
        if self.function and self.where:
            raise ValueError("a function chooses its own place. Remove where")
        _require_no_case_for_a_preload(self)
        return self


class Region(Table):
    where: Where = required("The region's cells. Where regions overlap, the later one holds.")
    offset: Positive | None = key(
        "Takes the cells within this distance of faces, curves or points."
    )
    keep: Annotated[Literal["solid", "void"], AnyCase] | None = key(
        "Makes the cells passive: they stay solid or void, and are not optimized."
    )
    material: Name | None = key("The region's own material: the NAME of a `[materials.NAME]`.")
    axes: Axes | None = key("The region's own material axes, in the form of `material.axes`.")
    young: Positive | None = key("The region's own modulus.")
    thickness: Positive | None = key("The region's own thickness, in a shell or a 2D model.")

    @property
    def cells(self) -> Where:
        """The selection of the region's cells, with its offset."""
        if not self.offset:
            return self.where
        return tuple(Near.model_construct(**dict(p), offset=self.offset) for p in self.where)

    @property
    def changes_section(self) -> bool:
        return bool(self.material or self.axes or self.young or self.thickness)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.keep or self.changes_section):
            raise ValueError(
                'give keep = "solid" or "void", or the region\'s own material, axes, young or '
                "thickness"
            )
        return self


class Probe(Table):
    name: Name = required("The name of the probe in the summary.")
    where: Where = required("The nodes whose mean displacement is reported.")
