"""Grows a part step by step where its stress is too high, as a tree does (Mattheck's CAO).

That widens the tight fillets whose peaks the design's cells cannot see, for little material.
"""

import logging

import numpy as np
from scipy.spatial import KDTree

from bucklex.analysis.surface_stress import surface_stress
from bucklex.errors import Collapse
from bucklex.mesh.locate import domain_test
from bucklex.mesh.mesh import any_of
from bucklex.mesh.selection.stored import selections_of
from bucklex.model.model import Model
from bucklex.part.check import CheckedPart, solved_part
from bucklex.part.meshing.features import Fitted, labels_of
from bucklex.part.meshing.surface_fit import SurfaceFit
from bucklex.part.part import Part
from bucklex.part.surface.passive import PassiveRegions
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root

log = logging.getLogger(__name__)

_STEPS = {2: 20, 3: 10}  # By dimension.
_LEAST_GAIN = 0.01  # Of the limit, in three steps.
_AIM, _MOST_WHERE_PINNED = 0.94, 1.05  # Of the limit.
_GAIN, _MOST_EXCESS = 0.9, 0.3  # In facets, for each fraction by which the stress is over the aim.


def filleted(design: Model, start: CheckedPart, limit: float) -> RootOnly[Part]:
    """The first part that meets the stress limit, or else the nearest.

    The steps leave out the load factors, which would take most of their time.
    """
    best = part = start.part
    stress = kept_on_root(lambda: start.fields.value.point_values["stress"])
    ratios = [(start.metrics.max_stress or 0) / limit]

    def grow() -> Part:
        return _grown(part.value, stress.value, limit, design)

    def peak() -> float:
        return float(stress.value.max())

    for _ in range(_STEPS[design.dimension]):
        is_stuck = len(ratios) > 3 and min(ratios[-3:]) > min(ratios[:-3]) - _LEAST_GAIN
        if ratios[-1] <= 1 + FEASIBILITY_TOLERANCE or is_stuck:
            break
        part = kept_on_root(grow)
        try:
            with solved_part(design, part) as solution:
                stress = surface_stress(solution)
        except Collapse:
            break
        ratio = from_root(peak) / limit
        log.info("Its peak stress is %.4g.", ratio * limit)
        best = part if ratio < min(ratios) else best
        ratios.append(ratio)
    return best


def _grown(part: Part, stress: np.ndarray, limit: float, design: Model) -> Part:
    """The part after one step of growth, for that stress at its nodes."""
    mesh, domain = part.mesh, design.layout.mesh.source or design.layout.mesh
    labels = labels_of(list(selections_of(mesh, "cells").values()), len(mesh.cells))
    fitted = Fitted(mesh, part.free, labels, np.flatnonzero(_pinned(part)))
    in_domain, passive = domain_test(domain), PassiveRegions(design.case.region, domain)
    fit = SurfaceFit(fitted, lambda points: in_domain(points) & (passive.bounds(points)[1] > 0))
    fit.grow(_GAIN * _on_free_surface(part, np.clip(stress / (_AIM * limit) - 1, 0, _MOST_EXCESS)))
    return fit.part(part.notes)


def is_hot_where_pinned(part: Part, stress: np.ndarray, limit: float) -> bool:
    """Whether the stress is too high at a support, which no fillet may move."""
    return bool((stress[_pinned(part)] > _MOST_WHERE_PINNED * limit).any())


def _pinned(part: Part) -> np.ndarray:
    return any_of(selections_of(part.mesh, "nodes").values(), len(part.mesh.points))


def _on_free_surface(part: Part, excess: np.ndarray) -> np.ndarray:
    """Moves the excess off the domain's faces, which cannot grow, to the nearest free nodes."""
    points, free = part.mesh.points, np.unique(part.mesh.boundary.nodes[part.free])
    hot = np.setdiff1d(np.flatnonzero(excess), free)
    if len(free) and len(hot):
        nearest = KDTree(points[free]).query(points[hot], [*range(1, min(len(free), 3) + 1)])[1]
        np.maximum.at(excess, free[nearest], excess[hot, None])
    return excess
