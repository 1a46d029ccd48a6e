"""summary.json: the metrics of the saved design."""

import json
import logging
import platform
from contextlib import suppress
from math import hypot
from pathlib import Path

import numpy as np

from bucklex.case.tables.limits import DISPLACEMENT
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import headline, location_of_the_peak, manufacture, verdict
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, SLEPc, dolfinx
from bucklex.runtime.parallel import WORLD
from bucklex.store import folder
from bucklex.store.files import write_text
from bucklex.version import __version__

log = logging.getLogger(__name__)

FORMAT = 1


def blank_summary(model: Model, status: str) -> Json:
    """Every key, with the values of a run that has no analysed design."""
    return {
        "format": FORMAT,
        "title": model.case.title,
        "units": model.case.units,
        "status": status,
        "converged": False,
        "feasible": False,
        "limits": [],
        "cells": model.cells.count,
        "dofs": model.dofs,
        "ranks": WORLD.size,
        "iterations": 0,
        "volume_fraction": None,
        "compliance": None,
        "greyness": None,
        "load_factors": [],
        "certified": False,
        "probes": {},
        "ultimate": None,
        "part": None,
        "versions": {
            "bucklex": __version__,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "numpy": np.__version__,
        },
    }


def announce_part(summary: Json, verification: Json | None) -> None:
    log.info("%s", verdict(summary, verification).text)
    if "collapse" not in summary["part"]:
        announce_metrics(summary["part"], summary.get("units"))
    if text := manufacture(summary["part"]):
        log.info("%s", text)


def announce_metrics(metrics: Json, units: str | None) -> None:
    words, volume, compliance = Wording(units), metrics["volume_fraction"], metrics["compliance"]
    mass = f", mass {words.amount(metrics['mass'], 'mass')}" if "mass" in metrics else ""
    log.info(
        "Volume fraction %.4f%s, compliance %s.",
        volume,
        mass,
        f"{compliance:.6g} {words.unit('work')}".strip(),
    )
    for name, value in metrics.get("responses", {}).items():
        if (
            value is not None
            and not name.startswith(DISPLACEMENT)
            and (name, value) != ("mass", metrics.get("mass"))
        ):
            log.info("%s: %s", name, f"{value:.6g} {words.unit(name)}".strip())
    if stress := metrics.get("max_stress"):
        kind = (
            "Peak von Mises stress"
            if "max_stress_at" in metrics
            else "Highest von Mises stress of a cell"
        )
        log.info("%s: %s%s", kind, words.amount(stress, "stress"), location_of_the_peak(metrics))
    for case, own in (metrics.get("cases") or {"": metrics}).items():
        for name, move in own["probes"].items():
            moved = "has no material"
            if move:
                parts = [part if abs(part) > 1e-5 * hypot(*move) else 0 for part in move]
                moved = f"moves {words.amount(hypot(*move), 'length')}: {_listed(parts)}"
            log.info("Probe %r%s %s", name, f" in the load case {case!r}" * bool(case), moved)
    for name, own in ({"": metrics} | metrics.get("cases", {})).items():
        if factors := own["load_factors"]:
            kind = "Cell-periodic load factors" if "bloch" in metrics else "Load factors"
            kind = f"  of the load case {name!r}" if name else kind
            log.info("%s%s: %s", kind, " (certified)" * own["certified"], _listed(factors))
    if factors := metrics.get("out_of_plane", {}).get("load_factors"):
        log.info("Load factors out of the plane: %s", _listed(factors))


def _listed(factors: list[float]) -> str:
    return ", ".join(f"{factor:.6g}" for factor in factors[:6]) + ", ..." * (len(factors) > 6)


def announce_run(summary: Json, path: Path) -> None:
    if summary["part"]:
        announce_part(summary, None)
        log.info("Its model, the density field, has %s.", headline(summary))
        log.info("The part is %s.", path / folder.PART_SURFACE)
    else:
        if summary["limits"] or summary["ultimate"]:
            log.info("%s", verdict(summary, None).text)
        announce_metrics(summary, summary.get("units"))
    log.info("Results are in %s. Open %s.", path, path / folder.REPORT)
    if pictures := sorted(path.glob("*.png")):
        log.info("Pictures: %s", " ".join(map(str, pictures)))


def write_summary(path: Path, summary: Json) -> None:
    write_text(path / folder.SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(path: Path) -> Json:
    """Of a finished run."""
    try:
        summary: Json = json.loads((path / folder.SUMMARY).read_text("utf-8"))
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


def read_if_there(file: Path) -> Json | None:
    """A thickened design has no summary, and a run that was not verified no verification."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(file.read_text("utf-8")))
    return None
