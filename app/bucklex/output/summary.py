"""summary.json: the figures of the saved design."""

import json
import logging
import platform
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.analysis.responses import Analysis
from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.optimize.goals import FEASIBILITY_TOLERANCE, Verdict
from bucklex.optimize.row import Row
from bucklex.output import folder
from bucklex.output.files import write_text
from bucklex.runtime.fenicsx import PETSc, SLEPc, dolfinx
from bucklex.runtime.parallel import WORLD, global_sum, total
from bucklex.solvers.pencil import Modes
from bucklex.version import __version__

log = logging.getLogger(__name__)

FORMAT = 1


def blank_summary(model: Model, status: str) -> dict[str, Any]:
    """Every key, with the values of a run that has no analysed design."""
    return {
        "format": FORMAT,
        "title": model.case.title,
        "status": status,
        "converged": False,
        "feasible": False,
        "limits": [],
        "cells": model.cells.count,
        "dofs": model.unknowns,
        "ranks": WORLD.size,
        "iterations": 0,
        "volume_fraction": None,
        "compliance": None,
        "greyness": None,
        "load_factors": [],
        "certified": False,
        "probes": {},
        "versions": {
            "bucklex": __version__,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "numpy": np.__version__,
        },
    }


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


def recorded_figures(row: Row) -> dict[str, Any]:
    return {key: row[key] for key in ("volume_fraction", "compliance", "greyness", "load_factors")}


def announce_run(summary: dict[str, Any], path: Path) -> None:
    volume, compliance = summary["volume_fraction"], summary["compliance"]
    log.info("Volume fraction %.4f, compliance %.6g.", volume, compliance)
    for name, value in summary.get("responses", {}).items():
        log.info("%s: %.6g", name, value)
    for name, own in ({"": summary} | summary.get("cases", {})).items():
        if factors := own["load_factors"]:
            listed = ", ".join(f"{f:.6g}" for f in factors[:6]) + ", ..." * (len(factors) > 6)
            kind = "Cell-periodic load factors" if "bloch" in summary else "Load factors"
            kind = f"  of the load case {name!r}" if name else kind
            log.info("%s%s: %s", kind, " (certified)" * own["certified"], listed)
    if summary["limits"]:
        ending = "converged" if summary["converged"] else "stopped at its iteration limit"
        verdict = "meets every limit" if summary["feasible"] else "is INFEASIBLE"
        log.info("The run %s, and the design %s.", ending, verdict)
    log.info("Results are in %s. Open %s.", path, path / folder.REPORT)
    if pictures := sorted(path.glob("*.png")):
        log.info("Pictures: %s", " ".join(map(str, pictures)))


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    write_text(path / folder.SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(path: Path) -> dict[str, Any]:
    """Of a finished run."""
    try:
        summary = json.loads((path / folder.SUMMARY).read_text("utf-8"))
        version, status = summary["format"], summary["status"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} has no readable {folder.SUMMARY}. Name the folder of a finished run."
        ) from None
    if version > FORMAT:
        raise InputError(f"{path} was written by a later bucklex. Upgrade to read it.")
    if status != "done":
        raise InputError(f"the run in {path} is not finished ({status}). Finish it with --resume.")
    return summary
