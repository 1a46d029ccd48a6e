"""The supports and loads of a model, as points, arrows and labels to draw. Rank 0 only."""

from typing import NamedTuple

import numpy as np

from bucklex.case.tables.conditions import Load
from bucklex.diagnostics.descriptions import Wording
from bucklex.mesh.mesh import Mesh, any_of
from bucklex.mesh.mirrors import Images, mirrors_of
from bucklex.mesh.sampling.integrals import placed
from bucklex.model.conditions.bolts import Joint
from bucklex.model.conditions.by_node import rows_of
from bucklex.model.conditions.loads import selected_area
from bucklex.model.conditions.spreading import Patch, spread
from bucklex.model.layout import AppliedLoad, Layout
from bucklex.model.restraints import node_axes

_MOST_ARROWS = 17
_MOST_LABELS = 16  # Of each kind. The log lists them all.

type Labels = list[tuple[str, list[float]]]  # Texts, with the points that they are about.
type Numbers = dict[str, list[int]]  # By table, the numbers of its entries in the case file.


class Marks(NamedTuple):
    """Supported points, and loaded points with the direction of their load."""

    supports: np.ndarray
    load_points: np.ndarray
    load_directions: np.ndarray


def marks_of(layout: Layout, whole: bool = True) -> Marks:
    """The marks of a layout. On the `whole` body they are mirrored, and its planes have none."""
    mesh, tables = layout.mesh, layout.conditions
    arrows = [_arrows(mesh, *pair) for pair in zip(tables.load, layout.loads, strict=True)]
    for support, held in zip(tables.support, layout.supports, strict=True):
        if support.displacement:
            axes = node_axes(support.axes, at := mesh.points[held.nodes], mesh.dimension)
            arrows.append((at, np.array(support.displacement) @ axes))
    for table, body in zip(tables.rigid, layout.rigid, strict=True):
        if table.displacement:
            arrows.append((mesh.points[body.nodes], np.array(table.displacement)))
    points, directions = [mesh.points[:0]], [mesh.points[:0]]
    for at, along in arrows:
        some, along = spread_evenly(at, _MOST_ARROWS), np.broadcast_to(along, at.shape)
        points.append(at[some])
        directions.append(along[some] / max(np.linalg.norm(along, axis=1).max(initial=0), 1e-300))
    parts = [*(s for s in layout.supports if s.mirror is None or not whole), *layout.springs]
    masks = [part.nodes for part in parts] + [b.nodes for b in layout.rigid if b.directions.any()]
    mirrors = mirrors_of(mesh) if whole else []
    loaded = Images(np.vstack(points), mirrors)
    return Marks(
        Images(mesh.points[any_of(masks, len(mesh.points))], mirrors).points,
        loaded.points,
        loaded.vectors(np.vstack(directions)),
    )


def labels_of(layout: Layout, units: str | None, numbers: Numbers | None = None) -> Labels:
    """The labels of a layout. It needs the user's `numbers` if it has only some of the entries."""
    mesh, tables, words, labels = layout.mesh, layout.conditions, Wording(units), []

    def add(table: str, index: int, text: str, points: np.ndarray) -> None:
        if len(points) and index < _MOST_LABELS:
            middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
            number = numbers[table][index] if numbers else index + 1
            labels.append((f"{table} {number}: {text}", middle.tolist()))

    for index, (support, held) in enumerate(zip(tables.support, layout.supports, strict=True)):
        text = "mirror plane" if support.symmetry else " ".join(support.fix or ["clamped"])
        add("support", index, text, mesh.points[held.nodes])
    springs = zip(tables.spring, layout.springs, strict=True)
    for index, (joint, held) in enumerate((s, at) for s, at in springs if isinstance(s, Joint)):
        washer = words.amount(joint.washer, "length")
        add("bolt", index, f"washer {washer}", mesh.points[held.nodes])
    for index, (load, area) in enumerate(zip(tables.load, layout.loads, strict=True)):
        points, text = _arrows(mesh, load, area)[0], words.label_of(load)
        if load.case:
            text += f", in “{load.case}”"
        add("load", index, text, points if len(points) else mesh.midpoints)
    for index, (name, nodes) in enumerate(layout.probes.items()):
        add("probe", index, f"“{name}”", mesh.points[nodes])
    return labels


def _arrows(mesh: Mesh, load: Load, area: AppliedLoad) -> tuple[np.ndarray, np.ndarray]:
    at, normals = _points_and_normals(mesh, area, load)
    if vector := load.gravity or load.body_force:
        cells = slice(None) if area.cells is None else area.cells
        return mesh.midpoints[cells].mean(axis=0, keepdims=True), np.array(vector)
    if load.forces:
        points, forces = rows_of(mesh, load.forces)
        sizes = np.linalg.norm(forces := forces[:, : mesh.dimension], axis=1)
        return points[sizes > 0.05 * sizes.max()], forces[sizes > 0.05 * sizes.max()]
    if load.at:
        return np.array([load.at]), np.array(load.force)
    if not (load.is_on_surface and len(at)):
        return at[:0], at[:0]
    forces = spread(load, Patch(at, np.ones(len(at)), normals)).forces[:, : mesh.dimension]
    if load.moment and not forces.any() and mesh.dimension == 3:  # It is made of couples.
        return at.mean(axis=0, keepdims=True), np.array(load.moment)
    sizes = np.linalg.norm(forces, axis=1)
    if load.bearing and mesh.dimension == 3:  # All around a bore, arrows would be a tangle.
        return at[sizes > 0.97 * sizes.max()], np.array(load.bearing)
    return at[sizes > 0.05 * sizes.max()], forces[sizes > 0.05 * sizes.max()]


def _points_and_normals(mesh: Mesh, area: AppliedLoad, load: Load) -> tuple[np.ndarray, np.ndarray]:
    if mesh.source and load.where and area.nodes.any() and area.cells is None:
        area, mesh = selected_area(mesh.source, load.where, "load"), mesh.source
    if mesh.is_shell and area.areas is not None:
        areas = area.areas[area.nodes]
        return mesh.points[area.nodes], areas[:, 1:] / areas[:, :1]
    if area.pieces:
        at = placed(mesh, area.pieces).mean(axis=1)
        return at, mesh.outward_normals(area.pieces.owners) if area.facets.any() else 0 * at
    if not area.facets.any():
        return mesh.points[area.nodes], 0 * mesh.points[area.nodes]
    midpoints = mesh.points[mesh.boundary.nodes[area.facets]].mean(axis=1)
    return midpoints, mesh.outward_normals(area.facets)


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
