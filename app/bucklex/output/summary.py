"""summary.json: the figures of the saved design."""

import json
import platform
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.analysis.responses import Analysis
from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.optimize.row import Row
from bucklex.output import folder
from bucklex.output.files import write_text
from bucklex.runtime.fenicsx import PETSc, SLEPc, dolfinx
from bucklex.runtime.parallel import WORLD, global_sum, total
from bucklex.version import __version__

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
    model, modes = analysis.model, analysis.modes
    displacement = analysis.statics.displacement.reshape(-1, model.dimension)
    return {
        "volume_fraction": analysis.volume().value,
        "compliance": analysis.statics.compliance,
        "greyness": analysis.greyness(),
        "load_factors": modes.factors.tolist() if modes else [],
        "certified": modes is not None and modes.certified,
        "probes": {
            name: (total(displacement[nodes].sum(axis=0)) / global_sum(nodes)).tolist()
            for name, nodes in model.probes.items()
        },
    }


def recorded_figures(row: Row) -> dict[str, Any]:
    return {key: row[key] for key in ("volume_fraction", "compliance", "greyness", "load_factors")}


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
