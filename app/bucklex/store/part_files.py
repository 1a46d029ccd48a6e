"""The part's files in the run folder, and the state of its corrections. Rank 0 only."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.mesh.mesh import simplex_mesh
from bucklex.optimize.row import Row
from bucklex.part.export.surfaces import write_stl
from bucklex.part.improve.attempts import Attempt
from bucklex.part.part import Part
from bucklex.store import folder
from bucklex.store.fields import Fields, write_vtu
from bucklex.store.files import DAMAGE, replacing, write_text
from bucklex.store.history import csv_text

FORMAT = 1
_COLUMNS = (
    *("round", "iteration", "volume_fraction", "compliance", "load_factor", "max_stress"),
    *("greyness", "beta", "penalty", "seconds", "part_volume_fraction", "part_compliance"),
    *("part_load_factor", "part_max_stress", "part_feasible"),
)


@dataclass
class CorrectionState:
    """`arrays` are on the whole mesh: densities, and the checkpoint of a pass that has begun."""

    origin: str  # A fingerprint of the design and the settings that the corrections started from.
    attempts: list[Attempt] = field(default_factory=list)
    best: int = 0
    rows: list[Row] = field(default_factory=list)
    open_pass: Json | None = None
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


def write_part(path: Path, part: Part, fields: Fields, thickness: float) -> None:
    mesh, header = part.mesh, {"notes": part.notes, "selections": list(part.mesh.selections)}
    arrays = {"points": mesh.points, "cells": mesh.cells, "free": part.free}
    arrays |= {f"selection_{n}": mask for n, mask in enumerate(mesh.selections.values())}
    _write(path / folder.PART_MESH, header, arrays)
    with replacing(path / folder.PART_FIELDS) as partial:
        write_vtu(partial, fields.whole())
    with replacing(path / folder.PART_SURFACE) as partial:
        write_stl(partial, part.whole().mesh, thickness)


def read_part(path: Path) -> Part:
    header, arrays = _read(path / folder.PART_MESH, "Write it again with --resume.")
    mesh = simplex_mesh(arrays["points"], arrays["cells"])
    mesh.selections = {key: arrays[f"selection_{n}"] for n, key in enumerate(header["selections"])}
    return Part(mesh, arrays["free"], header["notes"])


def write_corrections(path: Path, state: CorrectionState) -> None:
    header = vars(state) | {"attempts": list(map(asdict, state.attempts))}
    del header["arrays"]
    _write(path / folder.CORRECTION_STATE, header, state.arrays)
    table = [tuple(row.get(column) for column in _COLUMNS) for row in state.rows]
    write_text(path / folder.CORRECTIONS, csv_text([_COLUMNS, *table]))


def read_corrections(path: Path, origin: str) -> CorrectionState:
    """A fresh state, unless the folder has one of that origin."""
    if (file := path / folder.CORRECTION_STATE).exists():
        header, arrays = _read(file, "Delete it, and the corrections start again.")
        if header["origin"] == origin:
            header["attempts"] = [Attempt(**attempt) for attempt in header["attempts"]]
            return CorrectionState(**header, arrays=arrays)
    return CorrectionState(origin)


def require_readable_corrections(path: Path) -> None:
    read_corrections(path, origin="")


def _write(file: Path, header: Json, arrays: dict[str, np.ndarray]) -> None:
    text = np.array(json.dumps(header | {"format": FORMAT}).encode())
    with replacing(file) as partial:
        np.savez(partial, header=text, allow_pickle=False, **arrays)


def _read(file: Path, remedy: str) -> tuple[Json, dict[str, np.ndarray]]:
    try:
        with np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").item())
        if header.pop("format") > FORMAT:
            raise InputError(f"{file} was written by a later bucklex. Upgrade to read it.")
    except DAMAGE:
        raise InputError(f"{file} is missing or damaged. {remedy}") from None
    return header, arrays
