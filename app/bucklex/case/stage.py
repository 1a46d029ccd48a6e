"""The `[[optimize]]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bucklex.case.values import AnyCase, Count, Fraction, Number, Positive, Table, Whole


class Schedule(Table):
    """A parameter that rises from start to end, first after `after` iterations of its stage."""

    start: Positive
    end: Positive | None = None
    step: Positive | None = None
    factor: Annotated[Number, Field(gt=1)] | None = None
    every: Count = 25
    after: Whole | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.step and self.factor:
            raise ValueError("give step (added) or factor (multiplied), not both")
        if self.last < self.start:
            raise ValueError("end must not be below start")
        if self.last > self.start and not (self.step or self.factor):
            raise ValueError("say how it rises, with step (added) or factor (multiplied)")
        if self.end is None and (self.step or self.factor):
            raise ValueError("say where it stops rising, with end")
        return self

    @property
    def last(self) -> float:
        return self.start if self.end is None else self.end


def _constant_or_table(value: Any) -> Any:
    return value if isinstance(value, dict | Schedule) else {"start": value}


Continued = Annotated[Schedule, BeforeValidator(_constant_or_table)]

# The response that each limit bounds.
LIMITS = {
    "max_volume": "volume",
    "max_compliance": "compliance",
    "max_compliance_ratio": "compliance",
    "min_load_factor": "buckling",
}


class Stage(Table):
    method: Annotated[Literal["density"], AnyCase] = "density"
    objective: Annotated[Literal["compliance", "volume", "buckling"], AnyCase]
    max_volume: Fraction | None = None
    max_compliance: Positive | None = None
    max_compliance_ratio: Positive | None = None
    min_load_factor: Positive | None = None
    iterations: Count = 300
    tolerance: Annotated[Number, Field(ge=0, lt=1)] = 1e-3

    filter: Annotated[Literal["hat", "helmholtz"], AnyCase] = "hat"
    filter_radius: Positive | None = None
    filter_edges: Annotated[Literal["mirror", "void"], AnyCase] = "mirror"
    beta: Continued = Schedule(start=2, end=16, factor=2**0.5, every=20, after=60)
    eta: Annotated[Number, Field(gt=0, lt=1)] = 0.5
    preserve_volume: bool = False
    penalty: Continued | None = None
    stress_penalty: Continued | None = None
    ks: Continued = Schedule(start=12.5, end=100, factor=2, every=40, after=70)
    ks_scaled: bool = True
    aggregation: Annotated[Literal["ks", "bound"], AnyCase] = "ks"
    mode_gap: Annotated[Number, Field(ge=0, lt=0.5)] = 0.01

    optimizer: Annotated[Literal["mma", "oc"], AnyCase] = "mma"
    move: Fraction = 0.2
    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.85
    asymptote_shrink: Fraction = 0.7
    asymptote_grow: Annotated[Number, Field(ge=1, le=10)] = 1.2

    @property
    def limits(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in LIMITS if getattr(self, key) is not None}

    @property
    def responses(self) -> set[str]:
        return {self.objective, *(LIMITS[key] for key in self.limits)}

    @field_validator("penalty", "stress_penalty")
    @classmethod
    def _penalty_range(cls, schedule: Schedule | None) -> Schedule | None:
        if schedule and not 1 <= schedule.start <= schedule.last <= 20:
            raise ValueError("must be from 1 to 20")
        return schedule

    @model_validator(mode="after")
    def _has_a_trade_off(self) -> Self:
        if self.aggregation == "bound" and self.objective == "buckling":
            raise ValueError(
                'aggregation = "bound" serves min_load_factor, not the objective. Remove it'
            )
        others = [key for key, response in LIMITS.items() if response != self.objective]
        if not any(key in self.limits for key in others):
            raise ValueError(
                f'objective = "{self.objective}" needs a limit on something else. '
                f"Add one of {', '.join(others)}"
            )
        return self
