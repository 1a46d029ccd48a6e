"""The case: everything that a user states about a problem."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import ValidationError, ValidationInfo, field_validator, model_validator

from bucklex.case.combinations import missing_table, refusals
from bucklex.case.material import Material
from bucklex.case.messages import explain
from bucklex.case.placed import Load, Probe, Region, Spring, Support
from bucklex.case.stage import Stage
from bucklex.case.tables import Buckling, Design, Mesh, Nonlinear, Output, Part, Periodic, Solver
from bucklex.case.values import Count, Name, OneOrMore, Table, key
from bucklex.errors import InputError

FORMAT = 1
UNNAMED_CASE = "default"


def case_of(action: Load | Support) -> str | None:
    """The name of its load case, or None for a preload."""
    return None if action.preload else action.case or UNNAMED_CASE


class CaseTables(Table):
    """The tables of a case. Apart from `Case`, as pydantic drops its context at an __init__."""

    format: Count = key("The version of this format.", FORMAT)
    title: str = key("Shown in the log, the pictures and the report.", "")
    needs: Annotated[tuple[Name, ...], OneOrMore] = key(
        "The functions of extensions without which the case is refused. A run records them here. "
        "Nothing is imported by it.",
        (),
    )
    mesh: Mesh
    material: Material
    support: Annotated[tuple[Support, ...], OneOrMore] = ()
    spring: Annotated[tuple[Spring, ...], OneOrMore] = ()
    load: Annotated[tuple[Load, ...], OneOrMore] = ()
    region: Annotated[tuple[Region, ...], OneOrMore] = ()
    probe: Annotated[tuple[Probe, ...], OneOrMore] = ()
    design: Design = Design()
    buckling: Buckling = Buckling()
    solver: Solver = Solver()
    nonlinear: Nonlinear | None = None
    periodic: Periodic | None = None
    optimize: Annotated[tuple[Stage, ...], OneOrMore] = ()
    part: Part = Part()
    output: Output = Output()

    @field_validator("nonlinear", mode="before")
    @classmethod
    def _switched(cls, table: Any) -> Any:
        """So that --set nonlinear=false gives the linear design of the same case."""
        return ({} if table else None) if isinstance(table, bool) else table

    @property
    def actions(self) -> list[Load | Support]:
        """All that loads the structure."""
        return [*self.load, *(s for s in self.support if any(s.displacement or ()))]

    @property
    def load_cases(self) -> list[str]:
        names = (action.case or UNNAMED_CASE for action in self.actions if not action.preload)
        return list(dict.fromkeys(names))

    @model_validator(mode="after")
    def _tables_agree(self, info: ValidationInfo) -> Self:
        if self.format > FORMAT:
            raise ValueError(f"format = {self.format} is from a later bucklex. Upgrade to read it")
        if not (info.context or {}).get("draft") and (missing := missing_table(self)):
            raise ValueError(missing)
        if refusal := next(refusals(self), None):
            raise ValueError(refusal)
        return self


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
