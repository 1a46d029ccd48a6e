"""The mesh on which an ultimate load is found, for a part or for any density. Rank 0 only."""

import numpy as np

from bucklex.case.defaults import with_part_defaults
from bucklex.case.schema import Case
from bucklex.errors import Collapse, InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import subdivided, submesh
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.derived import as_solid, place_again, present_on
from bucklex.model.layout import Filling, Layout
from bucklex.model.model import Model
from bucklex.model.specimen import Specimen
from bucklex.part.build import build_part
from bucklex.part.export.nodes import FittedModel
from bucklex.part.part import Part
from bucklex.part.ultimate.coarse import coarsened
from bucklex.part.ultimate.specimen import specimen_of

# By dimension, in simplices: the fewest that resolve yield, and as many as an analysis can afford.
_LEAST_CELLS, _ANALYSIS_CELLS = {2: 400, 3: 1000}, {2: 10_000, 3: 8000}
_VOID = 0.01  # Of the stiffest cell.


def specimen_on(design: Model, mesh: Mesh, scale: np.ndarray | None = None) -> Specimen:
    """Of simplices, which have the design's selections."""
    scale = np.ones(len(mesh.cells)) if scale is None else scale
    times = round((_LEAST_CELLS[mesh.dimension] / len(mesh.cells)) ** (1 / mesh.dimension))
    if times > 1 and mesh.bulges is None:
        finer = subdivided(mesh, times).as_simplices().inherit_from(mesh)
        mesh, scale = finer.mesh, scale[finer.parents]
    try:
        placed = place_again(as_solid(design.case), design.layout, mesh)
    except InputError as error:
        raise Collapse(str(error).removeprefix("support: ").partition(". Add")[0] + ".") from None
    return specimen_of(FittedModel(*placed, quadratic=True), scale)


def specimen_of_density(model: Model, density: np.ndarray) -> Specimen:
    """On its own cells. If they are voxels or too many, it is the part that `export` would give."""
    case, layout, mesh = model.case, model.layout, model.layout.mesh
    scale, most = density**case.design.penalty, _ANALYSIS_CELLS[mesh.dimension]
    if mesh.has_ties or any(load.shares for load in layout.loads):
        return _on_the_same_nodes(case, layout, scale)
    if mesh.source and density.min() == 1:
        apply_conditions(case, mesh := mesh.source, Filling(layout.material))
        scale = np.ones(len(mesh.cells))
    is_solid, kept = scale.min() == 1, scale > _VOID * scale.max()
    simplices = kept.sum() * (1 if mesh.shape.is_simplex else 2 if mesh.dimension == 2 else 6)
    if not is_solid and (mesh.source or simplices > 1.5 * most):
        case = with_part_defaults(case, mesh.shape.name, mesh.edge, len(mesh.points))
        return specimen_on(model, coarsened(build_part(case, layout, density, None), most).mesh)
    kept[kept] = _held_pieces(submesh(mesh, kept).mesh, layout, kept) if not is_solid else True
    split = submesh(mesh, kept).as_simplices().inherit_from(mesh)
    split.mesh.bulges = mesh.bulges if is_solid else None
    if is_solid and simplices > 1.5 * most:
        whole = Part(split.mesh, np.zeros(len(split.mesh.boundary.cells), dtype=bool))
        return specimen_on(model, coarsened(whole, most).mesh)
    return specimen_on(model, split.mesh, scale[split.parents])


def _held_pieces(material: Mesh, layout: Layout, cells: np.ndarray) -> np.ndarray:
    """One that hangs on a corner would be a mechanism."""
    pieces, is_held = material.pieces(), layout.mesh.cells_at(layout.grounded.any(axis=1))
    return np.asarray(np.isin(pieces, pieces[is_held[cells]]) | ~is_held[cells].any())


def _on_the_same_nodes(case: Case, layout: Layout, scale: np.ndarray) -> Specimen:
    """A deck's ties and nodal forces hold for those alone."""
    mesh = layout.mesh
    split = submesh(mesh, np.ones(len(scale), dtype=bool)).as_simplices().inherit_from(mesh)
    split.mesh.bulges = mesh.bulges
    case = present_on(as_solid(case), split.mesh)
    placed = apply_conditions(case, split.mesh, Filling(layout.material))
    for index, load in enumerate(layout.loads):
        if load.shares:
            placed.loads[index] = placed.loads[index]._replace(nodes=load.nodes, shares=load.shares)
    scale = scale[split.parents].clip(min=case.design.void_stiffness)
    return specimen_of(FittedModel(case, placed, quadratic=True), scale, mesh)
