"""The checkpoint: one .npz of plain arrays, in the mesh's own order, with a JSON header."""

import json
import logging
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from bucklex.case.defaults import with_recorded_defaults
from bucklex.case.messages import key_name
from bucklex.case.reader import case_tables
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.jsonlike import Json, JsonValue
from bucklex.model.model import Model
from bucklex.runtime.parallel import IS_ROOT, from_root, on_root
from bucklex.runtime.snapshot import Snapshot
from bucklex.store.files import DAMAGE, replacing

log = logging.getLogger(__name__)

FORMAT = 1

# What may differ between a run and its continuation. The mesh and the design have their own checks.
_MAY_CHANGE = {"format", "title", "probe", "output", "buckling", "solver", "part", "ultimate"}
_MAY_CHANGE_INSIDE = {"iterations", "tolerance", "initial", "file", "cell_size", "unit", "cell"}
_MAY_CHANGE_INSIDE |= {"close_gaps", "min_ultimate_factor", "yield_stress", "hardening", "curve"}


def gathered_arrays(model: Model, snapshot: Snapshot) -> dict[str, np.ndarray]:
    """They are whole on rank 0, and empty on the others."""
    arrays = {f"cells/{name}": model.cells.gather(a) for name, a in snapshot.cell_arrays.items()}
    for name, block in snapshot.vector_blocks.items():
        arrays[f"nodes/{name}"] = model.gather_vectors(block)
    return arrays | {f"whole/{name}": array for name, array in snapshot.whole_arrays.items()}


def scattered_snapshot(model: Model, values: Json, arrays: Mapping[str, np.ndarray]) -> Snapshot:
    """The reverse, from rank 0's arrays. Any others among them are passed over."""
    snapshot = Snapshot(values)
    for key in from_root(lambda: list(arrays)):
        kind, _, name = key.partition("/")
        whole = arrays[key] if IS_ROOT else np.zeros(0)
        if kind == "cells":
            snapshot.cell_arrays[name] = model.cells.scatter(whole)
        elif kind == "nodes":
            snapshot.vector_blocks[name] = model.scatter_vectors(whole)
        elif kind == "whole":
            snapshot.whole_arrays[name] = whole
    return snapshot


def write_checkpoint(path: Path, model: Model, snapshot: Snapshot) -> None:
    arrays = gathered_arrays(model, snapshot)

    def write() -> None:
        header = {
            "format": FORMAT,
            "case": _recorded(model.case),
            "mesh": model.layout.fingerprint,
            "parts": model.layout.fingerprint_of_parts,
            "extent": model.extent.tolist(),
            "values": snapshot.values,
        }
        encoded = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        with replacing(path) as partial:
            np.savez(partial, header=encoded, allow_pickle=False, **arrays)

    on_root(write)


def read_checkpoint(path: Path, model: Model) -> Snapshot:
    """Refuses a checkpoint of another mesh or model."""
    stored = on_root(lambda: _load(path, model))
    return scattered_snapshot(model, from_root(lambda: stored[0]), on_root(lambda: stored[1]))


def recorded_tables(path: Path) -> Json | None:
    """The case that the checkpoint was written with, if it can be read. Rank 0 only."""
    with suppress(*DAMAGE), np.load(path, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        return dict(header["case"]) if header["format"] <= FORMAT else None
    return None


def _load(path: Path, model: Model) -> tuple[Json, dict[str, np.ndarray]]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] > FORMAT:
            raise InputError(f"{path} was written by a later bucklex. Upgrade to resume it.")
        # Through the schema, so that keys added since then take their defaults.
        earlier = Case.from_tables(header["case"], path.parent)
        earlier = with_recorded_defaults(earlier, header["case"])
        values, fingerprint = header["values"], header["mesh"]
        stage = values["progress"]["stage"]
    except DAMAGE:
        raise InputError(
            f"{path} is damaged, or is not a checkpoint. Start again with "
            f"-o {shlex.quote(str(path.parent))} --overwrite."
        ) from None
    if missing := sorted(set(earlier.needs) - set(model.case.needs)):
        raise InputError(
            f"cannot resume {path.parent}: it used {missing[0]!r} of an extension. Add --extend."
        )
    change = _first_change(_fixed_part(earlier, stage), _fixed_part(model.case, stage))
    if change := change or _change_of_mesh(fingerprint, header, model):
        raise InputError(
            f"cannot resume {path.parent}: {change}. Undo that, or start a new run from this "
            "design with design.initial."
        )
    solvers = [f"{case.solver.linear} and {case.buckling.solver}" for case in (earlier, model.case)]
    if solvers[0] != solvers[1]:
        log.warning("The solvers were %s, and are now %s.", *solvers)
    return values, arrays


def _change_of_mesh(fingerprint: str, header: Json, model: Model) -> str | None:
    """A header need not have `parts` and `extent`."""
    layout, parts = model.layout, model.layout.fingerprint_of_parts
    if fingerprint != layout.fingerprint or header.get("parts", parts) != parts:
        return "the mesh or its groups have changed" + ", or the unit cell" * bool(layout.cell)
    if not np.allclose(header.get("extent", model.extent), model.extent, 1e-6, 0):
        return "the size of the mesh has changed"
    return None


def _recorded(case: Case) -> Json:
    """Without the starting design, which a resumed run does not need, and which may be large."""
    design = case.design.model_copy(update={"initial": None})
    return case_tables(case.model_copy(update={"design": design}))


def _fixed_part(case: Case, stages_begun: int) -> Json:
    tables = {name: table for name, table in _recorded(case).items() if name not in _MAY_CHANGE}
    return tables | {"optimize": tables.get("optimize", [])[:stages_begun]}


def _first_change(
    before: JsonValue, after: JsonValue, path: tuple[str | int, ...] = ()
) -> str | None:
    if isinstance(before, dict) and isinstance(after, dict):
        keys = sorted((before.keys() | after.keys()) - _MAY_CHANGE_INSIDE)
        pairs = [(key, before.get(key), after.get(key)) for key in keys]
    elif _are_tables(before) and _are_tables(after) and len(before) == len(after):
        pairs = list(zip(range(len(before)), before, after, strict=True))
    elif before == after:
        return None
    elif _are_tables(before) or _are_tables(after):
        return f"the number of {key_name(path)} entries has changed"
    else:
        return f"{key_name(path)} has changed from {before} to {after}"
    changes = (_first_change(old, new, (*path, key)) for key, old, new in pairs)
    return next(filter(None, changes), None)


def _are_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
