"""Compares the case of a resumed run with the one that its checkpoint was written with."""

from contextlib import suppress
from math import isclose

from bucklex.case.mesh_formats import format_of
from bucklex.case.messages import key_name
from bucklex.case.reader import case_tables
from bucklex.case.schema import Case, variant
from bucklex.case.tables.values import Keys, Table
from bucklex.errors import InputError
from bucklex.jsonlike import Json, JsonValue

# What may differ between a run and its continuation. The mesh and the design have other checks.
_MAY_CHANGE = {"format", "title", "probe", "output", "buckling", "solver", "part", "ultimate"}
_MAY_CHANGE_INSIDE = {"iterations", "tolerance", "initial", "file", "cell_size", "unit", "cell"}
_MAY_CHANGE_INSIDE |= {"close_gaps", "min_ultimate_factor", "yield_stress", "hardening", "curve"}
_MAY_CHANGE_INSIDE |= {"accuracy"}
# The keys whose defaults may differ on another machine, or once a key above has changed.
_INHERITED = {
    "mesh": ("element", "grid", "whole_facets", "cells"),
    "material": ("plane",),
    "design": ("keep_faces", "tie_cut_cells"),
    "buckling": ("out_of_plane",),
    "solver": ("skip_void",),
    "periodic": ("waves",),
    "part": ("check", "cell_size", "refine", "rounds", "shape_iterations"),
    "load": ("follow",),
    "optimize": (
        *("advance", "volume_rate", "idealized", "widen", "coarsen", "size_rule", "symmetry"),
        *("beta", "ks", "penalty", "stress_penalty", "stress_norm"),
    ),
}


def inheriting(case: Case, earlier: Case, stages_begun: int) -> Case:
    """Gives the keys that the case leaves to a default the values that the earlier one had."""
    keys = dict(_INHERITED)
    if earlier.mesh.grid == "voxel" or format_of(case.mesh.file).is_geometry:
        keys["mesh"] += ("cell_size",)
    tables: Keys = {}
    for name, inherited in keys.items():
        old, new = getattr(earlier, name), getattr(case, name)
        if isinstance(new, tuple):
            pairs = zip(old[:stages_begun] if name == "optimize" else old, new, strict=False)
            merged = [_merged(*pair, inherited) for pair in pairs]
            tables[name] = [*merged, *new[len(merged) :]]
        elif old and new:
            tables[name] = _merged(old, new, inherited)
    with suppress(InputError):  # If those do not fit, the case has a change that is refused later.
        case = variant(case, **tables)
    return case


def _merged(old: Table, new: Table, inherited: tuple[str, ...]) -> Keys:
    return {key: value for key, value in old.stated.items() if key in inherited} | new.stated


def tables_without_start(case: Case) -> Json:
    """The case's tables but for the starting design, which may be large."""
    return case_tables(variant(case, design={"initial": None}))


def forbidden_change(earlier: Case, case: Case, stages_begun: int) -> str | None:
    """Describes the first difference with which the run cannot go on."""
    return _first_change(_fixed_tables(earlier, stages_begun), _fixed_tables(case, stages_begun))


def _fixed_tables(case: Case, stages_begun: int) -> Json:
    tables = tables_without_start(case)
    tables["mesh"].setdefault("grid", "fitted")
    tables["optimize"] = tables.get("optimize", [])[:stages_begun]
    return {name: table for name, table in tables.items() if name not in _MAY_CHANGE}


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
    elif path[-1] == "filter_radius" and before and after and isclose(before, after, rel_tol=2e-3):
        return None  # Its default is measured on the mesh.
    elif path[-1] in ("forces", "temperatures"):
        return f"the rows of {key_name(path)} have changed"
    elif _are_tables(before) or _are_tables(after):
        return f"the number of {key_name(path)} entries has changed"
    else:
        return f"{key_name(path)} has changed from {before} to {after}"
    changes = (_first_change(old, new, (*path, key)) for key, old, new in pairs)
    return next(filter(None, changes), None)


def _are_tables(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
