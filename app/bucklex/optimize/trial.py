"""The analysis of a method's design, which takes back a step that has cut the load path."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bucklex.analysis.mode_request import ModeRequest
from bucklex.analysis.nonlinear.large_deflection import LostLoadPath
from bucklex.analysis.solution import Solution, solve, solve_linear
from bucklex.analysis.warm_start import WarmStart
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.discretization.interface import Discretization
from bucklex.errors import Collapse
from bucklex.optimize.method import Method
from bucklex.optimize.progress import Progress

log = logging.getLogger(__name__)

_CUT = 3  # The growth in compliance that no step may keep.


class Trial(NamedTuple):
    solution: Solution
    reference: float  # For the relative limits: the compliance of the stage's first design.


def analyse_sound_design(
    discretization: Discretization,
    method: Method,
    settings: Settings,
    progress: Progress,
    start: WarmStart,
    modes_for: Callable[[np.ndarray], ModeRequest],
) -> Trial:
    """The method retreats while it can. `modes_for` says what modes a density is worth."""
    before = progress.history[-1]["compliance"] if progress.iteration else np.inf
    reference = progress.first_compliance
    while True:
        with discretization.clock.phase("update"):
            design = method.design(settings)
        if not reference and design.eroded is not None:
            # Erosion may cut the first design, which would make any ratio to it easy to meet.
            as_made = solve(discretization, design.density, settings.penalties, start)
            reference, start = as_made.compliance, as_made.warm_start()
        can_retreat = progress.iteration and method.can_retreat
        try:
            solution = solve(
                discretization,
                design.analysed,
                settings.penalties,
                start,
                modes=modes_for(design.density),
                blueprint=None if design.eroded is None else design.density,
                most_compliance=method.cut_ratio * before if can_retreat else np.inf,
            )
            _require_no_cut(solution, method, before)
            solution.stability.buckling()  # The preload alone may buckle it.
            return Trial(solution, reference or solution.compliance)
        except Collapse as collapse:
            if not can_retreat:
                raise
            moved = collapse.displacements if isinstance(collapse, LostLoadPath) else []
        log.info("The step cut a load path, so it is taken back for a smaller one.")
        method.retreat(partial(_squared_strains, discretization, design, settings, moved))


def _require_no_cut(solution: Solution, method: Method, before: float) -> None:
    if np.isfinite(method.cut_ratio) and solution.compliance > _CUT * before:
        if method.can_retreat:
            raise LostLoadPath([case.displacement for case in solution.load_cases])
        raise Collapse(
            "even the smallest step cuts the load path, so the last design that carried the "
            "whole load is saved. Allow more material, or use more cells."
        )


def _squared_strains(
    discretization: Discretization, design: Design, settings: Settings, moved: list[np.ndarray]
) -> np.ndarray:
    """A measure of each cell's strain, void or not."""
    model = discretization.model
    unsolved = solve_linear(discretization, design.analysed, settings.penalties)
    energies = sum(map(unsolved.cell_energies, moved), np.zeros(len(model.volumes)))
    scale = np.maximum(design.analysed, model.case.design.void_stiffness)
    return np.asarray(energies / (scale * model.volumes))
