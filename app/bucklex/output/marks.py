"""The supports and loads of a model, as points and arrows to draw. Rank 0 only."""

from typing import NamedTuple

import numpy as np

from bucklex.case.schema import Case
from bucklex.case.where import Where
from bucklex.model.layout import Layout, PlacedLoad
from bucklex.model.mesh import Mesh
from bucklex.model.placing import place_area

_MOST_ARROWS = 17


class Marks(NamedTuple):
    """Supported points, and loaded points with the direction of their load."""

    supports: np.ndarray
    load_points: np.ndarray
    load_directions: np.ndarray


def marks_of(case: Case, layout: Layout) -> Marks:
    mesh = layout.mesh
    arrows = []
    for load, placed in zip(case.load, layout.loads, strict=True):
        at, normals = _places_and_normals(mesh, placed, load.where)
        if load.pressure is not None:
            arrows.append((at, -load.pressure * normals))
        elif load.moment:
            arrows.append((at.mean(axis=0, keepdims=True), np.array(load.moment)))
        elif load.gravity:
            arrows.append((mesh.midpoints.mean(axis=0, keepdims=True), np.array(load.gravity)))
        elif vector := load.force or load.traction:
            arrows.append((at, np.array(vector)))
    for support, held in zip(case.support, layout.supports, strict=True):
        if support.displacement:
            arrows.append((mesh.points[held.nodes], np.array(support.displacement)))

    points, directions = [mesh.points[:0]], [mesh.points[:0]]
    for at, along in arrows:
        some, along = spread_evenly(at, _MOST_ARROWS), np.broadcast_to(along, at.shape)
        points.append(at[some])
        directions.append(along[some] / max(np.linalg.norm(along, axis=1).max(initial=0), 1e-300))
    return Marks(mesh.points[layout.grounded.any(axis=1)], np.vstack(points), np.vstack(directions))


def _places_and_normals(
    mesh: Mesh, placed: PlacedLoad, where: Where | None
) -> tuple[np.ndarray, np.ndarray]:
    if mesh.source and where and placed.nodes.any():
        placed, mesh = place_area(mesh.source, where, "load"), mesh.source
    if mesh.is_shell and placed.areas is not None:
        areas = placed.areas[placed.nodes]
        return mesh.points[placed.nodes], areas[:, 1:] / areas[:, :1]
    if not placed.facets.any():
        return mesh.points[placed.nodes], mesh.points[:0]
    midpoints = mesh.points[mesh.boundary.nodes[placed.facets]].mean(axis=1)
    return midpoints, mesh.outward_normals(placed.facets)


def model_shades(layout: Layout) -> np.ndarray:
    """Densities that show the passive regions in the domain."""
    return np.select([layout.solid, layout.void], [0.8, 0], 0.2)


def spread_evenly(points: np.ndarray, most: int) -> list[int]:
    """A few of the points, each as far as can be from those before."""
    chosen, distances = [], np.full(len(points), np.inf)
    for _ in range(min(most, len(points))):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen
