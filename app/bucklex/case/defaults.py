"""Fills in the defaults that depend on the mesh or on other keys."""

from typing import Any

from bucklex.case.schema import Case
from bucklex.case.stage import Schedule, Stage
from bucklex.case.tables import MAX_MODES

_RADIUS_IN_CELLS = 2.5


def with_defaults(case: Case, dimension: int, cell_size: float) -> Case:
    buckling, material = case.buckling, case.material
    if dimension == 2:
        plane = material.young and (material.plane or "stress")
        material = material.model_copy(update={"thickness": material.depth, "plane": plane})
    stages, radius = [], float(f"{_RADIUS_IN_CELLS * cell_size:.6g}")
    for stage in case.optimize:
        stages.append(_filled_stage(stage, case, radius))
        radius = stages[-1].filter_radius or radius
    most_modes = buckling.max_modes or min(MAX_MODES, max(2 * buckling.modes, 24))
    filled_tables = {
        "material": material,
        "buckling": buckling.model_copy(update={"max_modes": most_modes}),
        "optimize": tuple(stages),
    }
    return case.model_copy(update=filled_tables)


def _filled_stage(stage: Stage, case: Case, radius: float) -> Stage:
    design = case.design
    defaults: dict[str, Any]
    if stage.method == "level-set":
        penalty = stress_penalty = stage.penalty or Schedule(start=1)
        defaults = {"aggregation": "ks" if stage.objective == "buckling" else "bound"}
        defaults["mode_gap"] = 0.0
    else:
        penalty = stage.penalty or Schedule(start=design.penalty)
        stress_penalty = Schedule(start=design.stress_penalty) if design.stress_penalty else penalty
        defaults = {"filter_radius": stage.min_size or radius}
    if stage.min_size and not case.mesh.file:
        defaults["filter_edges"] = "void"  # Or a member along the edge could be half as thick.
    defaults |= {"penalty": penalty, "stress_penalty": stress_penalty}
    given = {name for name in stage.model_fields_set if getattr(stage, name) is not None}
    return stage.model_copy(update={k: v for k, v in defaults.items() if k not in given})


def with_solvers(case: Case, linear: str, eigen: str) -> Case:
    solver = case.solver.model_copy(update={"linear": linear})
    buckling = case.buckling.model_copy(update={"solver": eigen})
    return case.model_copy(update={"solver": solver, "buckling": buckling})
