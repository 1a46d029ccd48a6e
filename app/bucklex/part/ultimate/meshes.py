"""The specimen of an ultimate load and its mesh, for a part or for any density. Rank 0 only."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from bucklex.case.schema import Case
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import unfolded
from bucklex.mesh.refinement import subdivided, submesh
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.conditions.links import links_of
from bucklex.model.derived import as_simplices, on_part
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.model.singular import near_singular_nodes, singular_nodes
from bucklex.model.specimen import Specimen
from bucklex.part.build import GEOMETRY_ERRORS, build_part, on_cells_of
from bucklex.part.export.conditions import NodalConditions
from bucklex.part.export.nodes import FittedModel
from bucklex.part.part import Part
from bucklex.part.samples import SurfaceSamples
from bucklex.runtime.child import ChildFailed

# By dimension, in simplices: the fewest that resolve yield, and as many as an analysis can afford.
_LEAST_CELLS, _ANALYSIS_CELLS = {2: 400, 3: 1000}, {2: 10_000, 3: 8000}
_VOID = 0.01  # Of the stiffest cell.
_LEAST_RATIO, _MOST_RATIO = 1.3, 3.5  # By which one coarsening changes the cells.


def specimen_on(design: Model, mesh: Mesh, scale: np.ndarray | None = None) -> Specimen:
    """The specimen on a mesh of simplices that has the design's selections."""
    scale = np.ones(len(mesh.cells)) if scale is None else scale
    times = round((_LEAST_CELLS[mesh.dimension] / len(mesh.cells)) ** (1 / mesh.dimension))
    if times > 1 and mesh.bulges is None:
        finer = subdivided(mesh, times).as_simplices().inherit_from(mesh)
        mesh, scale = finer.mesh, scale[finer.parents]
    return specimen_of(design.case, on_part(design.layout, mesh), scale)


def specimen_of_density(model: Model, density: np.ndarray) -> Specimen:
    """The specimen on the model's cells, or if they are voxels or too many, on its part."""
    case, layout, mesh = model.case, model.layout, model.layout.mesh
    scale, most = density**case.design.penalty, _ANALYSIS_CELLS[mesh.dimension]
    if mesh.has_ties:  # They hold for its nodes only.
        simplices, parents = as_simplices(layout)
        scale = scale[parents].clip(min=case.design.void_stiffness)
        return specimen_of(case, simplices, scale, mesh)
    if mesh.source and density.min() == 1:
        apply_conditions(layout.conditions, mesh := mesh.source, layout.filling)
        scale = np.ones(len(mesh.cells))
    is_solid, kept = scale.min() == 1, scale > _VOID * scale.max()
    per_cell = 1 if mesh.shape.is_simplex else 2 if mesh.dimension == 2 else 6
    is_large = kept.sum() * per_cell > 1.5 * most
    if not is_solid and (mesh.source or is_large):
        return specimen_on(model, coarsened(build_part(case, layout, density, None), most).mesh)
    if not is_solid:  # A piece that hangs on a corner would be a mechanism.
        pieces = submesh(mesh, kept).mesh.pieces()
        is_held = mesh.cells_at(layout.grounded.any(axis=1))[kept]
        kept[kept] = np.isin(pieces, pieces[is_held]) | ~is_held.any()
    split = submesh(mesh, kept).as_simplices().inherit_from(mesh)
    split.mesh.bulges = mesh.bulges if is_solid else None
    if is_solid and is_large:
        return specimen_on(model, coarsened(Part.faceted(split.mesh), most).mesh)
    return specimen_on(model, split.mesh, scale[split.parents])


def coarsened(part: Part, cells: int) -> Part:
    """The part on about that many cells, as its collapse depends on sections and not on fillets.

    If Mmg fails, it tries less, and at last gives up.
    """
    mesh = part.mesh
    if len(mesh.cells) < _LEAST_RATIO * cells:
        return part
    # The curvature of the surface sets the size of most cells, so their count falls slowly.
    size = 2 * mesh.edge * min((len(mesh.cells) / cells) ** 0.8, _MOST_RATIO)
    for fraction in (1, 0.9, 0.75):
        with suppress(ChildFailed, *GEOMETRY_ERRORS):
            coarse = on_cells_of(part, fraction * size)
            is_far_off = _MOST_RATIO * cells < len(coarse.mesh.cells) < len(mesh.cells) / 2
            return coarsened(coarse, cells) if is_far_off else coarse
    return part


def specimen_of(
    case: Case, layout: Layout, scale: np.ndarray, tied: Mesh | None = None
) -> Specimen:
    """A deck's body with its curved edges, and the ties of a mesh that was split to make it."""
    model = FittedModel(case, layout, quadratic=True)
    mesh, images, moves = model.mesh, model.images, np.zeros_like(model.unmirrored)
    if mesh.bulges:
        moves[model.nodes_between(mesh.bulges.ends)] = mesh.bulges.values
    body = NodalConditions(model).specimen(model.points + images.vectors(moves))
    singular = singular_nodes(layout, np.ones(len(scale), dtype=bool))
    is_regular = ~np.logical_or.reduce(list(near_singular_nodes(mesh, singular).values()))
    is_regular = np.pad(is_regular | ~is_regular.any(), (0, len(moves) - len(is_regular)))
    return replace(
        body,
        scale=images.of_cells(scale),
        equations=csr_array(vstack([body.equations, *_ties(model, tied)])),
        is_regular=is_regular[images.origins],
        surface=SurfaceSamples(unfolded(mesh)[0], mesh.edge / 2).points,
    )


def _ties(model: FittedModel, tied: Mesh | None) -> Iterator[coo_array]:
    """The equations of the ties, for each mirror image of the body."""
    if tied is None or (links := links_of(tied, 2)) is None:
        return
    size, images = model.mesh.dimension, model.images
    numbers, axes = links.values[:, :2].T.astype(int)
    shape = numbers.max() + 1, model.points.size
    for nodes in images.numbers[:, model.nodes_between(links.ends)]:
        values = links.values[:, 2] * images.signs(size)[nodes, axes]
        yield coo_array((values, (numbers, size * nodes + axes)), shape)
