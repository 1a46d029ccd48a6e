"""summary.json: the figures of the saved design."""

import json
import logging
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bucklex.errors import InputError
from bucklex.model.model import Model
from bucklex.output import folder
from bucklex.output.files import write_text
from bucklex.output.words import verdict
from bucklex.runtime.fenicsx import PETSc, SLEPc, dolfinx
from bucklex.runtime.parallel import WORLD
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
        log.info("%s", verdict(summary, None).text)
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


def doubt_about(path: Path) -> str | None:
    """Why the design in that folder is not one to use. A thickened design has no summary."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        tone, text = verdict(json.loads((path / folder.SUMMARY).read_text("utf-8")), None)
        return text if tone == "bad" else None
    return None
