"""Decides every default that depends on the mesh or on another key.

A stated key always wins, so resolving a resolved case changes nothing. Each private function gives
the defaults of one table.
"""

import logging
from collections.abc import Iterator, Sequence
from math import inf

from bucklex.case.combinations import (
    designs_thickness,
    lacking_density,
    missing_table,
    obstacle_to_the_estimate,
)
from bucklex.case.contents import FORMAT
from bucklex.case.continuation import (
    default_course,
    default_widening,
    has_default_course,
    planned_iterations,
    unit_cell_course,
)
from bucklex.case.facts import Facts
from bucklex.case.mesh_formats import format_of
from bucklex.case.schema import Case, variant
from bucklex.case.shells import beyond_shells, shell_tables
from bucklex.case.tables.limits import ESTIMATE, ULTIMATE
from bucklex.case.tables.material import Material
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.settings import MAX_MODES, Part
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.values import Keys
from bucklex.errors import InputError

log = logging.getLogger(__name__)

_RADIUS_IN_CELLS = 2.5
_FOR_FILLETS = 1.6  # Times that radius, under a stress limit. A 3D mesh has too few cells for it.
# By dimension: the part's cell size in edges of the design's cells, and for a mesh of at most so
# many nodes, how much finer a correction's cells are.
_PART_CELLS = {2: 2.0, 3: 1.5}
_REFINEMENTS = {2: ((700, 4), (1500, 3), (50_000, 2), (inf, 1)), 3: ((2000, 2), (inf, 1))}
_WIDENED: Keys = {"iterations": 400, "coarsen": "auto"}
_NO_PROJECTION = Schedule(start=0.01)
_FINE_3D_NODES, _COARSE_SHELL_NODES, _COARSE_2D_NODES = 15_000, 2000, 5000
_LEAST_CELLS_TO_SKIP_VOID = 20_000  # Below that, setting up fewer cells costs more than it saves.
_ITERATIONS_FOR_A_SLOW_START = 100
RUBBER = 0.45  # Above this Poisson's ratio, linear cells lock however many there are.


def resolve(case: Case, facts: Facts) -> Case:
    """The case with its defaults filled in, but for the few that `resolve_applied` decides."""
    if missing := missing_table(case):
        raise InputError(f"{missing}.")
    if facts.is_shell and (name := next(beyond_shells(case), None)):
        raise InputError(f"mesh: it is a shell, which does not take {name}. Remove that.")
    plane = _plane(case, facts)
    tables: Keys = {
        "format": FORMAT,
        "needs": facts.extension_names or case.needs,
        "mesh": _mesh(case, facts) | case.mesh.stated,
        "material": ({"thickness": 1.0} if facts.dimension == 2 else {})
        | _in_plane(case.material, plane),
        "materials": {name: _in_plane(m, plane) for name, m in (case.materials or {}).items()},
        "design": {"keep_faces": _kept_faces(case, facts)} | case.design.stated,
        "buckling": _buckling(case, facts, plane) | case.buckling.stated,
        "solver": _solver(case, facts),
        "periodic": case.periodic and {"waves": case.waves},
        "optimize": tuple(_stages(case, facts)),
        "part": _part(case, facts) | case.part.stated,
    }
    if designs_thickness(case) or (case.periodic and case.optimize):  # Its model is the part.
        tables["part"] = Part(check=False)
    if facts.is_shell:
        tables = shell_tables(case, facts.is_flat) | tables
    return variant(case, **tables)


def resolve_applied(
    case: Case, follows: Sequence[bool | None], linear: str, has_grids: bool
) -> Case:
    """The second step, for what needs the applied conditions or the chosen element.

    Args:
        case: The result of `resolve`.
        follows: For each load, the default of its `follow`.
        linear: The linear solver that the job can afford.
        has_grids: Whether geometric multigrid can coarsen the mesh.
    """
    if linear == "multigrid" and case.mesh.cells and max(case.mesh.cells) < 2:
        raise InputError('mesh.cells: one cell has no coarser grid. Set solver.linear = "direct".')
    loads = [
        load if load.pressure is None else {"follow": can_follow} | load.stated
        for load, can_follow in zip(case.load, follows, strict=True)
    ]
    eigen = "block" if linear == "multigrid" and not has_grids else case.buckling.solver
    return variant(case, load=loads, solver={"linear": linear}, buckling={"solver": eigen})


