"""The figures of an analysed design, as the JSON values of a summary."""

from typing import Any

import numpy as np

from bucklex.analysis.responses import Analysis
from bucklex.model.model import Model
from bucklex.optimize.goals import FEASIBILITY_TOLERANCE, Verdict
from bucklex.optimize.row import Row
from bucklex.runtime.parallel import global_sum, total
from bucklex.solvers.pencil import Modes


def analysed_figures(analysis: Analysis) -> dict[str, Any]:
    model, solved, modes = analysis.model, analysis.solved, analysis.stability.modes
    by_case: list[Modes | None] = [*analysis.stability.by_case] or [None] * len(solved.cases)
    cases = {
        name: {"compliance": compliance, "probes": _probes(model, state.displacement)}
        | _buckling(own)
        for name, compliance, state, own in zip(
            model.case.load_cases, solved.compliances, solved.cases, by_case, strict=True
        )
    }
    figures = next(iter(cases.values())) | _buckling(modes)
    figures |= {
        "volume_fraction": analysis.figure("volume"),
        "compliance": analysis.figure("compliance"),
        "greyness": analysis.greyness(),
        "max_stress": None if analysis.large else analysis.figure("stress"),
        "responses": {
            n: analysis.figure(n) for n in (*analysis.functionals, *analysis.eigenvalues)
        },
    }
    if mass_density := model.material.density:
        volume = global_sum(model.volumes * analysis.blueprint) * model.material.depth
        figures["mass"] = mass_density * volume
    return figures | ({"cases": cases} if any(a.case for a in model.case.actions) else {})


def _buckling(modes: Modes | None) -> dict[str, Any]:
    factors = modes.factors.tolist() if modes else []
    return {"load_factors": factors, "certified": modes is not None and modes.certified}


def _probes(model: Model, u: np.ndarray) -> dict[str, list[float]]:
    by_node = u.reshape(-1, model.dimension)
    return {
        name: (total(by_node[nodes].sum(axis=0)) / global_sum(nodes)).tolist()
        for name, nodes in model.probes.items()
    }


def judgement(verdicts: list[Verdict]) -> dict[str, Any]:
    return {"feasible": all(v.met for v in verdicts), "limits": [v._asdict() for v in verdicts]}


def with_local_buckling(verdicts: list[Verdict], summary: dict[str, Any]) -> list[Verdict]:
    """In a cellular material, min_load_factor holds for the single cells too."""
    local = (summary.get("local_buckling") or {}).get("load_factor") or np.inf
    return [
        v._replace(value=local, met=local >= v.limit * (1 - FEASIBILITY_TOLERANCE))
        if v.key == "min_load_factor" and local < (v.value or np.inf)
        else v
        for v in verdicts
    ]


def first_compliance_of(summary: dict[str, Any]) -> float:
    """What max_compliance_ratio is relative to, if the run has that limit."""
    ratios = (v["value"] for v in summary["limits"] if v["key"] == "max_compliance_ratio")
    return float(summary["compliance"] / next(ratios, 1))


def recorded_figures(row: Row) -> dict[str, Any]:
    return {key: row[key] for key in ("volume_fraction", "compliance", "greyness", "load_factors")}
