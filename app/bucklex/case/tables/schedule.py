"""A parameter that rises in the course of a stage."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from bucklex.case.tables.values import Count, Number, Positive, Table, Whole, key, required


class Schedule(Table):
    """A parameter that rises from start to end, first after `after` iterations of its stage."""

    start: Positive = required("The first value.")
    end: Positive | None = key("The last value.", shown="`start`")
    step: Positive | None = key("What each rise adds.")
    factor: Annotated[Number, Field(gt=1)] | None = key(
        "What each rise multiplies by, in place of `step`."
    )
    every: Count = key("Iterations between rises.", 25)
    after: Whole | None = key("Iterations before the first rise.", shown="`every`")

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


def _constant_or_table(value: object) -> object:
    return value if isinstance(value, dict | Schedule) else {"start": value}


Continued = Annotated[
    Schedule, BeforeValidator(_constant_or_table, json_schema_input_type=float | Schedule)
]
