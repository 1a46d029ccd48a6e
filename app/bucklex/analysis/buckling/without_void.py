"""Certified load factors for a design that is too large to factorize until its void is left out."""

import logging
from contextlib import closing

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.not_computed import computed
from bucklex.analysis.solution import Solution, solve
from bucklex.commands.steps.prepare import slender_model
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError, SolverError
from bucklex.mesh.refinement import Derived, submesh
from bucklex.model.band import held_cells
from bucklex.model.derived import place_again
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.runtime.parallel import WORLD, from_root, global_sum, on_root
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_VOID_SCALE = 1e-6  # Of density^penalty. Below it, a cell is left out.
_LEAST_VOID = 0.2  # With less, leaving it out gains too little.
# The cells that are left out must not have carried more than this share of the load.
_MOST_CHANGE_IN_COMPLIANCE = 0.01


def certified_without_void(solution: Solution) -> Solution:
    """Under multigrid: the same, with the modes of its material alone, if that can be factorized.

    Those modes are zero in the void.
    """
    model, design = solution.model, solution.design
    is_material = design.density**design.penalties.stiffness > _VOID_SCALE
    applies = model.linear_solver == "multigrid" and solution.stability.request.count
    if not applies or model.degree > 1 or model.terms.of("material"):
        return solution
    if global_sum(model.volume_fractions * ~is_material) < _LEAST_VOID:
        return solution
    whole, compliance = model.cells.gather(is_material), solution.compliance
    # Cells that meet only at an edge form a hinge, which a layer of void holds as it did before.
    for layers in (0, 1):
        try:
            return solution.with_modes(_modes_of(solution, whole, layers, compliance))
        except (InputError, SolverError) as error:
            reason = str(error)
    log.info("The void cannot be left out for a certified analysis: %s", reason)
    return solution


def _modes_of(
    solution: Solution, is_material: np.ndarray, layers: int, compliance: float
) -> list[Modes]:
    """Of each load case, on the whole mesh."""
    model = solution.model
    part = on_root(lambda: _material(model.layout, is_material, layers))
    placed = on_root(lambda: place_again(model.case, model.layout, part.mesh))
    on_root(lambda: np.copyto(placed[1].young, model.layout.young[part.parents]))
    own = slender_model(from_root(lambda: placed[0]), on_root(lambda: placed[1]), model, once=True)
    if own.case.solver.linear != "direct":
        raise SolverError("the material alone is too large to factorize in this memory.")
    log.info("Factorizing the %s cells that have material.", f"{own.cells.count:,}")
    whole, request = model.cells.gather(solution.design.density), solution.stability.request
    density = own.cell_values(lambda: whole[part.parents])
    with closing(discretize(own, solution.discretization.clock)) as discretization:
        alone = solve(
            discretization, density, solution.design.penalties, modes=ModeRequest(request.count)
        )
        if not abs(alone.compliance - compliance) <= _MOST_CHANGE_IN_COMPLIANCE * compliance:
            raise SolverError("it carries a part of the load.")
        return [
            _on_all_nodes(modes, own, model, part) for modes in computed(alone.buckling).by_case
        ]


def _material(layout: Layout, is_material: np.ndarray, layers: int) -> Derived:
    """Without the pieces that the supports do not hold."""
    mesh = layout.mesh
    cells = held_cells(layout, mesh.grown(is_material, layers))
    if cells.sum() < WORLD.size:
        raise InputError("next to no material touches a support.")
    return submesh(mesh, cells).inherit_from(mesh)


def _on_all_nodes(modes: Modes, own: Model, model: Model, part: Derived) -> Modes:
    gathered, columns = own.gather_vectors(modes.vectors), len(modes)
    spread = on_root(lambda: part.weights.T @ gathered.reshape(len(gathered), -1))
    vectors = model.nodes.scatter(spread).reshape(len(model.free), columns)
    return Modes(modes.factors, np.asfortranarray(vectors), modes.certified)
