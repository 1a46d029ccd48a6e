"""A model's conditions as the case states them, before they are applied to a mesh."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bucklex.case.combinations import limited_probes
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import Load, Probe, Region, Rigid, Spring, Support


@dataclass(frozen=True)
class Conditions:
    """The tables that are present on a mesh, under the names that they have in a case.

    A derived mesh has every support and every load, but it may lack some of the others.
    """

    support: tuple[Support, ...] = ()
    spring: tuple[Spring, ...] = ()
    rigid: tuple[Rigid, ...] = ()
    load: tuple[Load, ...] = ()
    probe: tuple[Probe, ...] = ()
    region: tuple[Region, ...] = ()
    watched: tuple[str, ...] = ()  # The probes that have a limit, and so need material.
    inertia_relief: bool = False

    @classmethod
    def of(cls, case: Case) -> "Conditions":
        tables = case.support, case.spring, case.rigid, case.load, case.probe, case.region
        return cls(*tables, tuple(limited_probes(case)), case.statics.inertia_relief)


def keyed[T](name: str, tables: Iterable[T]) -> Iterator[tuple[str, T]]:
    """Pairs each table with the key that names it in messages."""
    return ((f"{name}[{number}]", table) for number, table in enumerate(tables, start=1))
