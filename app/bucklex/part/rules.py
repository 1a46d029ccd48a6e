"""The rules of a stage about the shape, measured on the part itself. Rank 0 only."""

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.mesh.mesh import Mesh
from bucklex.part.part import Part
from bucklex.part.samples import SurfaceSamples
from bucklex.responses.results.records import PartMetrics, Verdict

MOST_BROKEN_FRACTION = 0.01  # Of the surface.
LEAST_SIZE = 0.9  # Of min_size.
_SLACK = 0.5  # In the design's cells: how far the surface may be from its image.
_STATIONS = (0.1, 0.3, 0.5, 0.7, 0.9)  # Along an extrusion.


def judge_rules(part: Part, stage: Stage, domain: Mesh, metrics: PartMetrics) -> list[Verdict]:
    """Judges the rules about the shape. Only the surface that the design chose counts."""
    slopes = {"overhang": metrics.overhang, "draw": metrics.draw}
    fractions = {key: rule.broken_share for key, rule in slopes.items() if rule}
    verdicts = []
    if stage.min_size:
        wall = _thinnest_wall(part, stage.min_size)
        verdicts.append(
            Verdict("min_size", stage.min_size, wall, wall >= LEAST_SIZE * stage.min_size)
        )
    if stage.mirror or stage.extrude:
        samples = SurfaceSamples(part.mesh, domain.edge / 3)
        for key, images in _images(samples.points, stage, domain).items():
            is_off = np.any(
                [samples.distance(image) > _SLACK * domain.edge for image in images], axis=0
            )
            fractions[key] = float(samples.areas @ (is_off & part.free[samples.facets]))
            fractions[key] /= float(samples.areas.sum())
    return verdicts + [
        Verdict(key, MOST_BROKEN_FRACTION, fraction, fraction <= MOST_BROKEN_FRACTION)
        for key, fraction in fractions.items()
    ]


def _images(points: np.ndarray, stage: Stage, domain: Mesh) -> dict[str, list[np.ndarray]]:
    """Where the surface has to be too, by the key of each rule."""
    corners = (domain.source or domain).points
    low, high = corners.min(axis=0), corners.max(axis=0)

    def moved(axis: str, to: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(low)) == AXES.index(axis), to, points)

    images = {"mirror": [moved(axis, low + high - points) for axis in stage.mirror or ()]}
    if stage.extrude:
        images["extrude"] = [moved(stage.extrude, low + s * (high - low)) for s in _STATIONS]
    return {key: moved for key, moved in images.items() if moved}


def _thinnest_wall(part: Part, size: float) -> float:
    """Measures up to twice that size. The thinnest hundredth of the surface may be mere tips."""
    whole = part.whole()
    samples = SurfaceSamples(whole.mesh, size / 8)
    walls = np.where(whole.free[samples.facets], samples.walls(2 * size), 2 * size)
    return float(
        np.quantile(walls, MOST_BROKEN_FRACTION, weights=samples.areas, method="inverted_cdf")
    )
