"""Designs whose loads all vanish with their material, so that the best of them is empty."""

import logging

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.combinations import moves_supports
from bucklex.case.tables.limits import ESTIMATE
from bucklex.case.tables.stage import Stage
from bucklex.errors import InputError
from bucklex.mesh.mesh import any_of
from bucklex.mesh.selection.where import Selection
from bucklex.model.layout import Layout, keyed
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root

log = logging.getLogger(__name__)

_BEST_WHEN_EMPTY = {"volume", "mass", "compliance", "stress", "buckling", ESTIMATE}
# Of the farthest that a cell is from the supports. A kept solid within this needs no structure.
_AT_THE_SUPPORTS = 0.25


def uses_all_its_volume(model: Model) -> bool:
    """Whether `max_volume` is a lower limit too, as the design would otherwise fade away."""
    has_weight = any(not (load.is_thermal or load.where) for load in model.case.load)
    return has_weight and _would_fade(model)


def require_something_to_carry(model: Model) -> None:
    """Refuses a stage that would end with no material, or with scattered lumps of it."""
    if not _would_fade(model):
        return
    is_held = uses_all_its_volume(model)
    for key, stage in keyed("optimize", model.case.optimize):
        if is_held and stage.max_volume and not stage.is_lightest:
            if stage.optimizer == "oc":  # It merges the two limits on the volume into one.
                raise InputError(
                    f'{key}.optimizer: "oc" cannot design for a weight alone. Remove it.'
                )
            log.info("%s: the only load is its own weight, so it uses all its volume.", key)
        elif _is_best_when_empty(stage):
            is_heat = all(load.is_thermal for load in model.case.load)
            raise InputError(
                f"{key}: every load is a {'temperature' if is_heat else 'weight or a body force'}, "
                "which vanishes with the material, so the best design is empty. Add the force that "
                'it is to carry, or a [[region]] with keep = "solid" for what it is to hold up'
                + ', or give max_volume with objective = "compliance"' * is_held
                + "."
            )


def _is_best_when_empty(stage: Stage) -> bool:
    takes_a_step = stage.iterations > 1
    return takes_a_step and bool(stage.objective) and stage.responses <= _BEST_WHEN_EMPTY


def _would_fade(model: Model) -> bool:
    case = model.case
    if not (case.optimize and case.load) or model.terms.names or moves_supports(case):
        return False
    if not all(load.is_in_material for load in case.load):
        return False
    return not from_root(lambda: _holds_up_a_kept_solid(model.layout))


def _holds_up_a_kept_solid(layout: Layout) -> bool:
    mesh, held = layout.mesh, layout.grounded.any(axis=1)
    regions = (region for region in layout.conditions.region if region.keep == "solid")
    kept = any_of((Selection(mesh, r.cells, "region").cells() for r in regions), len(mesh.cells))
    everywhere = np.ones_like(kept)
    kept &= any_of((everywhere if a.cells is None else a.cells for a in layout.loads), len(kept))
    if not (kept.any() and held.any()):
        return bool(kept.any())
    distances = KDTree(mesh.points[held]).query(mesh.midpoints)[0]
    return bool(distances[kept].max() > _AT_THE_SUPPORTS * distances.max())
