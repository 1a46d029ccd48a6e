"""Fills in the defaults that depend on the mesh or on other keys."""

from bucklex.case.schema import MAX_MODES, Case
from bucklex.case.stage import Schedule, Stage

_RADIUS_IN_CELLS = 2.5


def with_defaults(case: Case, dimension: int, cell_size: float) -> Case:
    design, buckling, material = case.design, case.buckling, case.material
    if dimension == 2:
        material = material.model_copy(
            update={"thickness": material.thickness or 1.0, "plane": material.plane or "stress"}
        )
    stages: list[Stage] = []
    for stage in case.optimize:
        radius = (
            stages[-1].filter_radius if stages else float(f"{_RADIUS_IN_CELLS * cell_size:.6g}")
        )
        penalty = stage.penalty or Schedule(start=design.penalty)
        stress_penalty = Schedule(start=design.stress_penalty) if design.stress_penalty else penalty
        filled = {
            "filter_radius": stage.filter_radius or radius,
            "penalty": penalty,
            "stress_penalty": stage.stress_penalty or stress_penalty,
        }
        stages.append(stage.model_copy(update=filled))
    most_modes = buckling.max_modes or min(MAX_MODES, max(2 * buckling.modes, 24))
    filled_tables = {
        "material": material,
        "buckling": buckling.model_copy(update={"max_modes": most_modes}),
        "optimize": tuple(stages),
    }
    return case.model_copy(update=filled_tables)


def with_solvers(case: Case, linear: str, eigen: str) -> Case:
    solver = case.solver.model_copy(update={"linear": linear})
    buckling = case.buckling.model_copy(update={"solver": eigen})
    return case.model_copy(update={"solver": solver, "buckling": buckling})
