"""A row of the history: the results of one iteration's design, as JSON values."""

from bucklex.analysis.solution import Solution
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.jsonlike import JsonValue
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import reported

type Row = JsonValue  # It gives way to progress.Row.


def row_of(stage: Stage, solution: Solution, settings: Settings) -> Row:
    """The columns that the solution alone gives."""
    responses = responses_of(solution.model)

    def value(name: str) -> float | None:
        return reported(responses[name].value(solution))

    return {
        "volume_fraction": value("volume"),
        "compliance": value("compliance"),
        "load_factor": value("buckling"),
        "max_stress": value("stress") if stage.max_stress else None,
        "objective": value(stage.goal),
        "responses": {name: value(name) for name in sorted(stage.responses - KEYED_RESPONSES)},
        "greyness": solution.design_model.greyness(solution.nominal_density),
        "beta": settings.beta if stage.method == "density" else None,
        "penalty": settings.penalties.stiffness,
        "modes": len(solution.modes),
        "cells": solution.model.cells.count,
    }
