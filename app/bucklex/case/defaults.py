"""Fills in the defaults that depend on the mesh or on other keys."""

from collections.abc import Sequence
from itertools import chain, repeat

from bucklex.case.combinations import designs_thickness
from bucklex.case.resolve import (
    _COARSE_SHELL_NODES,
    _FINE_3D_NODES,
    _PART_CELLS,
    _REFINEMENTS,
    resolve_stage,
)
from bucklex.case.schema import Case
from bucklex.case.tables.settings import Part
from bucklex.jsonlike import Json


def with_defaults(case: Case, dimension: int, cell_size: float) -> Case:
    stages = tuple(resolve_stage(stage, case, cell_size) for stage in case.optimize)
    material = case.material
    if dimension == 2:
        plane = material.young and (material.plane or "stress")
        material = material.model_copy(update={"thickness": material.depth, "plane": plane})
    return case.model_copy(update={"optimize": stages, "material": material})


def with_part_defaults(case: Case, shape: str, edge: float, nodes: int) -> Case:
    """`edge` is that of a typical cell of the design's mesh, which has that many nodes."""
    if designs_thickness(case) or (case.periodic and case.optimize):  # Its model is the part.
        return case.model_copy(update={"part": Part(check=False)})
    dimension = 3 if shape.endswith("hedron") else 2
    refine = next(times for most, times in _REFINEMENTS[dimension] if nodes <= most)
    if shape == "tetrahedron":  # Quadratic ones do more for the same cost.
        refine = 1
    if case.mesh.element == "shell":  # Its cells have twelve times the unknowns.
        refine = 2 if nodes <= _COARSE_SHELL_NODES else 1
    # A fine 3D design has members of many cells, and its part could not be factorized otherwise.
    coarsening = max(1, nodes / _FINE_3D_NODES) ** 0.25 if dimension == 3 else 1
    size = _PART_CELLS[dimension] * edge * coarsening
    defaults = {"cell_size": float(f"{size:.4g}"), "refine": refine}
    unset = {name: value for name, value in defaults.items() if name not in case.part.stated}
    return case.model_copy(update={"part": case.part.model_copy(update=unset)})


def on_voxels(case: Case, cell_size: float | None) -> Case:
    is_free = "element" not in case.mesh.model_fields_set and not (case.nonlinear or case.needs)
    keys = {"grid": "voxel", "cell_size": cell_size} | (
        {"element": "incompatible"} if is_free else {}
    )
    return case.model_copy(update={"mesh": case.mesh.model_copy(update=keys)})


def with_sheet_default(case: Case, is_sheet: bool) -> Case:
    """A stored 2D case always has a thickness, so that does not tell whether one was given."""
    if case.buckling.out_of_plane is not None or not case.material.thickness:
        return case
    buckling = case.buckling.model_copy(update={"out_of_plane": is_sheet})
    return case.model_copy(update={"buckling": buckling})


def with_following(case: Case, follows: Sequence[bool]) -> Case:
    """For each load, in case it is a pressure that does not say."""
    loads = (
        load.model_copy(update={"follow": own})
        if load.pressure is not None and load.follow is None
        else load
        for load, own in zip(case.load, chain(follows, repeat(False)), strict=False)
    )
    return case.model_copy(update={"load": tuple(loads)})


def with_recorded_defaults(case: Case, recorded: Json) -> Case:
    """To resume a run whose tables those are. One from before a key existed goes on without it."""
    part = recorded.get("part", {"check": False})
    given = case.part.model_dump(include=case.part.model_fields_set, exclude_none=True)
    design = case.design
    if design.keep_faces is None:
        kept = recorded.get("design", {}).get("keep_faces", False)
        design = design.model_copy(update={"keep_faces": kept})
    case = case.model_copy(update={"part": Part(**part | given), "design": design})
    case = with_following(case, [load.get("follow", False) for load in recorded.get("load", ())])
    case = with_sheet_default(case, recorded.get("buckling", {}).get("out_of_plane", False))
    case = _with_recorded_element(_with_recorded_grid(case, recorded.get("mesh", {})), recorded)
    return _with_recorded_solvers(_with_recorded_stages(case, recorded), recorded)


def _with_recorded_stages(case: Case, recorded: Json) -> Case:
    stages = list(case.optimize)
    for index, (stage, stated) in enumerate(
        zip(stages, recorded.get("optimize", ()), strict=False)
    ):
        before: Json = {"advance": False}
        if stage.method == "level-set":
            before["volume_rate"] = 1.0
        unset = {k: stated.get(k, v) for k, v in before.items() if getattr(stage, k) is None}
        stages[index] = stage.model_copy(update=unset)
    return case.model_copy(update={"optimize": tuple(stages)})


def _with_recorded_element(case: Case, recorded: Json) -> Case:
    table, stated, material = case.mesh, recorded.get("mesh", {}), case.material
    if "element" not in table.model_fields_set:
        table = table.model_copy(update={"element": stated.get("element", "linear")})
    if material.young and not material.plane:
        material = material.model_copy(update={"plane": recorded.get("material", {}).get("plane")})
    return case.model_copy(update={"mesh": table, "material": material})


def _with_recorded_grid(case: Case, recorded: Json) -> Case:
    if not case.mesh.file:
        return case
    keys = {"grid": case.mesh.grid or recorded.get("grid", "fitted")}
    if keys["grid"] == recorded.get("grid") == "voxel":
        keys["cell_size"] = case.mesh.cell_size or recorded.get("cell_size")
    return case.model_copy(update={"mesh": case.mesh.model_copy(update=keys)})


def _with_recorded_solvers(case: Case, recorded: Json) -> Case:
    """What `auto` chose before there was a `skip_void`, it would not choose now."""
    solver = recorded.get("solver", {})
    if "skip_void" not in solver and case.solver.linear == case.buckling.solver == "auto":
        eigen = recorded.get("buckling", {}).get("solver", "auto")
        case = with_solvers(case, solver.get("linear", "auto"), eigen)
    if case.solver.skip_void is not None:
        return case
    table = case.solver.model_copy(update={"skip_void": solver.get("skip_void", False)})
    return case.model_copy(update={"solver": table})


def with_solvers(case: Case, linear: str, eigen: str) -> Case:
    solver = case.solver.model_copy(update={"linear": linear})
    buckling = case.buckling.model_copy(update={"solver": eigen})
    return case.model_copy(update={"solver": solver, "buckling": buckling})
