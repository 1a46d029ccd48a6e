"""The case: everything that a user states about a problem."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from bucklex.case.messages import explain
from bucklex.case.stage import Stage
from bucklex.case.values import (
    AnyCase,
    Count,
    FilePath,
    Number,
    OneOrMore,
    PerAxis,
    Positive,
    Table,
    Vector,
    Whole,
    is_number_text,
    resolve_path,
)
from bucklex.case.where import Where
from bucklex.errors import InputError

FORMAT = 1
MAX_CELLS = 200_000_000
MAX_MODES = 1000
LINEAR_SOLVER_OF = {"shift-invert": "direct", "multilevel": "multigrid"}


class Mesh(Table):
    size: Annotated[tuple[Positive, ...], PerAxis] | None = None
    cells: Annotated[tuple[Count, ...], PerAxis] | None = None
    file: FilePath | None = None
    cell_size: Positive | None = None
    unit: Annotated[Literal["um", "mm", "cm", "m", "in", "ft"], AnyCase] | None = None
    element: Annotated[Literal["linear", "incompatible", "quadratic"], AnyCase] = "linear"

    @model_validator(mode="after")
    def _box_or_file(self) -> Self:
        if self.file and (self.size or self.cells):
            raise ValueError("give a file, or size and cells for a box, not both")
        if not self.file and not (self.size and self.cells):
            raise ValueError("give size and cells for a box, or a file")
        if not self.file and (self.cell_size or self.unit):
            raise ValueError("cell_size and unit go with a file. Remove them from a box")
        if len(self.size or ()) != len(self.cells or ()):
            raise ValueError("size and cells must have the same length: two in 2D, three in 3D")
        return self


class Material(Table):
    young: Positive
    poisson: Annotated[Number, Field(gt=-1, lt=0.5)]
    thickness: Positive | None = None
    plane: Annotated[Literal["stress", "strain"], AnyCase] | None = None


class Support(Table):
    where: Where
    fix: (
        Annotated[
            tuple[Annotated[Literal["x", "y", "z"], AnyCase], ...], Field(min_length=1), OneOrMore
        ]
        | None
    ) = None


class Load(Table):
    where: Where
    force: Vector | None = None
    traction: Vector | None = None
    pressure: Number | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(value is not None for value in (self.force, self.traction, self.pressure)) != 1:
            raise ValueError("give exactly one of force, traction and pressure")
        return self


class Region(Table):
    where: Where
    keep: Annotated[Literal["solid", "void"], AnyCase] | None = None
    young: Positive | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.keep is None and self.young is None:
            raise ValueError('give keep = "solid" or "void", or the region\'s own young')
        return self


class Probe(Table):
    name: Annotated[str, Field(min_length=1)]
    where: Where


def _initial_design(value: Any, info: ValidationInfo) -> float | Path:
    if isinstance(value, str | Path) and not is_number_text(value):
        return resolve_path(value, info)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a density, a run folder or a .npy file")
    if not 0 < float(min(value, 2) if isinstance(value, int) else value) <= 1:
        raise ValueError("a uniform density must be above 0 and at most 1")
    return float(value)


_Initial = Annotated[
    float | Path,
    PlainValidator(_initial_design),
    PlainSerializer(lambda value: str(value) if isinstance(value, Path) else value),
]


class Design(Table):
    initial: _Initial | None = None
    penalty: Annotated[Number, Field(ge=1, le=20)] = 3.0
    stress_penalty: Annotated[Number, Field(ge=1, le=20)] | None = None
    void_stiffness: Annotated[Number, Field(gt=0, lt=1)] = 1e-6


class Buckling(Table):
    modes: Annotated[Whole, Field(le=MAX_MODES)] = 6
    max_modes: Annotated[Whole, Field(le=MAX_MODES)] | None = None
    solver: Annotated[Literal["auto", "shift-invert", "block", "multilevel"], AnyCase] = "auto"

    @model_validator(mode="after")
    def _room_to_grow(self) -> Self:
        if self.max_modes is not None and self.max_modes < self.modes:
            raise ValueError(f"max_modes must be at least modes, which is {self.modes}")
        return self


class Solver(Table):
    linear: Annotated[Literal["auto", "direct", "multigrid"], AnyCase] = "auto"
    levels: Annotated[Count, Field(ge=2, le=12)] | None = None


class Output(Table):
    checkpoint_every: Count = 10
    pictures: bool = True


class CaseTables(Table):
    """The tables of a case. Apart from `Case`, as pydantic drops its context at an __init__."""

    format: Count = FORMAT
    title: str = ""
    mesh: Mesh
    material: Material
    support: Annotated[tuple[Support, ...], OneOrMore] = ()
    load: Annotated[tuple[Load, ...], OneOrMore] = ()
    region: Annotated[tuple[Region, ...], OneOrMore] = ()
    probe: Annotated[tuple[Probe, ...], OneOrMore] = ()
    design: Design = Design()
    buckling: Buckling = Buckling()
    solver: Solver = Solver()
    optimize: Annotated[tuple[Stage, ...], OneOrMore] = ()
    output: Output = Output()

    @model_validator(mode="after")
    def _tables_agree(self, info: ValidationInfo) -> Self:
        if self.format > FORMAT:
            raise ValueError(f"format = {self.format} is from a later bucklex. Upgrade to read it")
        if not (info.context or {}).get("draft") and (missing := missing_table(self)):
            raise ValueError(missing)
        needed = LINEAR_SOLVER_OF.get(self.buckling.solver, self.solver.linear)
        if self.solver.linear not in ("auto", needed):
            raise ValueError(
                f'buckling.solver = "{self.buckling.solver}" needs solver.linear = "{needed}". '
                "Remove one of the two"
            )
        if self.buckling.solver == "multilevel" and self.mesh.file:
            raise ValueError(
                'buckling.solver = "multilevel" needs a box. Use "block" on a mesh file'
            )
        names = [probe.name for probe in self.probe]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two probes have the name {name!r}. Rename one")
        if not self.buckling.modes and any("buckling" in s.responses for s in self.optimize):
            raise ValueError("buckling.modes is 0, but a stage needs load factors. Raise it")
        return self


def missing_table(case: CaseTables) -> str | None:
    if not case.load:
        return "there is no load. Add a [[load]] with where and force"
    return None if case.support else "there is no support. Add a [[support]] with where"


class Case(CaseTables):
    """A problem to analyse or optimize. Its keywords are the tables of a case file, as dicts."""

    def __init__(self, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error).text) from None

    @classmethod
    def from_tables(cls, tables: dict[str, Any], folder: Path, draft: bool = False) -> "Case":
        """Raises pydantic's own error, which the reader turns into a line number.

        A draft may lack loads and supports.
        """
        checked = CaseTables.model_validate(tables, context={"folder": folder, "draft": draft})
        return cls.model_construct(**dict(checked))
