"""The `[[optimize]]` table."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bucklex.case.tables.limits import (
    DISPLACEMENT,
    ESTIMATE,
    KEYED_RESPONSES,
    RESPONSE_OF_LIMIT,
    ULTIMATE,
    Limit,
)
from bucklex.case.tables.manufacture import ManufacturingRule, Overhang, SenseOrAxis
from bucklex.case.tables.schedule import Continued, Schedule
from bucklex.case.tables.values import (
    AnyCase,
    Axis,
    Count,
    Fraction,
    MissingKey,
    Name,
    Number,
    OneOrMore,
    PerAxis,
    Positive,
    Table,
    Whole,
    key,
)
from bucklex.case.tables.where import AXES

_BelowOne = Annotated[Number, Field(ge=0, lt=1)]
_MOST_COARSENING = 16
_CUBIC = Schedule(start=3)


def _times_or_auto(value: object) -> int | str:
    text = str(value).strip().lower().removesuffix(".0")
    if text != "auto" and not (text.isdecimal() and 1 <= int(text) <= _MOST_COARSENING):
        raise ValueError(f'must be a whole number from 1 to {_MOST_COARSENING}, or "auto"')
    return text if text == "auto" else int(text)


_Coarsening = Annotated[int | Literal["auto"], BeforeValidator(_times_or_auto)]
_Widening = Annotated[Literal[1, 2, 4], BeforeValidator(_times_or_auto)]
_Objective = Annotated[Literal["compliance", "volume", "mass", "buckling", "ultimate"], AnyCase]

# The keys that only some methods have.
_FILTER = ("filter", "filter_radius", "filter_edges")
KEYS_OF_METHOD = {
    "density": (
        *_FILTER,
        *("min_size", "beta", "eta", "preserve_volume", "optimizer", "move", "momentum"),
        *("asymptote_shrink", "asymptote_grow", "overhang", "draw", "size_rule"),
        *("widen", "symmetry"),
    ),
    "beso": (*_FILTER, "evolution_rate", "max_addition"),
    "level-set": ("holes", "hole_radius", "cfl", "buckling_band", "volume_rate"),
}


class Stage(Table):
    method: Annotated[Literal["density", "beso", "level-set"], AnyCase] = key(
        "How the design is described and updated.", "density"
    )
    variable: Annotated[Literal["density", "thickness"], AnyCase] | None = key(
        "With `thickness`, the design of a shell is its thickness, up to the one given.",
        shown="`density`",
    )
    min_thickness: Positive | None = key(
        "The lower bound on that thickness.", shown="a tenth of the one given"
    )
    objective: _Objective | None = key(
        "Lowers the compliance, the volume or the mass, or raises the lowest load factor or the "
        "ultimate factor."
    )
    minimize: Name | None = key("An extension's response to minimize, in place of `objective`.")
    maximize: Name | None = key("An extension's response to maximize, in place of `objective`.")
    max_volume: Fraction | None = key("The largest volume fraction, passive regions included.")
    max_compliance: Positive | None = key("The largest compliance, summed over the load cases.")
    max_compliance_ratio: Positive | None = key(
        "The largest compliance, as a multiple of that of the stage's first design."
    )
    min_load_factor: Positive | None = key("The smallest buckling load factor, in every load case.")
    min_ultimate_factor: Annotated[Number, Field(ge=0)] | None = key(
        "In the last stage: the multiple of every load case that the imperfect part has to "
        "[carry](ultimate.md). 0 lifts the limit.",
        shown="1 if the case has `units` or a `yield_stress`",
    )
    max_stress: Positive | None = key("The largest von Mises stress, in every load case.")
    max_displacement: dict[str, Positive] | None = key(
        "The largest displacement of each probe that is named, in every load case."
    )
    max_mass: Positive | None = key(
        "The largest mass. It needs `material.density`, and lowers `max_volume` to match."
    )
    min_frequency: Positive | None = key(
        "The smallest natural frequency, in cycles per unit of time. It needs `material.density`."
    )
    at_most: dict[str, Number] | None = key(
        "Upper limits on further responses, such as an extension's, by name."
    )
    at_least: dict[str, Number] | None = key("Lower limits on further responses, by name.")
    iterations: Count = key("The most designs to analyse.", 300)
    tolerance: _BelowOne = key(
        "The stage ends early after ten feasible designs, at the final settings, whose objectives "
        "differ by less than this fraction. BESO compares the last five with the five before.",
        1e-3,
    )

    idealized: bool | None = key(
        "The stage sees a perfect, elastic structure that stays in its plane. It leaves the "
        "ultimate load and a sheet's folding to the part's check and its corrections.",
        shown="[false where they may govern](methods.md#what-a-stage-sees)",
    )
    advance: bool | None = key(
        "Whether the schedules skip ahead to their next rise once the design has settled.",
        shown="true for the density method, unless `beta` is given",
    )

    coarsen: _Coarsening | None = key(
        "The stage is analysed on cells that many times as long. `auto` goes from coarse to fine "
        "within the stage. It needs a box or voxels.",
        shown="`auto` on voxels, else 1",
    )

    mirror: Annotated[tuple[Axis, ...], OneOrMore] | None = key(
        "The axes to flip: the design is symmetric about the middle of each. The analysis is not."
    )
    symmetry: Annotated[tuple[Axis, ...], OneOrMore] | None = key(
        "As `mirror`, but only to help the optimizer, so the part is not held to it.",
        shown="the axes about which a problem on a box is symmetric, if the stage has a `widen`",
    )
    extrude: Axis | None = key("The design does not vary along this axis.")
    penalty: Continued = key(
        "The SIMP exponent in the stiffness.", _CUBIC, shown="that of `[design]`; 1 for a level set"
    )
    stress_penalty: Continued = key(
        "The SIMP exponent in the geometric stiffness.", _CUBIC, shown="as for `penalty`"
    )
    ks: Continued = key(
        "The sharpness of the Kreisselmeier-Steinhauser (KS) aggregate of the load factors.",
        Schedule(start=12.5, end=100, factor=2, every=40, after=70),
    )
    ks_scaled: bool = key(
        "With false, `ks` applies to 1/factor itself, so it depends on the size of the load.", True
    )
    aggregation: Annotated[Literal["ks", "bound"], AnyCase] = key(
        "With `bound`, `min_load_factor` is a constraint for each mode.",
        "ks",
        shown="`ks`; `bound` for a level set",
    )
    mode_gap: Annotated[Number, Field(ge=0, lt=0.5)] = key(
        "With `bound`, each mode's limit is this fraction above the one before.",
        0.01,
        shown="0.01; 0 for a level set",
    )
    stress_norm: Continued = key(
        "The exponent of the norm that aggregates the stresses.",
        Schedule(start=10, end=40, factor=2, every=40, after=60),
    )

    filter: Annotated[Literal["hat", "helmholtz"], AnyCase] = key(
        "The kind of density filter.", "hat"
    )
    filter_radius: Positive | None = key(
        "The radius of the density filter, as a length. It sets the size of the smallest features.",
        shown="`min_size`, the last stage's, or 2.5 cells; 4 with `max_stress` and a `widen` in 2D",
    )
    filter_edges: Annotated[Literal["mirror", "void"], AnyCase] = key(
        "For the hat filter on a box, `void` pads the domain with void, except behind supports "
        "and loads.",
        "mirror",
        shown="`mirror`; `void` with `min_size`",
    )
    widen: _Widening | None = key(
        "The filter starts as wide as for cells that many times as long, and narrows in steps. "
        '`coarsen = "auto"` follows it.',
        shown="[up to 4](methods.md#what-the-run-chooses), unless `beta` or a filter is given",
    )
    min_size: Positive | None = key("The minimum thickness of a member, as a length.")
    size_rule: Annotated[Literal["erosion", "opening"], AnyCase] = key(
        "With `min_size`, the analysis takes the whole design eroded by that size, or else the "
        "members that are thick enough, as they are.",
        "erosion",
        shown="`opening` for the least volume or mass, or else `erosion`",
    )
    overhang: Overhang | None = key("The [rule](#an-overhang) for printing without supports.")
    draw: SenseOrAxis | None = key(
        "No undercut for a mould or a mill from that side. Without a sign, the mould is parted in "
        "the middle."
    )
    beta: Continued = key(
        "The sharpness of the Heaviside projection.",
        Schedule(start=2, end=16, factor=2**0.5, every=20, after=60),
        shown="the [default course](methods.md#what-the-run-chooses), or else from 2 to 16",
    )
    eta: Annotated[Number, Field(gt=0, lt=1)] = key("The threshold of that projection.", 0.5)
    preserve_volume: bool = key("Moves the threshold so that it keeps the volume.", False)
    optimizer: Annotated[Literal["mma", "oc"], AnyCase] = key(
        "`oc` is the one-constraint update of the 2021 paper.", "mma"
    )
    move: Fraction = key("The largest change of a variable in a step.", 0.2)
    momentum: _BelowOne = key(
        "The fraction of the last step that MMA carries on.", 0.85, shown="0.85; 0 for a thickness"
    )
    asymptote_shrink: Fraction = key("The factor on the asymptotes' distance after a turn.", 0.7)
    asymptote_grow: Annotated[Number, Field(ge=1, le=10)] = key(
        "The factor on that distance while a variable keeps its direction.", 1.2
    )

    evolution_rate: Annotated[Number, Field(gt=0, le=0.5)] = key(
        "The fraction of the material removed in a step.", 0.02
    )
    max_addition: Fraction = key("The fraction of the domain that a step may turn solid.", 0.01)

    holes: Annotated[tuple[Whole, ...], PerAxis] | None = key(
        "The starting holes along each axis. With 0 for one axis, they run through along it.",
        shown="three across the height, unless there is a design to start from",
    )
    hole_radius: Positive | None = key(
        "The radius of the starting holes.", shown="0.3 of their spacing"
    )
    cfl: Annotated[Number, Field(gt=0, le=0.7)] = key(
        "The furthest that the boundary moves in a step, in cells.", 0.5
    )
    volume_rate: Fraction | None = key(
        "The largest fraction of the material that a step removes on the way to `max_volume`.",
        shown="0.01, or 3 / `iterations` if that is more; 1 for under 100 iterations",
    )
    buckling_band: _BelowOne = key(
        "A load factor within this fraction above its limit is not allowed to fall.", 0.2
    )

    @property
    def radius_key(self) -> str:
        """The key that sets the filter's radius, for a message."""
        return "min_size" if self.min_size == self.filter_radius else "filter_radius"

    @property
    def mirrors(self) -> set[str]:
        return {*(self.mirror or ()), *(self.symmetry or ())}

    @property
    def goal(self) -> str:
        """The response that is the objective."""
        if self.objective == "ultimate":
            return ESTIMATE
        return self.objective or self.minimize or self.maximize or ""

    @property
    def maximizes(self) -> bool:
        return bool(self.maximize) or self.objective in ("buckling", "ultimate")

    @property
    def rule(self) -> ManufacturingRule | None:
        if self.overhang:
            return ManufacturingRule.along("overhang", self.overhang.direction)
        return ManufacturingRule.along("draw", self.draw) if self.draw else None

    @property
    def limits(self) -> list[Limit]:
        given = (
            (name, response, getattr(self, name)) for name, response in RESPONSE_OF_LIMIT.items()
        )
        limits = [Limit(*entry, entry[0].startswith("max")) for entry in given if entry[2]]
        for probe, value in (self.max_displacement or {}).items():
            limits.append(Limit(f"max_displacement.{probe}", DISPLACEMENT + probe, value, True))
        for table in ("at_most", "at_least"):
            named = (getattr(self, table) or {}).items()
            limits += [Limit(f"{table}.{n}", n, value, table == "at_most") for n, value in named]
        return limits

    @property
    def aims(self) -> list[Limit]:
        """The limits, and the ultimate factor if the stage estimates it."""
        if self.idealized or not self.min_ultimate_factor or self.goal == ESTIMATE:
            return self.limits
        return [*self.limits, Limit(ULTIMATE, ESTIMATE, self.min_ultimate_factor, False)]

    @property
    def constraints(self) -> list[Limit]:
        """The aims that the optimizer sees. In a resolved case, `max_volume` holds `max_mass`."""
        return [limit for limit in self.aims if limit.key != "max_mass"]

    @property
    def responses(self) -> set[str]:
        return {self.goal, *(limit.response for limit in self.aims)}

    @property
    def follows_modes(self) -> bool:
        return bool(self.responses & {"buckling", ESTIMATE})

    @property
    def like_the_goal(self) -> set[str]:
        """The responses whose limits do not hold the objective back."""
        return {"volume", "mass"} if self.is_lightest else {self.goal}

    @property
    def is_lightest(self) -> bool:
        return self.objective in ("volume", "mass")

    @field_validator("penalty", "stress_penalty")
    @classmethod
    def _penalty_range(cls, schedule: Schedule) -> Schedule:
        if not 1 <= schedule.start <= schedule.last <= 20:
            raise ValueError("must be from 1 to 20")
        return schedule

    @field_validator("stress_norm")
    @classmethod
    def _norm_range(cls, schedule: Schedule) -> Schedule:
        if not 2 <= schedule.start <= schedule.last <= 1000:
            raise ValueError("must be from 2 to 1000")
        return schedule

    @field_validator("at_most", "at_least")
    @classmethod
    def _gives_a_scale(cls, limits: dict[str, float] | None) -> dict[str, float] | None:
        if 0 in (limits or {}).values():
            raise ValueError("a limit of 0 gives no scale. Add a constant to the response")
        return limits

    @model_validator(mode="after")
    def _has_one_objective(self) -> Self:
        if not self.goal:
            raise MissingKey("objective")
        if sum(name is not None for name in (self.objective, self.minimize, self.maximize)) != 1:
            raise ValueError("give only one of objective, minimize and maximize")
        named = {self.minimize, self.maximize, *(self.at_most or ()), *(self.at_least or ())}
        if ours := sorted((KEYED_RESPONSES | {ESTIMATE}) & named):
            raise ValueError(f"{ours[0]} is no response of an extension. Use objective or a limit")
        if self.aggregation == "bound" and self.objective in ("buckling", "ultimate"):
            raise ValueError(
                'aggregation = "bound" serves min_load_factor, not the objective. Remove it'
            )
        return self

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        for method, names in KEYS_OF_METHOD.items():
            for name in names:
                is_set = getattr(self, name) != type(self).model_fields[name].default
                if is_set and name not in KEYS_OF_METHOD[self.method]:
                    raise ValueError(f'{name} goes with method = "{method}". Remove it')
        only_volume = {limit.key for limit in self.limits} <= {"max_volume", "max_mass"}
        if self.method == "beso" and not (self.objective in ("compliance", None) and only_volume):
            raise ValueError(
                'method = "beso" offers objective = "compliance", minimize or maximize, with '
                'max_volume or max_mass alone. For others, use "density" or "level-set"'
            )
        if self.min_size and (self.preserve_volume or self.eta != 0.5 or self.filter != "hat"):
            raise ValueError("min_size sets the projection. Remove eta, filter and preserve_volume")
        if self.min_size and (self.widen or 1) > 1:
            raise ValueError("min_size sets the filter's width. Remove widen")
        if self.min_size and (self.filter_radius or self.min_size) < self.min_size:
            raise ValueError("filter_radius must be at least min_size. Raise or remove it")
        if self.min_thickness and self.variable != "thickness":
            raise ValueError('min_thickness goes with variable = "thickness". Remove it')
        if self.variable == "thickness" and (
            self.method != "density" or self.min_size or self.preserve_volume
        ):
            raise ValueError(
                'variable = "thickness" takes no other method, no min_size and no '
                "preserve_volume. Remove it"
            )
        if self.overhang and self.draw:
            raise ValueError("overhang is for printing, and draw for moulding. Remove one")
        if (rule := self.rule) and rule.sign and AXES[rule.axis] in self.mirrors:
            raise ValueError(f"{rule.key} tells up from down, and mirror flips that. Remove one")
        if self.holes and self.holes.count(0) > len(self.holes) - 2:
            raise ValueError("holes needs at least one along each of two axes")
        return self
