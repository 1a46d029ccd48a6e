"""Fills in the defaults that depend on the mesh or on other keys."""

from collections.abc import Sequence
from itertools import chain, repeat
from math import inf

from bucklex.case.combinations import designs_thickness
from bucklex.case.schema import Case
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.settings import CAD_SUFFIXES, MAX_MODES, Part
from bucklex.case.tables.stage import Stage
from bucklex.jsonlike import Json

_RADIUS_IN_CELLS = 2.5
# By dimension: the part's cell size in edges of the design's cells, and for a mesh of at most so
# many nodes, how much finer a correction's cells are.
_PART_CELLS = {2: 2.0, 3: 1.5}
_REFINEMENTS = {2: ((700, 4), (1500, 3), (50_000, 2), (inf, 1)), 3: ((2000, 2), (inf, 1))}
_NO_PROJECTION = Schedule(start=0.01)
# Grey resists buckling so well that a unit cell gives it up only under steeper schedules.
_CELL_PENALTY = Schedule(start=3, end=6, step=0.5, every=10, after=45)
_OF_CELLS: Json = {
    "beta": Schedule(start=2, end=32, factor=2**0.5, every=10, after=30),
    "ks": Schedule(start=25, end=50, factor=2, after=100),
    "iterations": 160,
}
_FINE_3D_NODES, _COARSE_SHELL_NODES = 15_000, 2000
_LEAST_CELLS_TO_SKIP_VOID = 20_000
_ITERATIONS_FOR_A_SLOW_START = 100


def with_defaults(case: Case, dimension: int, cell_size: float) -> Case:
    buckling, material = case.buckling, case.material
    if dimension == 2:
        plane = material.young and (material.plane or "stress")
        if buckling.out_of_plane is None:
            is_stated = plane == "stress" and material.thickness
            is_sheet = bool(
                (is_stated or (case.is_real and plane != "strain")) and not case.periodic
            )
            buckling = buckling.model_copy(update={"out_of_plane": is_sheet})
        material = material.model_copy(update={"thickness": material.depth, "plane": plane})
    stages, given_radius = [], None
    for stage in case.optimize:
        times = stage.coarsen if isinstance(stage.coarsen, int) else 1
        radius = given_radius or float(f"{_RADIUS_IN_CELLS * times * cell_size:.6g}")
        stages.append(_filled_stage(stage, case, radius))
        given_radius = stage.filter_radius or stage.min_size or given_radius
    most_modes = buckling.max_modes or min(MAX_MODES, max(2 * buckling.modes, 24))
    filled_tables = {
        "material": material,
        "buckling": buckling.model_copy(update={"max_modes": most_modes}),
        "optimize": tuple(stages),
    }
    return case.model_copy(update=filled_tables)


def with_wave_default(case: Case) -> Case:
    """A long wave can buckle several times sooner than the modes that repeat in every cell."""
    table = case.periodic
    if not (table and (table.strain or table.stress) and case.buckling.modes):
        return case
    waves = table.waves if "waves" in table.model_fields_set else "all"
    return case.model_copy(update={"periodic": table.model_copy(update={"waves": waves})})