def resolve_stage(stage: Stage, case: Case, cell_size: float) -> Stage:
    """Fills in a stage that is made in code, for a case that is resolved already."""
    is_shell, is_voxels = case.mesh.element == "shell", case.mesh.grid == "voxel"
    radius = _filter_radius(stage, cell_size)
    return Stage.model_validate(_stage(stage, case, radius, is_shell, is_voxels))


def _mesh(case: Case, facts: Facts) -> Keys:
    if facts.is_shell:
        return {"element": "shell", "cells": facts.box_cells}
    keys: Keys = {"cells": facts.box_cells}
    if case.optimize and format_of(case.mesh.file).is_geometry:
        keys["cell_size"] = facts.meshed_size
    if not (case.optimize or case.periodic):
        keys["accuracy"] = _accuracy(case, facts)
    if facts.is_voxels:
        element = "linear" if _obstacle_to_bubbles(case, facts) else "incompatible"
        keys |= {"grid": "voxel", "cell_size": float(f"{facts.edge:.12g}"), "element": element}
    elif "element" not in case.mesh.stated:
        keys["element"] = _feasible_element(_best_element(case, facts), case, facts)
    return keys


def _kept_faces(case: Case, facts: Facts) -> bool | str:
    """Grey under a load has a stress that would decide the estimate of the ultimate load."""
    if facts.is_shell or format_of(case.mesh.file).is_geometry:
        return not facts.is_shell
    stage = case.optimize[-1] if case.optimize else None
    is_default = stage and has_default_course(stage, case, facts.is_shell) and not stage.min_size
    return "loaded" if is_default and case.can_yield else False


def _accuracy(case: Case, facts: Facts) -> str:
    """Voxels, and the cells of a cellular material, have a size that was chosen for a reason."""
    is_chosen = "element" in case.mesh.stated or facts.is_voxels or case.material.cell
    return "estimate" if is_chosen else "refine"


def _best_element(case: Case, facts: Facts) -> str:
    """Linear cells lock, so they are for designs whose part is checked, or which are large."""
    if facts.file_element == "quadratic":
        return "quadratic"
    if not (facts.is_simplex or _obstacle_to_bubbles(case, facts)):
        return "incompatible"
    if not case.optimize or _is_nearly_incompressible(case, facts):
        return "quadratic"
    has_final_factors = case.buckling.modes and not case.part.check
    is_worth_it = has_final_factors or not facts.is_simplex
    return "quadratic" if is_worth_it and facts.quadratic_is_quick else "linear"


def _feasible_element(best: str, case: Case, facts: Facts) -> str:
    """The best element, or the next best if the memory rules it out. The log names the choice."""
    obstacle = None if facts.is_simplex else _obstacle_to_bubbles(case, facts)
    if best == "quadratic" and not facts.quadratic_fits:
        element = "linear" if facts.is_simplex or obstacle else "incompatible"
        log.info("The elements are %s, and not quadratic, because of the memory.", element)
        return element
    if obstacle:
        log.info("The elements are %s, and not incompatible, because of %s.", best, obstacle)
    else:
        log.info("The elements are %s.", best)
    return best


def _obstacle_to_bubbles(case: Case, facts: Facts) -> str | None:
    if case.nonlinear:
        return "[nonlinear]"
    return facts.extension_material and f"the extension's {facts.extension_material}"


def _is_nearly_incompressible(case: Case, facts: Facts) -> bool:
    is_confined = facts.dimension == 3 or (case.plane or facts.file_plane) == "strain"
    return is_confined and any((m.poisson or 0) > RUBBER for m in case.used_materials.values())


