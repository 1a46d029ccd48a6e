"""The analysis of a method's design, which takes back a step that has cut the load path."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from bucklex.analysis.nonlinear.large_deflection import LostLoadPath
from bucklex.analysis.solution import ModeRequest, Solution
from bucklex.case.tables.limits import ESTIMATE
from bucklex.case.tables.stage import Stage
from bucklex.design.continuation import Settings
from bucklex.design.mapping import Design
from bucklex.errors import Collapse
from bucklex.optimize.methods.interface import Method
from bucklex.optimize.modes import ModePolicy
from bucklex.optimize.progress import Progress
from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh

log = logging.getLogger(__name__)

_CUT = 3  # The growth in compliance that no step may keep.
_VANISHING = 30  # A stress limit would not notice that, as void has no stress.


def analyse_sound_design(
    mesh: AnalysisMesh,
    method: Method,
    stage: Stage,
    settings: Settings,
    progress: Progress,
    modes: ModePolicy,
    request_for: Callable[[np.ndarray], ModeRequest],
) -> tuple[Solution, float]:
    """Solves the method's design and its modes. After a cut, the method retreats while it can.

    The number is what relative limits refer to: the compliance of the stage's first design.
    """
    before = progress.history[-1]["compliance"] if progress.iteration else np.inf
    reference = progress.first_compliance
    growth = min(method.cut_ratio, _VANISHING if {"stress", ESTIMATE} & stage.responses else np.inf)
    while True:
        with mesh.clock.phase("update"):
            design = method.design(settings)
        if not reference and _needs_a_separate_reference(stage, design):
            mesh.take_all_cells()
            nominal = mesh.solve(design.density, settings.penalties)
            reference, mesh.warm_start = nominal.compliance, nominal.warm_start()
            del nominal  # It would keep its discretization's memory when the cells change.
        mesh.follow(stage, settings, progress.in_schedule(progress.iteration + 1), design.density)
        can_retreat = progress.iteration and method.can_retreat
        try:
            solution = mesh.solve(
                design.analysed,
                settings.penalties,
                modes=request_for(design.density),
                nominal_density=None if design.eroded is None else design.density,
                most_compliance=growth * before if can_retreat else np.inf,
            )
            _require_no_cut(solution, method, before)
            return modes.solved(solution, progress), reference or solution.compliance
        except Collapse as collapse:
            if not can_retreat:
                raise
            moved = collapse.displacements if isinstance(collapse, LostLoadPath) else []
        log.info("The step cut a load path, so it is taken back for a smaller one.")
        method.retreat(partial(mesh.squared_strains, design.analysed, settings.penalties, moved))


def _needs_a_separate_reference(stage: Stage, design: Design) -> bool:
    """Erosion may cut the first design, and coarse cells stiffen it, which would shift a ratio."""
    may_be_coarse = stage.coarsen not in (None, 1)
    return design.eroded is not None or bool(may_be_coarse and stage.max_compliance_ratio)


def _require_no_cut(solution: Solution, method: Method, before: float) -> None:
    if np.isfinite(method.cut_ratio) and solution.compliance > _CUT * before:
        if method.can_retreat:
            raise LostLoadPath([case.displacement for case in solution.load_cases])
        raise Collapse(
            "even the smallest step cuts the load path, so the last design that carried the "
            "whole load is saved. Allow more material, or use more cells."
        )
