"""The analysis of a black and white design: its limits, and how local each mode is."""

import logging
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.buckling.without_void import certified_without_void
from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.not_computed import NOT_COMPUTED, NotComputed
from bucklex.analysis.solution import Solution, solve_linear
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.combinations import needs_direct_solver
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse, SolverError
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import judge
from bucklex.responses.results.metrics import first_compliance_of, judgement, with_local_buckling
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.solvers.algebra import inner
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)


class Examination(NamedTuple):
    solution: Solution
    metrics: Json
    local_energies: list[np.ndarray]  # On rank 0, the energy density of each local mode.


def multilevel_modes(model: Model, density: np.ndarray) -> Modes | None:
    """What an optimization with the multilevel solver sees of this design."""
    if not (model.grid and model.case.buckling.modes and min(model.grid.cells) >= 4):
        return None
    if needs_direct_solver(model.case):
        return None
    with closing(discretize(model.solved_by("multigrid", "multilevel"))) as discretization:
        try:
            return solve_linear(discretization, density, NO_GREY).modes
        except SolverError:  # The run's own solver may not mind, and the verdict does not need it.
            log.info("Multigrid cannot solve this design, so no coarse modes are compared.")
            return None


def examine(
    discretization: Discretization,
    density: np.ndarray,
    summary: Json,
    coarse: Modes | None = None,
    start: WarmStart | None = None,
) -> Examination:
    model = discretization.model
    solution, collapse, lost = _solved_as_far_as_it_stands(discretization, density, start)
    modes = solution.modes
    entries, local_energies = _of_each_mode(solution)
    if coarse and modes:
        stiffness = solution.linear.system().operator
        macs = inner(modes.vectors, stiffness.multiply(coarse.vectors)) ** 2
        for entry, row in zip(entries, macs, strict=True):
            nearest = int(row.argmax())
            entry |= {"coarse_mode": nearest + 1, "mac": float(row[nearest])}
            entry |= {"coarse_load_factor": float(coarse.factors[nearest])}

    stages = model.case.optimize
    verdicts = judge(stages[-1], solution, first_compliance_of(summary), lost) if stages else []
    metrics: Json = {
        "volume_fraction": global_sum(model.volume_fractions * density),
        "compliance": None if collapse else solution.compliance,
        "load_factors": modes.factors.tolist(),
        "certified": modes.certified,
        "modes": entries,
    } | judgement(with_local_buckling(verdicts, summary))
    if collapse:
        others = [limit for limit in metrics["limits"] if limit["value"] is not None]
        metrics |= {"feasible": False, "limits": others, "collapse": collapse}
    return Examination(solution, metrics, local_energies)


def _solved_as_far_as_it_stands(
    discretization: Discretization, density: np.ndarray, start: WarmStart | None
) -> tuple[Solution, str | None, dict[str, NotComputed]]:
    """Also the cause of a collapse, and the responses that have no value because of it."""
    solution = certified_without_void(solve_linear(discretization, density, NO_GREY, start))
    collapse = None
    lost: set[str] = set()
    try:
        solution.stability.buckling()
    except Collapse as error:
        log.warning("Black and white, %s", collapse := str(error))
        solution = solve_linear(discretization, density, NO_GREY, start, modes=ModeRequest(0))
        lost = {"compliance"}
    try:
        solution = solution.as_built()
    except Collapse as error:
        log.warning("Black and white, %s", collapse := str(error))
        responses = responses_of(discretization.model)
        lost = {name for name, r in responses.items() if not (r.is_geometric or r.needs_modes)}
    return solution, collapse, dict.fromkeys(lost, NOT_COMPUTED)


def _of_each_mode(solution: Solution) -> tuple[list[Json], list[np.ndarray]]:
    model, modes, entries, local_energies = solution.model, solution.modes, [], []
    volumes = model.cells.gather(model.volumes)
    material = model.cells.gather(model.volumes * solution.nominal_density)
    for factor, mode in zip(modes.factors.tolist(), modes.vectors.T, strict=True):
        energies = model.cells.gather(solution.cell_energies(mode))
        extent = from_root(partial(locality.extent, energies, material))
        local = extent < locality.LOCAL_EXTENT
        entries.append({"load_factor": factor, "locality": 1 - extent, "local": local})
        local_energies += [energies / volumes] * local
    return entries, local_energies
