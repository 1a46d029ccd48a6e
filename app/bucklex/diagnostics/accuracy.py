"""What an analysis's cells, and rounding, do to its figures."""

import logging
from contextlib import closing
from dataclasses import replace

import numpy as np

from bucklex.analysis.roughness import roughness
from bucklex.analysis.solution import NOT_COMPUTED, ModeRequest, Solution, solve_linear
from bucklex.case.combinations import has_preload, moves_supports
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError, SolverError
from bucklex.mesh.size import MemoryBudget
from bucklex.model.build import budget_for
from bucklex.model.derived import DerivedModel, refined
from bucklex.model.model import Model
from bucklex.runtime.doubts import doubt
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_NOTABLE_ROUNDING = 0.005
# From the first roughness, better cells are tried. From the second, it is a warning by itself.
_ROUGH = {
    "linear": (0.02, 0.05),
    "quadratic": (0.015, 0.05),
    "incompatible": (0.004, 0.02),
    "shell": (0.05, 0.2),
}
_NOTABLE = {"load factor": 0.03, "compliance": 0.05}
_MOST_CELLS = 500_000
_FEW_CELLS = 4  # They have too few facets between them to show their roughness.


def without_rounding(solution: Solution) -> Solution:
    """Corrects the load factors for rounding, and warns where that is notable.

    In a very thin model, the assembled stiffness loses the digits that bending needs. An energy
    that is summed from the strains does not.
    """
    model, statics = solution.model, solution.linear
    if model.linear_solver != "direct" or model.floating:
        return solution

    def energy(u: np.ndarray) -> float:
        return global_sum(u * solution.discretization.stiffness.internal_force(solution.design, u))

    errors = [
        abs(energy(c.displacement) / c.compliance - 1) for c in statics.load_cases if c.compliance
    ]
    if max(errors, default=0) > _NOTABLE_ROUNDING:
        _warn_of_rounding("displacements", max(errors))
    if (buckling := solution.buckling) is NOT_COMPUTED or has_preload(model.case):
        return solution
    energies = [np.array([energy(mode) for mode in modes.vectors.T]) for modes in buckling.by_case]
    if (error := np.abs(np.concatenate(energies) - 1).max(initial=0)) <= _NOTABLE_ROUNDING:
        return solution
    by_case = []
    for case, modes, stored in zip(statics.load_cases, buckling.by_case, energies, strict=True):
        if modes and model.images == 1:
            geometric = solution.discretization.geometric_stiffness(case.name)
            images = geometric.operator(solution.design, case.displacement).multiply(modes.vectors)
            quotients = stored / [-global_sum(column) for column in (modes.vectors * images).T]
            error = max(error, np.abs(modes.factors / quotients - 1).max())
            order = quotients.argsort()
            modes = Modes(quotients[order], np.asfortranarray(modes.vectors[:, order]))
        by_case.append(replace(modes, certified=False))
    _warn_of_rounding("modes", error)
    return solution.with_modes(by_case)


def _warn_of_rounding(what: str, error: float) -> None:
    doubt(
        "The model is so thin that rounding changes the energy of its %s by %.1f%%, so they cannot "
        "be trusted. Use fewer cells along it, or model a thin wall as a shell.",
        what,
        100 * error,
    )


def estimated_error(solution: Solution) -> dict[str, float]:
    """The error of an analysis whose cells are too stiff, by the figure that has it."""
    model, modes = solution.model, solution.modes
    has_cancelling_loads = any(load.temperature or load.function for load in model.case.load)
    if model.cells.count > _MOST_CELLS or model.fill is not None or model.case.material.tile:
        return {}
    if not modes and (has_cancelling_loads or moves_supports(model.case)):
        return {}
    cases, element = solution.linear.load_cases, model.element
    u = modes.vectors[:, 0] if modes else max(cases, key=lambda c: c.compliance).displacement
    moduli = model.sections.young * solution.design.density**solution.design.penalties.stiffness
    (suspect, certain), name = _ROUGH[element], "load factor" if modes else "compliance"
    if (rough := roughness(model, u, moduli)) < suspect and model.cells.count > _FEW_CELLS:
        return {}
    if (better := _on_better_cells(solution)) is not None:
        computed = modes.lowest_factor if modes else 1 / sum(case.compliance for case in cases)
        error = computed / better - 1
        cells = "quadratic cells" if model.degree == 1 else "cells half as long"
        found = f"{cells} give {better if modes else 1 / better:.4g}"
    elif rough > certain:
        error, found = rough / max(1 - rough, 0.1), "that is a rough estimate"
    else:
        return {}
    if error < _NOTABLE[name]:
        return {}
    log.warning(
        "The %s cells are too coarse or too stiff, so the %s is about %.0f%% too %s: %s. Use %s.",
        element,
        name,
        100 * (error if modes else error / (1 + error)),
        "high" if modes else "low",
        found,
        'mesh.element = "quadratic", or more cells' if model.degree == 1 else "more cells",
    )
    return {name.replace(" ", "_"): error if modes else -error / (1 + error)}


def _on_better_cells(solution: Solution) -> float | None:
    """The lowest load factor, or else 1 over the compliance. None unless that is quick."""
    model, design = solution.model, solution.design
    budget = budget_for(model.case, model.terms)._replace(quadratic=True, matrix_free=False)
    if not from_root(lambda: _is_quick(model, budget)):
        return None
    try:
        if model.degree == 1:
            better = DerivedModel(model, element="quadratic")
        else:
            better = DerivedModel(model, lambda layout: refined(layout, 2)[0])
        density = better.cells_from_original(design.density)
        with closing(discretize(better.solved_by("direct", "auto"))) as discretization:
            request = ModeRequest(int(bool(solution.modes)))
            found = solve_linear(discretization, density, design.penalties, modes=request)
            return found.modes.lowest_factor if solution.modes else 1 / found.compliance
    except (InputError, SolverError) as error:
        log.info("The analysis on better cells failed: %s", error)
        return None


def _is_quick(model: Model, budget: MemoryBudget) -> bool:
    mesh = model.layout.mesh
    if model.degree == 1:
        return budget.is_quick(len(mesh.points), mesh.proportions)
    # Subdividing would lose those.
    if mesh.has_ties or mesh.bulges is not None or any(p.weights for p in model.layout.loads):
        return False
    return budget.is_quick(len(mesh.points) * 2**mesh.shape.dimension, mesh.proportions)
