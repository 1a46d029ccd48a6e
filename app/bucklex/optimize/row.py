"""A row of the history: the results of one iteration's design."""

from bucklex.analysis.not_computed import computed
from bucklex.analysis.solution import Solution
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.jsonlike import JsonValue
from bucklex.optimize.progress import Progress
from bucklex.optimize.progress import Row as TypedRow
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import reported

type Row = JsonValue  # It gives way to progress.Row.


def row_of(stage: Stage, solution: Solution, settings: Settings, progress: Progress) -> TypedRow:
    """The row of the next iteration, with what the solution gives. The loop fills in the rest."""
    responses = responses_of(solution.model)

    def value(name: str) -> float | None:
        return reported(responses[name].value(solution))

    return {
        "stage": progress.stage,
        "iteration": progress.iteration + 1,
        "volume_fraction": computed(responses["volume"].value(solution)),
        "compliance": solution.compliance,
        "load_factor": value("buckling"),
        "max_stress": value("stress") if stage.max_stress else None,
        "objective": value(stage.goal),
        "responses": {name: value(name) for name in sorted(stage.responses - KEYED_RESPONSES)},
        "greyness": solution.design_model.greyness(solution.nominal_density),
        "beta": settings.beta if stage.method == "density" else None,
        "penalty": settings.penalties.stiffness,
        "load_factors": solution.modes.factors.tolist(),
        "cells": solution.model.cells.count,
        "modes": 0,
        "tracks": [],
        "macs": [],
        "feasible": 0,
        "change": 0.0,
        "coarsen": 1,
        "tangent_factorizations": 0,
        "seconds": 0.0,
    }