def _plane(case: Case, facts: Facts) -> str | None:
    """The `plane` of a 2D model's isotropic materials, if it has any."""
    if facts.dimension == 3 or not any(m.young for m in case.used_materials.values()):
        return None
    if facts.file_plane == "strain" and not case.plane:
        log.info("The deck's elements are in plane strain, and so is the analysis.")
    return case.plane or facts.file_plane or "stress"


def _in_plane(material: Material, plane: str | None) -> Keys:
    return {"plane": plane if material.young else None} | material.stated


def _buckling(case: Case, facts: Facts, plane: object) -> Keys:
    defaults: Keys = {"max_modes": min(MAX_MODES, max(2 * case.buckling.modes, 24))}
    if facts.dimension == 2:
        # Only an isotropic sheet can be checked. A real case has to learn that its sheet is not.
        defaults["out_of_plane"] = case.is_sheet(plane) and bool(plane or case.is_real)
    return defaults


def _solver(case: Case, facts: Facts) -> Keys:
    solver = case.solver
    if facts.has_ties:  # They hold for the mesh's nodes alone, and are too stiff for multigrid.
        if solver.linear == "multigrid" or solver.skip_void:
            key = "skip_void" if solver.skip_void else "linear"
            raise InputError(
                f"solver.{key}: the deck's ties and equations do not take it. Remove it."
            )
        return {"linear": "direct", "skip_void": False}
    return {"skip_void": facts.cells >= _LEAST_CELLS_TO_SKIP_VOID} | solver.stated


def _stages(case: Case, facts: Facts) -> Iterator[Keys]:
    """All keys of each stage. One without a filter radius takes the last that was stated."""
    stated_radius = None
    for stage in case.optimize:
        keys = stage.stated | _sight(stage, case, facts)
        if has_default_course(stage, case, facts.is_shell):
            keys = {"widen": default_widening(stage, case, facts)} | keys
        planned = planned_iterations(stage, facts.dimension)
        if "widen" in keys and planned != stage.iterations:
            keys["iterations"] = planned
        radius = _filter_radius(stage, facts.cell_size)
        if "widen" in keys and stage.max_stress and facts.dimension == 2:
            radius *= _FOR_FILLETS
        radius = stated_radius or radius
        stated_radius = stage.filter_radius or stage.min_size or stated_radius
        keys = _stage(Stage.model_validate(keys), case, radius, facts.is_shell, facts.is_voxels)
        yield keys | _mass_as_volume(stage, case, facts)


def _sight(stage: Stage, case: Case, facts: Facts) -> Keys:
    """A stage is not idealized if it has the modes anyway, or would end too light."""
    is_last = stage is case.optimize[-1]
    is_asked = stage.follows_modes or stage.idealized is False
    is_needed = is_last and stage.is_lightest and case.min_ultimate_factor
    obstacle = obstacle_to_the_estimate(case, stage, facts.is_shell, facts.extension_material)
    if obstacle and (stage.goal == ESTIMATE or stage.idealized is False):
        key = 'objective = "ultimate"' if stage.goal == ESTIMATE else "idealized = false"
        raise InputError(f"optimize: {key} does not go with {obstacle}. Remove one of the two.")
    if stage.idealized or obstacle or not (is_asked or is_needed):
        return {"idealized": True}
    # At a fixed volume, a grey design may not reach an estimate that its part easily would.
    return {"idealized": False} | ({ULTIMATE: case.min_ultimate_factor} if is_needed else {})


def _mass_as_volume(stage: Stage, case: Case, facts: Facts) -> Keys:
    """Where one material is designed, the mass goes with the volume, which then stands for it."""
    if not facts.solid_mass:
        if stage.max_mass:
            raise InputError(
                "optimize.max_mass: the cells that are designed differ in density or thickness. "
                f"Write at_most = {{ mass = {stage.max_mass:g} }}, or keep all but one kind solid."
            )
        if stage.objective == "mass" and (key := lacking_density(case)):
            raise InputError(f'optimize.objective: "mass" needs {key}. Add it.')
        return {}
    keys: Keys = {"objective": "volume"} if stage.objective == "mass" else {}
    if stage.max_mass:
        fraction = max((stage.max_mass - facts.extra_mass) / facts.solid_mass, 1e-9)
        keys["max_volume"] = min(stage.max_volume or 1, float(f"{fraction:.9g}"))
    return keys


