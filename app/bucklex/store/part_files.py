"""The part's files in the run folder, and the state of its corrections. Rank 0 only."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bucklex.jsonlike import Json
from bucklex.mesh.mesh import SelectionKey, simplex_mesh
from bucklex.optimize.progress import Row
from bucklex.part.export.surfaces import Thickness, write_stl
from bucklex.part.improve.attempts import Attempt
from bucklex.part.part import Part
from bucklex.part.shape.records import ShapeState
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.records import PartMetrics
from bucklex.responses.results.summary import key_figures
from bucklex.store import folder
from bucklex.store.fields import write_vtu
from bucklex.store.files import replacing, write_text
from bucklex.store.history import csv_text
from bucklex.store.records import read_archive, write_archive

_OF_A_PASS = (
    *("iteration", "volume_fraction", "compliance", "load_factor", "max_stress"),
    *("greyness", "beta", "penalty", "seconds"),
)
_OF_A_PART = ("volume_fraction", "compliance", "load_factor", "max_stress", "feasible")
_COLUMNS = ("round", *_OF_A_PASS, *(f"part_{name}" for name in _OF_A_PART), "shape")

type Columns = dict[str, object]


@dataclass(frozen=True)
class _PartHeader:
    notes: list[str]
    selections: list[str]


@dataclass
class CorrectionState:
    origin: str  # A fingerprint of the design and the settings that the corrections started from.
    attempts: list[Attempt] = field(default_factory=list)
    best: int = 0
    rows: list[Columns] = field(default_factory=list)  # Of corrections.csv.
    open_pass: Json | None = None  # The values of the checkpoint of a pass that has begun.
    shape: ShapeState | None = None
    shape_parts: dict[str, _PartHeader] = field(default_factory=dict)


class Shapes(NamedTuple):
    """What only rank 0 has of the state of a shape optimization, by name."""

    parts: dict[str, Part]
    arrays: dict[str, np.ndarray]


def pass_columns(row: Row, number: int) -> Columns:
    return {"round": number} | {name: row.get(name) for name in _OF_A_PASS}


def part_columns(part: PartMetrics) -> Columns:
    figures = key_figures(part) | {"max_stress": part.max_stress, "feasible": int(part.feasible)}
    return {f"part_{name}": figures[name] for name in _OF_A_PART}


def write_part(path: Path, part: Part, fields: Fields, thickness: Thickness) -> None:
    write_archive(path / folder.PART_MESH, *_packed(part))
    with replacing(path / folder.PART_FIELDS) as partial:
        write_vtu(partial, fields.whole())
    with replacing(path / folder.PART_SURFACE) as partial:
        write_stl(partial, part.whole().mesh, thickness)


def read_part(path: Path) -> Part:
    remedy = "Write it again with --resume."
    return _unpacked(*read_archive(path / folder.PART_MESH, _PartHeader, remedy))


def write_corrections(
    path: Path, state: CorrectionState, arrays: dict[str, np.ndarray], shapes: Shapes
) -> None:
    groups, state.shape_parts = {"": shapes.arrays}, {}
    for name, part in shapes.parts.items():
        state.shape_parts[name], groups[name] = _packed(part)
    of_shapes = {f"shape/{n}/{key}": a for n, group in groups.items() for key, a in group.items()}
    write_archive(path / folder.CORRECTION_STATE, state, arrays | of_shapes)
    table = [tuple(row.get(column) for column in _COLUMNS) for row in state.rows]
    write_text(path / folder.CORRECTIONS, csv_text([_COLUMNS, *table]))


def read_corrections(
    path: Path, origin: str
) -> tuple[CorrectionState, dict[str, np.ndarray], Shapes]:
    """The stored state and its arrays if they have that origin, and otherwise a fresh state."""
    if (file := path / folder.CORRECTION_STATE).exists():
        remedy = "Delete it, and the corrections start again."
        state, arrays = read_archive(file, CorrectionState, remedy)
        if state.origin == origin:
            parts = {n: _unpacked(h, _taken(arrays, n)) for n, h in state.shape_parts.items()}
            return state, arrays, Shapes(parts, _taken(arrays, ""))
    return CorrectionState(origin), {}, Shapes({}, {})


def _taken(arrays: dict[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """Removes the arrays of that shape, and returns them."""
    keys = [key for key in arrays if key.startswith(f"shape/{name}/")]
    return {key.rpartition("/")[2]: arrays.pop(key) for key in keys}


def _packed(part: Part) -> tuple[_PartHeader, dict[str, np.ndarray]]:
    mesh = part.mesh
    arrays = {"points": mesh.points, "cells": mesh.cells, "free": part.free}
    arrays |= {f"selection_{n}": mask for n, mask in enumerate(mesh.selections.values())}
    if mesh.thickness is not None:
        arrays["thickness"] = mesh.thickness
    return _PartHeader(part.notes, list(map(str, mesh.selections))), arrays


def _unpacked(header: _PartHeader, arrays: dict[str, np.ndarray]) -> Part:
    mesh = simplex_mesh(arrays["points"], arrays["cells"])
    for number, key in enumerate(header.selections):
        mesh.selections[SelectionKey(key)] = arrays[f"selection_{number}"]
    if "thickness" in arrays:
        mesh.thickness = arrays["thickness"]
    return Part(mesh, arrays["free"], header.notes)
