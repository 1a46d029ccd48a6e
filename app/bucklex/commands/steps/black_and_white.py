"""A design made black and white: its limits, how local each mode is, and its thickening."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.solution import NOT_COMPUTED, ModeRequest, NotComputed, Solution, solve_linear
from bucklex.analysis.warm_start import WarmStart
from bucklex.analysis.without_void import certified_without_void
from bucklex.case.combinations import needs_direct_solver
from bucklex.design.threshold import best_cells
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse, SolverError
from bucklex.model.model import Model
from bucklex.responses.registry import responses_of
from bucklex.responses.results.limits import judge, volume_for
from bucklex.responses.results.records import Metrics
from bucklex.responses.results.summary import BlackAndWhite, ExaminedMode, Summary, key_figures
from bucklex.responses.results.verdict import judged
from bucklex.runtime.parallel import from_root, global_min, global_sum
from bucklex.solvers.algebra import inner
from bucklex.solvers.pencil import Modes

log = logging.getLogger(__name__)

_THICKENING_ROUNDS = 3


class Examination(NamedTuple):
    solution: Solution
    metrics: BlackAndWhite
    local_energies: list[np.ndarray]  # On rank 0, the energy density of each local mode.


def thresholded(
    model: Model, grey: np.ndarray, threshold: float | None, summary: Summary
) -> tuple[float, np.ndarray]:
    """The threshold, which by default keeps the volume, and the design that it gives."""
    if threshold:
        return threshold, (grey >= threshold).astype(float)
    volume, free = summary.volume_fraction or 0, model.volume_fractions * model.designable
    if model.case.optimize:
        volume = volume_for(model.case.optimize[-1], volume)
    spare = volume - global_sum(model.volume_fractions * model.solid)
    solid = model.solid | best_cells(grey, free, spare + 1e-9, model.cells.indices)
    return min(global_min(grey[solid]), 1.0), solid.astype(float)


def multilevel_modes(model: Model, density: np.ndarray) -> Modes | None:
    """What an optimization with the multilevel solver sees of this design."""
    if not (model.grid and model.case.buckling.modes and min(model.grid.cells) >= 4):
        return None
    if needs_direct_solver(model.case):
        return None
    with closing(discretize(model.solved_by("multigrid", "multilevel"))) as discretization:
        try:
            return solve_linear(discretization, density, NO_GREY).modes
        except SolverError:  # The run's solver may not mind, and the verdict does not need it.
            log.info("Multigrid cannot solve this design, so no coarse modes are compared.")
            return None


def examine(
    discretization: Discretization,
    density: np.ndarray,
    summary: Summary,
    coarse: Modes | None = None,
    start: WarmStart | None = None,
) -> Examination:
    model = discretization.model
    solution, collapse, lost = _solved_as_far_as_it_stands(discretization, density, start)
    modes = solution.modes
    entries, local_energies = _of_each_mode(solution, coarse)
    metrics = BlackAndWhite(
        volume_fraction=global_sum(model.volume_fractions * density),
        compliance=None if collapse else solution.compliance,
        load_factors=modes.factors.tolist(),
        certified=modes.certified,
        modes=entries,
    )
    limits = model.case.optimize[-1].limits if model.case.optimize else []
    verdicts = judge(limits, solution, summary.first_compliance, lost)
    metrics = judged(metrics, verdicts, summary.local_buckling)
    if collapse:
        known = [limit for limit in metrics.limits if limit.value is not None]
        metrics = replace(metrics, feasible=False, limits=known, collapse=collapse)
    return Examination(solution, metrics, local_energies)


def thickened(examined: Examination, summary: Summary) -> Examination:
    """Grows the members that buckle locally, for a few rounds or until none does."""
    for _ in range(_THICKENING_ROUNDS):
        if not examined.local_energies:
            break
        solution, density = examined.solution, _grown(examined)
        if not global_sum(density - solution.nominal_density):
            break
        examined = examine(solution.discretization, density, summary, start=solution.warm_start())
    return examined


def _grown(examined: Examination) -> np.ndarray:
    model, energies = examined.solution.model, examined.local_energies
    sizes = model.cells.gather(model.cell_sizes)
    solid = model.cells.gather(examined.solution.nominal_density > 0)
    grown = model.cell_values(
        lambda: locality.thickened(solid, energies, model.layout.mesh.midpoints, sizes)
    )
    return model.with_passive_regions(grown.astype(float))


def with_change(after: BlackAndWhite, before: Metrics) -> BlackAndWhite:
    old, new = key_figures(before), key_figures(after)
    change = {key: b / a - 1 if (a := old[key]) and (b := new[key]) else None for key in old}
    return replace(after, change=change)


def _solved_as_far_as_it_stands(
    discretization: Discretization, density: np.ndarray, start: WarmStart | None
) -> tuple[Solution, str | None, dict[str, NotComputed]]:
    """The solution, the cause of a collapse, and the responses that have no value because of it."""
    solution = certified_without_void(solve_linear(discretization, density, NO_GREY, start))
    collapse = None
    lost: set[str] = set()
    try:
        _ = solution.buckling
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


def _of_each_mode(
    solution: Solution, coarse: Modes | None
) -> tuple[list[ExaminedMode], list[np.ndarray]]:
    model, modes, entries, local_energies = solution.model, solution.modes, [], []
    volumes = model.cells.gather(model.volumes)
    material = model.cells.gather(model.volumes * solution.nominal_density)
    for factor, mode in zip(modes.factors.tolist(), modes.vectors.T, strict=True):
        energies = model.cells.gather(solution.cell_energies(mode))
        extent = from_root(partial(locality.extent, energies, material))
        local = extent < locality.LOCAL_EXTENT
        entries.append(ExaminedMode(load_factor=factor, locality=1 - extent, local=local))
        if local:
            local_energies.append(energies / volumes)
    if coarse and modes:
        stiffness = solution.linear.system().operator
        for n, macs in enumerate(inner(modes.vectors, stiffness.multiply(coarse.vectors)) ** 2):
            best = int(macs.argmax())
            mac, factor = float(macs[best]), float(coarse.factors[best])
            entries[n] = replace(
                entries[n], coarse_mode=best + 1, mac=mac, coarse_load_factor=factor
            )
    return entries, local_energies
