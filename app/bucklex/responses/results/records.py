"""The results of an analysed body, as frozen records whose fields are the summary's keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Annotated, NamedTuple

from bucklex.analysis.records import Reaction


class WrittenWith(NamedTuple):
    """Marks a key that a file has only if that field, by default the marked one, has a value."""

    name: str | None = None


IF_ANY = WrittenWith()


@dataclass(frozen=True)
class Verdict:
    """One limit, judged. With no value, it is met if nothing buckles, and otherwise missed."""

    key: str
    limit: float
    value: float | None
    met: bool


@dataclass(frozen=True, kw_only=True)
class LoadCaseMetrics:
    """The figures that each load case has. A probe without material has no displacement."""

    compliance: float | None = None
    load_factors: Sequence[float] = ()
    certified: bool = False
    probes: Mapping[str, Sequence[float] | None] = field(default_factory=dict)
    max_stress: float | None = None
    reactions: Annotated[Mapping[str, Reaction], IF_ANY] = field(default_factory=dict)
    imbalance: Annotated[float | None, WrittenWith("reactions")] = None

    @property
    def lowest_factor(self) -> float:
        return min(self.load_factors, default=inf)


@dataclass(frozen=True, kw_only=True)
class OutOfPlane:
    """The buckling of a sheet out of its plane, or the reason why it has no load factors."""

    load_factors: Sequence[float] = ()
    certified: bool = False
    unchecked: Annotated[str | None, IF_ANY] = None
    collapse: Annotated[str | None, IF_ANY] = None


@dataclass(frozen=True, kw_only=True)
class Ultimate:
    """The worst path of the imperfect body. A body that carries nothing has a `cause`."""

    load_factor: float
    is_lower_bound: bool
    first_yield: float | None = None
    fails_by: str | None
    load_case: str
    imperfection: float
    at: Sequence[float] | None = None
    modes: Sequence[int] = ()
    out_of_plane: bool = False
    linear_load_factor: float | None = None
    cells: int | None = None
    force: float | None = None
    cause: Annotated[str | None, IF_ANY] = None


@dataclass(frozen=True, kw_only=True)
class Metrics(LoadCaseMetrics):
    """The figures of a design or a part over all load cases, and the verdict on its limits."""

    feasible: bool = False
    limits: Sequence[Verdict] = ()
    unchecked: Annotated[Mapping[str, str], IF_ANY] = field(default_factory=dict)  # Why, by limit.
    collapse: Annotated[str | None, IF_ANY] = None
    volume_fraction: float | None = None
    mass: Annotated[float | None, IF_ANY] = None
    responses: Mapping[str, float | None] = field(default_factory=dict)
    cases: Annotated[Mapping[str, LoadCaseMetrics], IF_ANY] = field(default_factory=dict)
    max_stress_case: Annotated[str | None, WrittenWith("cases")] = None
    max_stress_at: Annotated[Sequence[float] | None, IF_ANY] = None
    max_stress_singular: Annotated[str | None, WrittenWith("max_stress_at")] = None
    max_regular_stress: Annotated[float | None, WrittenWith("max_stress_at")] = None
    singular_stress: Annotated[float | None, IF_ANY] = None  # A part's, which is not judged.
    max_stress_by_material: Annotated[Mapping[str, float], IF_ANY] = field(default_factory=dict)
    buckling_stress: Annotated[float | None, IF_ANY] = None
    reversed_load_factors: Annotated[Mapping[str, float], IF_ANY] = field(default_factory=dict)
    out_of_plane: Annotated[OutOfPlane | None, IF_ANY] = None
    ultimate: Ultimate | None = None
    ultimate_unchecked: Annotated[str | None, IF_ANY] = None

    @property
    def lowest_out_of_plane(self) -> float:
        return min(self.out_of_plane.load_factors, default=inf) if self.out_of_plane else inf

    def verdict_on(self, key: str) -> Verdict | None:
        return next((verdict for verdict in self.limits if verdict.key == key), None)


@dataclass(frozen=True)
class LowestMode:
    local: bool
    at: Sequence[float]


@dataclass(frozen=True)
class BrokenRule:
    broken_share: float  # The fraction of the surface.


@dataclass(frozen=True, kw_only=True)
class PartMetrics(Metrics):
    """The figures of a part, from its analysis on a fitted mesh."""

    volume_fraction: float
    bodies: int
    cells: int
    dofs: Annotated[int | None, IF_ANY] = None
    notes: Sequence[str] = ()
    lowest_mode: Annotated[LowestMode | None, IF_ANY] = None
    thinnest_wall: float | None = None
    thinnest_wall_at: Sequence[float] | None = None
    cavities: Annotated[int | None, IF_ANY] = None
    overhang: Annotated[BrokenRule | None, IF_ANY] = None
    draw: Annotated[BrokenRule | None, IF_ANY] = None
    cell_size: float | None = None
    corrections: int = 0
    shape_iterations: int = 0
    cause: Annotated[str | None, IF_ANY] = None
