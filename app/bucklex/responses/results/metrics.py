"""The metrics of an analysed design, such as its compliance, as the JSON values of a summary."""

from collections.abc import Sequence

import numpy as np

from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.solution import Solution
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.optimize.row import Row
from bucklex.responses.registry import BUILT_IN, added_by, responses_of
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE, Verdict, reported
from bucklex.solvers.pencil import Modes


def analysed_metrics(solution: Solution) -> Json:
    model, buckling, responses = (
        solution.model,
        solution.buckling,
        responses_of(solution.model),
    )
    by_case: Sequence[Modes] = [solution.modes] * len(solution.load_cases)
    if buckling is not NOT_COMPUTED:
        by_case = buckling.by_case
    cases = {
        case.name: {"compliance": case.compliance, "probes": _probes(model, case.displacement)}
        | _buckling(modes)
        for case, modes in zip(solution.load_cases, by_case, strict=True)
    }
    in_stages = {name for stage in model.case.optimize for name in stage.responses}
    further = [*added_by(model.terms), *sorted(in_stages - KEYED_RESPONSES)]
    metrics = next(iter(cases.values())) | _buckling(solution.modes)
    metrics |= {
        "volume_fraction": responses["volume"].value(solution),
        "compliance": solution.compliance,
        "max_stress": reported(responses["stress"].value(solution)),
        "responses": {n: reported(responses[n].value(solution)) for n in dict.fromkeys(further)},
    }
    if model.material.density:
        metrics["mass"] = BUILT_IN["mass"].value(solution)
    return metrics | ({"cases": cases} if any(a.case for a in model.case.actions) else {})


def _buckling(modes: Modes) -> Json:
    return {"load_factors": modes.factors.tolist(), "certified": modes.certified}


def _probes(model: Model, u: np.ndarray) -> dict[str, list[float]]:
    return {name: model.probed(name, u).tolist() for name in model.probes}


def judgement(verdicts: list[Verdict]) -> Json:
    return {"feasible": all(v.met for v in verdicts), "limits": [v._asdict() for v in verdicts]}


def with_local_buckling(verdicts: list[Verdict], summary: Json) -> list[Verdict]:
    """In a cellular material, min_load_factor holds for the single cells too."""
    local = (summary.get("local_buckling") or {}).get("load_factor") or np.inf
    return [
        v._replace(value=local, met=local >= v.limit * (1 - FEASIBILITY_TOLERANCE))
        if v.key == "min_load_factor" and local < (v.value or np.inf)
        else v
        for v in verdicts
    ]


def first_compliance_of(summary: Json) -> float:
    """What max_compliance_ratio is relative to, if the run has that limit."""
    ratios = (v["value"] for v in summary["limits"] if v["key"] == "max_compliance_ratio")
    return float(summary["compliance"] / next(ratios, 1))


def recorded_metrics(row: Row) -> Json:
    return {key: row[key] for key in ("volume_fraction", "compliance", "greyness", "load_factors")}
