"""The one migration: it converts what a run of format 1 stored, in memory, as that is read.

Releases 0.1.0 and 0.2.0 wrote format 1, the first with fewer keys. The layouts of mesh.npz,
frames.npz, the ledger and the CSV files have not changed since, so they need no conversion.
"""

import json
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.contents import FORMAT
from bucklex.case.tables.limits import ULTIMATE
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.readers.formats import stored
from bucklex.store import folder
from bucklex.store.files import DAMAGE

_NO_ULTIMATE_LOAD = "an earlier bucklex wrote this run: verify it, or resume it"
# The keys that a part had only among its corrections, and their names in an attempt.
_WORKING_KEYS = {"volume_asked": "volume_asked", "hot_spots": "stress_peaks"}


def converted(file: Path, content: Json, arrays: dict[str, np.ndarray]) -> Json:
    """Brings a JSON file, or the header of an archive with those arrays, to the present format."""
    if content["format"] > FORMAT:
        raise InputError(f"{file} was written by a later bucklex. Upgrade to read it.")
    if content["format"] == 1:
        match file.name:
            case folder.SUMMARY:
                _note_unchecked_ultimate_load(content.get("part") or content, content)
            case folder.VERIFICATION if content.get("part"):
                summary = json.loads(file.with_name(folder.SUMMARY).read_bytes())
                _note_unchecked_ultimate_load(content["part"], summary)
            case folder.CHECKPOINT:
                _convert_checkpoint(content, cells=len(arrays["cells/density"]))
            case folder.PART_MESH:
                _convert_part(content, arrays)
            case folder.CORRECTION_STATE:
                _convert_corrections(content)
    return content | {"format": FORMAT}


def stored_case(tables: Json) -> Json:
    """Completes a run's copy of its case: a key that it lacks gets the value that the run had."""
    tables.get("mesh", {}).setdefault("whole_facets", True)
    if tables.get("format") != 1:
        return tables
    for name in ("design", "buckling", "solver"):
        tables.setdefault(name, {})
    tables.get("mesh", {}).pop("curved", None)
    tables["design"].setdefault("keep_faces", False)
    if "thickness" in tables.get("material", ()):
        tables["buckling"].setdefault("out_of_plane", False)
    for load in tables.get("load", ()):
        if "pressure" in load:
            load.setdefault("follow", False)
    for stage in tables.get("optimize", ()):
        part = tables.setdefault("part", {"check": False})
        if not tables["optimize"][-1].get("max_stress"):  # For that, it had a way to grow fillets.
            part.setdefault("shape_iterations", 0)
        tables["solver"].setdefault("skip_void", False)
        stage.setdefault("advance", False)
        stage.setdefault("idealized", True)
        if stage.get("min_size"):
            stage.setdefault("size_rule", "erosion")
        if stage.get("method") == "level-set":
            stage.setdefault("volume_rate", 1.0)
    return tables | {"format": FORMAT}


def is_mesh_of_run(path: Path, mesh: Mesh, checkpoint: dict[str, np.ndarray]) -> bool:
    """Compares with the folder's copy of a mesh file, in place of a fingerprint of format 1."""
    if len(checkpoint["cells/density"]) != len(mesh.cells):
        return False
    try:
        copy = stored.load(path / folder.MESH)
    except DAMAGE:  # A box has no copy, as its case states all of it.
        return True
    if source := mesh.source:
        # Voxels depend on the surface alone, however a mesher has filled that.
        surface = source.points[np.unique(source.boundary.nodes)]
        return bool(KDTree(copy.points).query(surface)[0].max() <= source.slack)
    nodes = {group.label: np.ravel(group.elements.get("vertex", ())) for group in copy.groups}
    return (
        copy.points.shape == mesh.points.shape
        and np.allclose(copy.points, mesh.points, rtol=0, atol=mesh.slack)
        and all(np.array_equal(nodes[g.label], g.nodes) for g in mesh.groups if g.label in nodes)
    )


def _note_unchecked_ultimate_load(metrics: Json, summary: Json) -> None:
    is_real_body = summary.get("units") and "homogenized_stiffness" not in summary
    if is_real_body and "ultimate" not in metrics:
        metrics["unchecked"] = {ULTIMATE: _NO_ULTIMATE_LOAD}


def _convert_checkpoint(header: Json, cells: int) -> None:
    header |= {"case": stored_case(header["case"]), "fingerprint": None}
    header.setdefault("extent", None)
    values = header["values"]
    values.setdefault("mode_count", header["case"]["buckling"]["modes"])  # A unit cell had none.
    values.setdefault("modes_asked", values["mode_count"])
    values.setdefault("analysis", {"choice": {"times": 1, "material": 1.0}, "is_reduced": False})
    if isinstance(pace := values.get("pace"), dict):  # A level set's.
        pace["fraction"] = pace.pop("share")
    progress = values["progress"]
    lacking: Json = {"objective": None, "max_stress": None, "responses": {}}
    lacking |= {"tangent_factorizations": 0, "coarsen": 1, "cells": cells}
    progress["history"] = [lacking | row for row in progress["history"]]


def _convert_part(header: Json, arrays: dict[str, np.ndarray]) -> None:
    """Takes a shell's thickness out of the selections, which are stored by their number."""
    masks = {key: arrays.pop(f"selection_{n}") for n, key in enumerate(header["selections"])}
    if (thickness := masks.pop("cells and their gauges", None)) is not None:
        arrays["thickness"] = thickness
    header["selections"] = list(masks)
    arrays |= {f"selection_{n}": mask for n, mask in enumerate(masks.values())}


def _convert_corrections(header: Json) -> None:
    """A filleted part's mesh was not stored. The part that it grew from stands for it."""
    kinds = [attempt["kind"] for attempt in header["attempts"]]
    header["best"] -= kinds[: header["best"] + 1].count("filleting")
    header["attempts"] = [each for each in header["attempts"] if each["kind"] != "filleting"]
    for attempt in header["attempts"]:
        part = attempt["part"]
        attempt |= {name: part.pop(key) for key, name in _WORKING_KEYS.items() if key in part}
