"""The analysed shape and its fields, as the views of the report's first picture."""

import numpy as np

from bucklex.diagnostics.descriptions import Wording, plain
from bucklex.jsonlike import Json
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.refinement import submesh
from bucklex.report.page.templates import packed, packed_surface, visible_triangles
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.records import Metrics

_FULL = 32_000  # The largest value of a field, as it is stored.
_MOST_CELLS, _MOST_TRIANGLES, _MOST_MODES = 500_000, 200_000, 6
_TRAVEL = 0.04  # Of the size: how far a deformed shape is drawn to move.


def result_views(fields: Fields, metrics: Metrics, words: Wording) -> Json | None:
    """The JSON that the page's script draws. It is None if the shape is too large for a page."""
    solid = fields.density >= (0 if "thickness" in fields.cell_data else fields.density.max() / 2)
    if solid.sum() > _MOST_CELLS:
        return None
    material = submesh(fields.mesh, solid)
    used, triangles = np.unique(visible_triangles(material.mesh)[0], return_inverse=True)
    if len(triangles) > _MOST_TRIANGLES:
        return None
    nodes, size = material.weights.indices[used], float(np.linalg.norm(fields.mesh.extent))
    title = "Part" if fields.is_part else "Shape"
    views: list[Json] = [{"name": title, "caption": "", "field": None}]

    def add(
        name: str, caption: str, values: np.ndarray, kind: str, top: float = 0, low: float = 0
    ) -> None:
        """Adds a view. The values and their `top` count from `low`."""
        visible = values[nodes] if values.ndim == 1 else in_3d(values[nodes])
        top = top or float(np.linalg.norm(visible.reshape(len(visible), -1), axis=1).max())
        if kind == "length" and top:
            caption += f" It is drawn {plain(_TRAVEL * size / top)} times as large."
        unit, shown = words.unit(kind) if kind != "field" else "", top if kind else 1
        view = {
            "name": name,
            "caption": caption,
            "legend": unit or name.split(":")[0] if kind else "Relative movement",
            "ticks": [f"{low + shown * n / 5:.3g}" for n in range(6)],
            "field": packed(np.rint(visible / (top or 1) * _FULL).clip(-_FULL, _FULL), "<i2"),
            "travel": _TRAVEL * size,
        }
        views.append(view)

    if (stress := _nodal_stress(fields)) is not None:
        caption = "The von Mises stress, in the worst load case."
        add("Stress", caption, stress, "stress", metrics.max_stress or 0)
    if len(metrics.cases) > 1:
        moves = {"displacement_1": fields.displacement, **fields.point_data}
        for number, name in enumerate(metrics.cases, start=1):
            if (move := moves.get(f"displacement_{number}")) is not None:
                add(f"Deflection: {name}", f"The deflection in the case “{name}”.", move, "length")
    elif fields.displacement is not None:
        add("Deflection", "The deflection.", fields.displacement, "length")
    for name, values in fields.point_values.items():
        if name != "stress":
            sizes = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
            low, what = float(sizes[nodes].min()), "The" if values.ndim == 1 else "The size of the"
            add(name, f"{what} extension's field {name}.", sizes - low, "field", low=low)
    factors = metrics.load_factors[:_MOST_MODES]
    for number, (mode, factor) in enumerate(zip(fields.modes, factors, strict=False), start=1):
        caption = f"It buckles in this shape at {plain(factor)} times its load."
        add(f"Mode {number}", caption, mode, "")
    points = fields.mesh.points[nodes]
    extent = np.ptp(points, axis=0)
    is_flat = fields.mesh.dimension == 2
    height = np.clip(1200 * extent[1] / extent[0] + 170, 380, 850) if is_flat else 800
    return packed_surface(points, triangles) | {
        "views": views,
        "full": _FULL,
        "flat": is_flat,
        "height": int(height),
    }


def _nodal_stress(fields: Fields) -> np.ndarray | None:
    """The stress at each node. Where it is known by cell, that is the highest around the node."""
    if "stress" in fields.point_values or "stress" not in fields.cell_data:
        return fields.point_values.get("stress")
    stress = np.zeros(len(fields.mesh.points))
    np.maximum.at(stress, fields.mesh.cells, fields.cell_data["stress"][:, None])
    return stress
