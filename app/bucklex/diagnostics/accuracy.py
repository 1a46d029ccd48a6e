"""What rounding, and a shell's cells, do to the figures of an analysis."""

import logging
from contextlib import closing
from dataclasses import replace

import numpy as np

from bucklex.analysis.roughness import shell_roughness
from bucklex.analysis.solution import NOT_COMPUTED, ModeRequest, Solution, computed, solve_linear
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
_SUSPECT, _CERTAIN = 0.05, 0.2
_NOTABLE = {"load factor": 0.03, "compliance": 0.05}
_MOST_CELLS = 500_000
_FEW_CELLS = 4  # They have too few facets between them to show their roughness.


def without_rounding(solution: Solution) -> Solution:
    """Corrects the load factors for rounding, and warns where that is notable.

    In a very thin model, the assembled stiffness loses the digits that bending needs. An energy
    that is summed from the strains does not.
    """
    model, statics = solution.model, solution.linear
    of_displacements, energies = _rounding(solution)
    if of_displacements > _NOTABLE_ROUNDING:
        _warn_of_rounding("displacements", of_displacements)
    if (error := _of_modes(energies)) <= _NOTABLE_ROUNDING:
        return solution
    buckling = computed(solution.buckling)
    by_case = []
    for case, modes, stored in zip(statics.load_cases, buckling.by_case, energies, strict=True):
        if modes and model.images == 1:
            geometric = solution.discretization.as_it_buckles.geometric_stiffness(case.name)
            images = geometric.operator(solution.design, case.displacement).multiply(modes.vectors)
            quotients = stored / [-global_sum(column) for column in (modes.vectors * images).T]
            error = max(error, np.abs(modes.factors / quotients - 1).max())
            order = quotients.argsort()
            modes = Modes(quotients[order], np.asfortranarray(modes.vectors[:, order]))
        by_case.append(replace(modes, certified=False))
    _warn_of_rounding("modes", error)
    return solution.with_modes(by_case)


def is_spoilt_by_rounding(solution: Solution) -> bool:
    of_displacements, energies = _rounding(solution)
    return max(of_displacements, _of_modes(energies)) > _NOTABLE_ROUNDING


def _rounding(solution: Solution) -> tuple[float, list[np.ndarray]]:
    """The worst error of a compliance, and each load case's modal energies, which should be 1."""
    model, cases = solution.model, solution.linear.load_cases
    if model.linear_solver != "direct" or model.floating:
        return 0.0, []

    def energy(u: np.ndarray) -> float:
        # The stiff springs of one family of modes would resist those of another.
        first = solution.discretization.as_it_buckles
        families = [first, *first.antisymmetric_variants] if model.has_links else [first]
        forces = (family.stiffness.internal_force(solution.design, u) for family in families)
        return min((global_sum(u * force) for force in forces), key=lambda value: abs(value - 1))

    work = solution.linear.strain_work
    errors = [
        abs(work(c.displacement, c.loadings) / c.compliance - 1) for c in cases if c.compliance
    ]
    buckling = solution.buckling
    by_case = () if buckling is NOT_COMPUTED or has_preload(model.case) else buckling.by_case
    return max(errors, default=0), [np.array(list(map(energy, m.vectors.T))) for m in by_case]


def _of_modes(energies: list[np.ndarray]) -> float:
    return float(np.abs(np.concatenate([[1], *energies]) - 1).max())


def _warn_of_rounding(what: str, error: float) -> None:
    doubt(
        "The model is so thin that rounding changes the energy of its %s by %.1f%%, so they cannot "
        "be trusted. Use fewer cells along it, or model a thin wall as a shell.",
        what,
        100 * error,
    )


def error_of_shell(solution: Solution) -> dict[str, float]:
    """The error of a shell whose cells are too stiff, by the figure that has it."""
    model, modes = solution.model, solution.modes
    has_cancelling_loads = any(load.is_thermal or load.function for load in model.case.load)
    if model.cells.count > _MOST_CELLS:
        return {}
    if not modes and (has_cancelling_loads or moves_supports(model.case)):
        return {}
    cases = solution.linear.load_cases
    u = modes.vectors[:, 0] if modes else max(cases, key=lambda c: c.compliance).displacement
    name = "load factor" if modes else "compliance"
    rough = shell_roughness(model, u, solution.moduli)
    if rough < _SUSPECT and model.cells.count > _FEW_CELLS:
        return {}
    if (better := _on_better_cells(solution)) is not None:
        given = modes.lowest_factor if modes else 1 / sum(case.compliance for case in cases)
        error = given / better - 1
        found = f"cells half as long give {better if modes else 1 / better:.4g}"
    elif rough > _CERTAIN:
        error, found = rough / max(1 - rough, 0.1), "that is a rough estimate"
    else:
        return {}
    if error < _NOTABLE[name]:
        return {}
    log.warning(
        "The shell cells are too coarse or too stiff, so the %s is about %.0f%% too %s: %s. Use "
        "more cells.",
        name,
        100 * (error if modes else error / (1 + error)),
        "high" if modes else "low",
        found,
    )
    return {name.replace(" ", "_"): error if modes else -error / (1 + error)}


def _on_better_cells(solution: Solution) -> float | None:
    """The lowest load factor, or else 1 over the compliance. None unless that is quick."""
    model, design = solution.model, solution.design
    budget = budget_for(model.case, model.terms)._replace(quadratic=True, matrix_free=False)
    if not from_root(lambda: _is_quick(model, budget)):
        return None
    try:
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
    # Subdividing would lose those.
    if mesh.has_ties or mesh.bulges is not None:
        return False
    return budget.is_quick(len(mesh.points) * 2**mesh.shape.dimension, mesh.proportions)
