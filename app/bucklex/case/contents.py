"""The tables of a case, and what follows from them directly."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ValidationInfo, field_validator

from bucklex.case.tables.conditions import (
    Bolt,
    Load,
    Probe,
    Region,
    Rigid,
    Spring,
    Support,
    motion_of,
)
from bucklex.case.tables.material import Material, with_named_constants
from bucklex.case.tables.settings import (
    Buckling,
    Design,
    Mesh,
    Nonlinear,
    Output,
    Part,
    Periodic,
    Solver,
    Statics,
    Ultimate,
)
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.values import AnyCase, Count, Name, OneOrMore, Table, key

FORMAT = 2
UNNAMED_CASE = "default"


def case_of(action: Load | Support | Rigid) -> str | None:
    """The name of the action's load case, or None for a preload."""
    return None if action.preload else action.case or UNNAMED_CASE


def _capital(value: object) -> object:
    return value.strip().upper() if isinstance(value, str) else value


class Contents(Table):
    format: Count = key("The version of this format.", FORMAT)
    title: str = key("A title for the log, the pictures and the report.", "")
    needs: Annotated[tuple[Name, ...], OneOrMore] = key(
        "The names of the extensions' functions that the case needs. A run records them here, "
        "and is refused without them. This key imports no code.",
        (),
    )
    units: Annotated[Literal["mm", "m", "in"], AnyCase] | None = key(
        "The [system](materials.md#units) of every number in the case. Results are then shown with "
        "units, and implausible constants get a warning."
    )
    degrees: Annotated[Literal["K", "C", "F"], BeforeValidator(_capital)] | None = key(
        "The [degree](materials.md#degrees) of every temperature and `expansion`. A named "
        "material's expansion is converted to it.",
        shown="`K`, also with inches",
    )
    mesh: Mesh
    material: Material
    materials: dict[Name, Material] | None = None
    support: Annotated[tuple[Support, ...], OneOrMore] = ()
    bolt: Annotated[tuple[Bolt, ...], OneOrMore] = ()
    spring: Annotated[tuple[Spring, ...], OneOrMore] = ()
    rigid: Annotated[tuple[Rigid, ...], OneOrMore] = ()
    load: Annotated[tuple[Load, ...], OneOrMore] = ()
    region: Annotated[tuple[Region, ...], OneOrMore] = ()
    probe: Annotated[tuple[Probe, ...], OneOrMore] = ()
    statics: Statics = Statics()
    design: Design = Design()
    buckling: Buckling = Buckling()
    solver: Solver = Solver()
    nonlinear: Nonlinear | None = None
    ultimate: Ultimate = Ultimate()
    periodic: Periodic | None = None
    optimize: Annotated[tuple[Stage, ...], OneOrMore] = ()
    part: Part = Part()
    output: Output = Output()

    @field_validator("material", mode="before")
    @classmethod
    def _named(cls, table: object, info: ValidationInfo) -> object:
        return with_named_constants(table, info.data.get("units"), info.data.get("degrees"))

    @field_validator("materials", mode="before")
    @classmethod
    def _each_named(cls, tables: object, info: ValidationInfo) -> object:
        if not isinstance(tables, dict):
            return tables
        if "young" in tables or "name" in tables:
            raise ValueError("Did you mean material? A further one is a table [materials.NAME]")
        return {name: cls._named(table, info) for name, table in tables.items()} or None

    @field_validator("nonlinear", mode="before")
    @classmethod
    def _switched(cls, table: object) -> object:
        """Takes true or false, so that --set nonlinear=false gives the linear design of a case."""
        return ({} if table else None) if isinstance(table, bool) else table

    @property
    def used_materials(self) -> dict[str, Material]:
        """`[material]` and those that a region names, each by its key in messages."""
        others, named = self.materials or {}, {region.material for region in self.region}
        used = {f"materials.{name}": table for name, table in others.items() if name in named}
        return {"material": self.material} | used

    @property
    def plane(self) -> str | None:
        """The `plane` that any of the materials states, which holds for all."""
        return next(filter(None, (m.plane for m in self.used_materials.values())), None)

    @property
    def can_yield(self) -> bool:
        return any(material.yield_stress for material in self.used_materials.values())

    @property
    def is_real(self) -> bool:
        """Whether it describes a real part. If not, only the limits that it states are judged."""
        return bool(self.units or self.can_yield)

    def is_sheet(self, plane: object) -> bool:
        """Whether a 2D model with that `material.plane` may fold out of its plane."""
        thicknesses = [material.thickness for material in self.used_materials.values()]
        is_sized = any(thicknesses) or any(r.thickness for r in self.region) or self.is_real
        return is_sized and plane != "strain" and not self.periodic

    @property
    def waves(self) -> str | tuple[tuple[float, ...], ...]:
        """The Bloch waves to try. A long one can buckle far sooner than a mode of one cell."""
        table = self.periodic
        if table and "waves" in table.stated:
            return table.waves
        return "all" if table and (table.strain or table.stress) and self.buckling.modes else "cell"

    @property
    def min_ultimate_factor(self) -> float:
        """The multiple of its load that the part must carry. A unit cell has none to carry."""
        stated = self.optimize[-1].min_ultimate_factor if self.optimize else None
        return float(self.is_real and not self.periodic) if stated is None else stated

    @property
    def checks_ultimate(self) -> bool:
        check = self.ultimate.check
        is_raised = any(stage.objective == "ultimate" for stage in self.optimize)
        is_wanted = self.is_real or self.min_ultimate_factor or is_raised
        return bool(is_wanted) if check is None else check

    @property
    def limits_buckling(self) -> bool:
        """Whether its verdict depends on a mode that may have been missed."""
        return bool(self.min_ultimate_factor or any(s.min_load_factor for s in self.optimize))

    @property
    def actions(self) -> list[Load | Support | Rigid]:
        """The loads, and the supports and rigid bodies that move."""
        holders: list[Support | Rigid] = [*self.support, *self.rigid]
        return [*self.load, *(holder for holder in holders if any(motion_of(holder)))]

    @property
    def load_cases(self) -> list[str]:
        if self.periodic:  # Its mean strain or stress is its one load.
            return [UNNAMED_CASE]
        names = (action.case or UNNAMED_CASE for action in self.actions if not action.preload)
        return list(dict.fromkeys(names))
