"""The peak stress at the surface, and whether it is a real one."""

import logging

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.analysis.surface_stress import nodal_stress
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import location_of
from bucklex.jsonlike import Json
from bucklex.model.layout import Layout
from bucklex.model.singular import INNER_CORNER, near_singular_nodes, singular_nodes
from bucklex.runtime.parallel import from_root, on_root
from bucklex.store.fields import Fields

log = logging.getLogger(__name__)

_HARMLESS = 1.05  # A singular peak that is no higher than this, beside the highest real one.


def peak_stress(solution: Solution, fields: Fields) -> Json:
    """For the metrics of a black and white design. It adds the nodal stress to the fields."""
    model, stress = solution.model, nodal_stress(solution)
    solid = model.cells.gather(solution.design.solid_cells())
    on_root(lambda: fields.point_values.update(stress=stress))
    return from_root(lambda: _described(model.layout, solid, stress))


def warn_of_a_singular_peak(metrics: Json, units: str | None) -> None:
    """One at a support or a load comes from how the case states those, and is seen everywhere."""
    if not (kind := metrics.get("max_stress_singular")):
        return
    regular = metrics["max_regular_stress"]
    log.log(
        logging.WARNING if kind == INNER_CORNER else logging.INFO,
        "The peak stress, at %s, is singular (%s): it grows without bound as the cells shrink.%s%s",
        location_of(metrics["max_stress_at"]),
        kind,
        f" Away from such places it is {Wording(units).amount(regular, 'stress')}."
        if regular
        else "",
        " Round the corner." * (kind == INNER_CORNER),
    )


def _described(layout: Layout, solid: np.ndarray, stress: np.ndarray) -> Json:
    mesh, peak = layout.mesh, int(stress.argmax())
    singular = singular_nodes(layout, solid)
    near = near_singular_nodes(mesh, singular)
    kind = next((kind for masks in (singular, near) for kind in masks if masks[kind][peak]), None)
    regular = float(stress[~np.logical_or.reduce(list(near.values()))].max(initial=0))
    if not kind or stress[peak] <= _HARMLESS * regular:
        kind, regular = None, float(stress[peak])
    return {
        "max_stress": float(stress[peak]),
        "max_stress_at": mesh.points[peak].tolist(),
        "max_stress_singular": kind,
        "max_regular_stress": regular or None,
    }