def _filled_stage(stage: Stage, case: Case, radius: float) -> Stage:
    design = case.design
    defaults: Json
    if stage.method == "level-set":
        penalty = stress_penalty = stage.penalty or Schedule(start=1)
        defaults = {"aggregation": "ks" if stage.objective == "buckling" else "bound"}
        has_time = stage.iterations >= _ITERATIONS_FOR_A_SLOW_START
        rate = max(0.01, 3 / stage.iterations) if has_time else 1.0
        defaults |= {"mode_gap": 0.0, "volume_rate": rate}
    else:
        is_cell = bool(case.periodic) and "buckling" in stage.responses
        rises = is_cell and design.penalty == _CELL_PENALTY.start
        penalty = stage.penalty or (_CELL_PENALTY if rises else Schedule(start=design.penalty))
        stress_penalty = Schedule(start=design.stress_penalty) if design.stress_penalty else penalty
        defaults = {"filter_radius": stage.min_size or radius} | (_OF_CELLS if is_cell else {})
    if case.mesh.element == "shell":
        # A diffusion stays in the surface, where a distance would reach across to the next sheet.
        defaults["filter"] = "hat" if stage.min_size else "helmholtz"
        if stage.variable == "thickness":  # It has no members to move, which momentum is for.
            defaults |= {"beta": _NO_PROJECTION, "momentum": 0.0}
    elif stage.min_size and not (case.mesh.file or case.periodic):
        defaults["filter_edges"] = "void"  # Or a member along the edge could be half as thick.
    if case.mesh.grid == "voxel" and stage.method == "density":
        defaults["coarsen"] = "auto"
    defaults["advance"] = stage.method == "density" and "beta" not in stage.model_fields_set
    defaults |= {"penalty": penalty, "stress_penalty": stress_penalty}
    given = {name for name in stage.model_fields_set if getattr(stage, name) is not None}
    return stage.model_copy(update={k: v for k, v in defaults.items() if k not in given})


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
    unset = {name: value for name, value in defaults.items() if getattr(case.part, name) is None}
    return case.model_copy(update={"part": case.part.model_copy(update=unset)})


def with_face_default(case: Case) -> Case:
    if case.design.keep_faces is not None:
        return case
    is_cad = bool(case.mesh.file and case.mesh.file.suffix.lower() in CAD_SUFFIXES)
    keeps = is_cad and case.mesh.element != "shell"
    return case.model_copy(update={"design": case.design.model_copy(update={"keep_faces": keeps})})


def on_voxels(case: Case, cell_size: float | None) -> Case:
    is_free = "element" not in case.mesh.model_fields_set and not (case.nonlinear or case.needs)
    keys = {"grid": "voxel", "cell_size": cell_size} | (
        {"element": "incompatible"} if is_free else {}
    )
    design = case.design
    if case.optimize and design.tie_cut_cells is None:
        design = design.model_copy(update={"tie_cut_cells": True})
    return case.model_copy(update={"mesh": case.mesh.model_copy(update=keys), "design": design})


def with_void_default(case: Case, cells: int) -> Case:
    """On a small mesh, setting up the fewer cells would cost more than it saves."""
    if case.solver.skip_void is not None:
        return case
    solver = case.solver.model_copy(update={"skip_void": cells >= _LEAST_CELLS_TO_SKIP_VOID})
    return case.model_copy(update={"solver": solver})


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


def with_volume_for_mass(case: Case, solid_mass: float) -> Case:
    """The mass goes with the volume, so one constraint serves both limits."""

    def limited(stage: Stage) -> Stage:
        if not stage.max_mass:
            return stage
        volume = min(stage.max_volume or 1, float(f"{stage.max_mass / solid_mass:.9g}"))
        return stage.model_copy(update={"max_volume": volume})

    return case.model_copy(update={"optimize": tuple(map(limited, case.optimize))})


def with_recorded_defaults(case: Case, recorded: Json) -> Case:
    """To resume a run whose tables those are. One from before a key existed goes on without it."""
    part = recorded.get("part", {"check": False})
    given = case.part.model_dump(include=case.part.model_fields_set, exclude_none=True)
    design = case.design
    if design.keep_faces is None:
        kept = recorded.get("design", {}).get("keep_faces", False)
        design = design.model_copy(update={"keep_faces": kept})
    if design.tie_cut_cells is None and recorded.get("mesh", {}).get("grid") == "voxel":
        tied = recorded.get("design", {}).get("tie_cut_cells", False)
        design = design.model_copy(update={"tie_cut_cells": tied})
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
    if table.file and table.element == "quadratic" and table.curved is None:
        table = table.model_copy(update={"curved": stated.get("curved", False)})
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
