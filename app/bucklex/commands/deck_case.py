"""The case that a deck states, as `bucklex init` writes it."""

import json
import logging
from copy import deepcopy
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from scipy.spatial import KDTree

from bucklex.case.messages import explain
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import Load
from bucklex.case.writer import toml_text, toml_value
from bucklex.jsonlike import Json
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh
from bucklex.model.conditions.loads import pressure_normals

log = logging.getLogger(__name__)

_TO_OPTIMIZE = """\
# [[optimize]] # Without this table, the whole part is analysed as it is.
# objective = "compliance"
# max_volume = 0.4
"""


def states_a_problem(mesh: Mesh) -> bool:
    return bool({"material", "support", "load"} & (mesh.stated.tables or {}).keys())


def deck_case(mesh: Mesh, title: str, file: str) -> str:
    """The text of the case file. A warning names each thing in the deck that the case lacks."""
    tables, omissions = deepcopy(mesh.stated.tables or {}), list(mesh.stated.omissions)
    tables |= {"title": title, "mesh": {"file": file} | tables.get("mesh", {})}
    if mesh.is_shell:
        tables["mesh"]["element"] = "shell"
    if mesh.stated.plane == "strain" and "young" in tables.get("material", {}):
        tables["material"]["plane"] = "strain"
    tables.setdefault("buckling", {"modes": 0})
    for load in tables.get("load", ()):
        if "against" in load:
            _settle_pressure(mesh, load, omissions)
        elif "pressure" in load:
            load["follow"] = False  # As in the deck's own linear steps.
    if "nonlinear" in tables and _refusal(tables):
        del tables["nonlinear"]
        omissions.append("NLGEOM, so it is linear")
    for omission in omissions:
        log.warning("The case lacks something of the deck: %s.", omission)
    if refusal := _refusal(tables):
        log.warning("The case needs more before it runs: %s", refusal)
    ordered = {name: tables[name] for name in Case.model_fields if tables.get(name, []) != []}
    rounded = json.loads(json.dumps(ordered), parse_float=lambda x: float(f"{float(x):z.12g}"))
    lines = ["# The deck's own problem, in its own units."]
    lines += [f"# It lacks {toml_value(omission)[1:-1]}." for omission in omissions]
    return "\n".join([*lines, toml_text(rounded), _TO_OPTIMIZE])


def _refusal(tables: Json) -> str | None:
    try:
        Case.from_tables(tables, Path())
    except ValidationError as error:
        return explain(error).text
    return None


def _settle_pressure(mesh: Mesh, load: Json, omissions: list[str]) -> None:
    """A case's pressure is on a shell's outer side, and the deck's goes by its cells' normals."""
    corners = np.array(load.pop("against"))
    pushed = area_vectors(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))
    normals = pressure_normals(mesh, Load(**load))
    cells = np.flatnonzero(normals.any(axis=1))
    nearest = cells[KDTree(mesh.midpoints[cells]).query(corners.mean(axis=1))[1]]
    agree = np.einsum("ci,ci->c", pushed, normals[nearest]) > 0
    if agree.any() and not agree.all():
        omissions.append(
            f"a pressure on {np.sum(agree != (agree.mean() > 0.5))} shells that face the other way"
        )
    load |= {"pressure": load["pressure"] * (1 if agree.mean() > 0.5 else -1), "follow": False}