def _filter_radius(stage: Stage, cell_size: float) -> float:
    times = stage.coarsen if isinstance(stage.coarsen, int) else 1
    return float(f"{_RADIUS_IN_CELLS * times * cell_size:.6g}")


def _stage(stage: Stage, case: Case, radius: float, is_shell: bool, is_voxels: bool) -> Keys:
    if (stage.widen or 1) > 1:  # Its iterations on coarse cells cost little.
        stage = Stage.model_validate(_WIDENED | stage.stated)
    return _stage_defaults(stage, case, radius, is_shell, is_voxels) | stage.stated


def _stage_defaults(
    stage: Stage, case: Case, radius: float, is_shell: bool, is_voxels: bool
) -> Keys:
    defaults: Keys = {"advance": stage.method == "density" and "beta" not in stage.stated}
    if stage.method == "level-set":
        has_time = stage.iterations >= _ITERATIONS_FOR_A_SLOW_START
        return defaults | {
            "penalty": 1,
            "stress_penalty": stage.stated.get("penalty", 1),
            "aggregation": "ks" if stage.objective == "buckling" else "bound",
            "mode_gap": 0.0,
            "volume_rate": max(0.01, 3 / stage.iterations) if has_time else 1.0,
        }
    defaults |= {"filter_radius": stage.min_size or radius, "penalty": case.design.penalty}
    if case.periodic and "buckling" in stage.responses:
        defaults |= unit_cell_course(stage, case)
    if has_default_course(stage, case, is_shell):
        defaults |= default_course(stage, case)
    penalty = stage.stated.get("penalty", defaults["penalty"])
    defaults["stress_penalty"] = case.design.stress_penalty or penalty
    if stage.min_size and stage.is_lightest:  # From a grey start, an opening would leave nothing.
        defaults["size_rule"] = "opening"
    if is_shell:
        # A diffusion stays in the surface, where a distance would reach across to the next sheet.
        defaults["filter"] = "hat" if stage.min_size else "helmholtz"
        if stage.variable == "thickness":  # It has no members to move, which momentum is for.
            defaults |= {"beta": _NO_PROJECTION, "momentum": 0.0}
    elif stage.min_size and not (case.mesh.file or case.periodic):
        defaults["filter_edges"] = "void"  # Or a member along the edge could be half as thick.
    if is_voxels and stage.method == "density":
        defaults["coarsen"] = "auto"
    return defaults


def _part(case: Case, facts: Facts) -> Keys:
    dimension, nodes = facts.cell_dimension, facts.nodes
    refine = next(times for most, times in _REFINEMENTS[dimension] if nodes <= most)
    is_default = case.optimize and has_default_course(case.optimize[-1], case, facts.is_shell)
    if is_default and dimension == 2 and (affordable := facts.cell_size / facts.affordable_edge):
        refine = min(max(int(affordable + 0.3), 1), 4 if nodes <= _COARSE_2D_NODES else 2)
    if facts.is_simplex and dimension == 3:  # Quadratic cells do more for the same cost.
        refine = 1
    if facts.is_shell:  # Its cells have twelve times the unknowns.
        refine = 2 if nodes <= _COARSE_SHELL_NODES else 1
    # A fine 3D design has members of many cells, and its part could not be factorized otherwise.
    coarsening = max(1, nodes / _FINE_3D_NODES) ** 0.25 if dimension == 3 else 1
    size = _PART_CELLS[dimension] * facts.edge * coarsening
    return {"cell_size": float(f"{size:.4g}"), "refine": refine}
