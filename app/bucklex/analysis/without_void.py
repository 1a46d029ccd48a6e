"""Certified load factors for a design that is too large to factorize until its void is left out."""

import logging
from contextlib import closing
from dataclasses import replace

import numpy as np

from bucklex.analysis.solution import ModeRequest, Solution, computed, solve
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError, SolverError
from bucklex.model.derived import DerivedModel, held_cells, restricted
from bucklex.model.layout import Layout
from bucklex.runtime.parallel import WORLD, global_sum
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_VOID_SCALE = 1e-6  # Of density^penalty. Below it, a cell is left out.
_LEAST_VOID = 0.2  # With less, leaving it out gains too little.
# The cells that are left out must not have carried more than this fraction of the load.
_MOST_CHANGE_IN_COMPLIANCE = 0.01


def certified_without_void(solution: Solution) -> Solution:
    """Gives a multigrid solution the modes of its material alone, if that can be factorized.

    Those modes are zero in the void.
    """
    model, design = solution.model, solution.design
    is_material = design.density**design.penalties.stiffness > _VOID_SCALE
    applies = model.linear_solver == "multigrid" and solution.request.count
    if not applies or model.degree > 1 or model.terms.of("material"):
        return solution
    if global_sum(model.volume_fractions * ~is_material) < _LEAST_VOID:
        return solution
    whole = model.cells.gather(is_material)
    # Cells that meet only at an edge form a hinge, which a layer of void holds as it did before.
    for layers in (0, 1):
        try:
            return solution.with_modes(_modes_of(solution, whole, layers))
        except (InputError, SolverError) as error:
            reason = str(error)
    log.info("The void cannot be left out for a certified analysis: %s", reason)
    return solution


def _modes_of(solution: Solution, is_material: np.ndarray, layers: int) -> list[Modes]:
    """The modes of each load case, on the whole mesh."""
    compliance, design = solution.compliance, solution.design
    model = DerivedModel(solution.model, lambda layout: _material(layout, is_material, layers))
    model = model.solved_as_slender(once=True)
    if model.linear_solver != "direct":
        raise SolverError("the material alone is too large to factorize in this memory.")
    log.info("Factorizing the %s cells that have material.", f"{model.cells.count:,}")
    density = model.cells_from_original(design.density)
    request = ModeRequest(solution.request.count)
    with closing(discretize(model, solution.discretization.clock)) as discretization:
        alone = solve(discretization, density, design.penalties, modes=request)
        if not abs(alone.compliance - compliance) <= _MOST_CHANGE_IN_COMPLIANCE * compliance:
            raise SolverError("it carries a part of the load.")
        return [_extended(modes, model) for modes in computed(alone.buckling).by_case]


def _extended(modes: Modes, model: DerivedModel) -> Modes:
    if not modes:
        return Modes.none(len(model.original.free), modes.certified)
    return replace(modes, vectors=model.vectors_to_original(modes.vectors))


def _material(layout: Layout, is_material: np.ndarray, layers: int) -> Layout:
    """The material and those layers of void, without the pieces that the supports do not hold."""
    cells = held_cells(layout, layout.mesh.grown(is_material, layers))
    if cells.sum() < WORLD.size:
        raise InputError("next to no material touches a support.")
    return restricted(layout, cells)
