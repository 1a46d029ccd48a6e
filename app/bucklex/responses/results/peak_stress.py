"""The peak stress at the surface, and whether it is a real one."""

from dataclasses import replace

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.analysis.surface_stress import surface_stress
from bucklex.model.layout import Layout
from bucklex.model.singular import near_singular_nodes, singular_nodes
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.records import Metrics
from bucklex.runtime.parallel import RootOnly, from_root, on_root

_HARMLESS = 1.05  # A singular peak that is no higher than this, beside the highest real one.


def with_peak_stress[M: Metrics](metrics: M, solution: Solution, fields: RootOnly[Fields]) -> M:
    """Adds the peak of a black and white design, and puts the nodal stress into the fields."""
    model, stress = solution.model, surface_stress(solution)
    solid = model.cells.gather(solution.design.solid_cells())
    on_root(lambda: fields.value.point_values.update(stress=stress.value))
    return from_root(lambda: _with_peak(metrics, model.layout, solid, stress.value))


def _with_peak[M: Metrics](metrics: M, layout: Layout, solid: np.ndarray, stress: np.ndarray) -> M:
    mesh, peak = layout.mesh, int(stress.argmax())
    singular = singular_nodes(layout, solid)
    near = near_singular_nodes(mesh, singular)
    kind = next((kind for masks in (singular, near) for kind in masks if masks[kind][peak]), None)
    regular = float(stress[~np.logical_or.reduce(list(near.values()))].max(initial=0))
    if not kind or stress[peak] <= _HARMLESS * regular:
        kind, regular = None, float(stress[peak])
    return replace(
        metrics,
        max_stress=float(stress[peak]),
        max_stress_at=mesh.points[peak].tolist(),
        max_stress_singular=kind,
        max_regular_stress=regular or None,
    )
