"""The rules of a stage about the shape, measured and judged on the part itself. Rank 0 only."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.mesh.geometry.simplices import area_vectors
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.rigid import node_pieces
from bucklex.part.part import Part
from bucklex.part.samples import SurfaceSamples
from bucklex.responses.results.records import BrokenRule, PartMetrics, Verdict

_MOST_BROKEN_FRACTION = 0.01  # Of the surface.
_LEAST_SIZE = 0.9  # Of min_size.
_USUAL_WALL = 3  # In the design's cells.
_TOLERANCE = 2  # Degrees by which a facet may pass the limit of its slope.
_SLACK = 0.5  # In the design's cells: how far the surface may be from its image.
_STATIONS = (0.1, 0.3, 0.5, 0.7, 0.9)  # Along an extrusion.


class SlopeRule(NamedTuple):
    """No outward normal may turn further from the direction than `widest`, in radians."""

    axis: int
    sign: int
    widest: float
    ends: tuple[float, float]  # Of the domain, along the axis.
    parting: float

    @classmethod
    def of(cls, stage: Stage, domain: Mesh) -> "SlopeRule | None":
        if not (stage.rule and domain.frame):
            return None
        axis, sign, frame = stage.rule.axis, stage.rule.sign, domain.frame
        heights = (domain.source or domain).points[:, axis]
        widest = np.radians(180 - stage.overhang.angle if stage.overhang else 90)
        parting = frame.origin[axis] + frame.grid.cells[axis] / 2 * frame.grid.spacing[axis]
        return cls(axis, sign, widest, (heights.min(), heights.max()), parting)

    def directions(self, corners: np.ndarray) -> np.ndarray:
        """The rule's direction at each facet, whose corners are [facet, corner, axis]."""
        sides = np.where(corners[..., self.axis].mean(axis=1) > self.parting, 1, -1)
        signs = np.full(len(corners), self.sign) if self.sign else sides
        return np.asarray(signs[:, None] * np.eye(corners.shape[-1])[self.axis])

    def excesses(self, points: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """The angles by which the facets pass the limit. One that lies on the base never does."""
        corners, normals = points[facets], area_vectors(points, facets)
        cosines = (normals * self.directions(corners)).sum(axis=1) / np.linalg.norm(normals, axis=1)
        heights, slack = corners[..., self.axis], 1e-4 * (self.ends[1] - self.ends[0])
        base = self.ends[self.sign < 0] if self.sign else self.parting
        is_on_base = (np.abs(heights - base) < slack).all(axis=1)
        return np.where(is_on_base, -np.pi, np.arccos(cosines.clip(-1, 1)) - self.widest)


def with_manufacture(metrics: PartMetrics, part: Part, stage: Stage, domain: Mesh) -> PartMetrics:
    """Adds the thinnest wall, the cavities, and the fraction of the surface that breaks a rule."""
    whole, size = part.whole(), stage.min_size or _USUAL_WALL * domain.edge
    while part.free.any() and size < domain.extent.max():  # A small ball is far quicker to fit.
        wall, at = _thinnest_wall(whole, size, domain.edge)
        if wall < 2 * size:
            metrics = replace(metrics, thinnest_wall=wall, thinnest_wall_at=at.tolist())
            break
        size *= 3
    if part.mesh.is_shell:
        return metrics
    points, facets = whole.mesh.points, whole.mesh.outward_facets()
    if points.shape[1] == 3:
        metrics = replace(metrics, cavities=_count_cavities(points, facets))
    if not (rule := SlopeRule.of(stage, domain)):
        return metrics
    areas = np.linalg.norm(area_vectors(points, facets), axis=1)
    is_broken = rule.excesses(points, facets) > np.radians(_TOLERANCE)
    if stage.draw and rule.sign:  # The other half of the mould forms the domain's underside.
        is_broken &= whole.free
    broken = BrokenRule(float(areas[is_broken].sum() / areas.sum()))
    return replace(metrics, draw=broken) if stage.draw else replace(metrics, overhang=broken)


def _count_cavities(points: np.ndarray, facets: np.ndarray) -> int:
    """The surface of a cavity looks inward, so the volume that it encloses is negative."""
    labels = node_pieces(facets, len(points))[1][facets[:, 0]]
    volumes = np.bincount(labels, np.linalg.det(points[facets] - points.mean(axis=0)))
    return int((volumes < 0).sum())


def judge_rules(part: Part, stage: Stage, domain: Mesh, metrics: PartMetrics) -> list[Verdict]:
    """Judges the rules about the shape. Only the surface that the design chose counts."""
    slopes = {"overhang": metrics.overhang, "draw": metrics.draw}
    fractions = {key: rule.broken_share for key, rule in slopes.items() if rule}
    verdicts = []
    if stage.min_size:
        wall = _thinnest_wall(part.whole(), stage.min_size, domain.edge)[0]
        is_met = wall >= _LEAST_SIZE * stage.min_size
        verdicts.append(Verdict("min_size", stage.min_size, wall, is_met))
    if stage.mirror or stage.extrude:
        samples = SurfaceSamples(part.mesh, domain.edge / 3)
        for key, images in _images(samples.points, stage, domain).items():
            gaps = np.max([samples.distance(image) for image in images], axis=0)
            is_off = (gaps > _SLACK * domain.edge) & part.free[samples.facets]
            fractions[key] = float(samples.areas @ is_off / samples.areas.sum())
    return verdicts + [
        Verdict(key, _MOST_BROKEN_FRACTION, fraction, fraction <= _MOST_BROKEN_FRACTION)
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


def _thinnest_wall(whole: Part, size: float, cell_size: float) -> tuple[float, np.ndarray]:
    """Its thickness, up to twice that size, and its middle.

    The thinnest hundredth of the surface is left out, as it may be mere tips.
    """
    samples = SurfaceSamples(whole.mesh, max(size, cell_size) / 8)
    walls = np.where(whole.free[samples.facets], samples.walls(2 * size), 2 * size)
    wall = np.quantile(walls, _MOST_BROKEN_FRACTION, weights=samples.areas, method="inverted_cdf")
    sample = (walls == wall).argmax()
    return float(wall), samples.points[sample] - wall / 2 * samples.normals[sample]
