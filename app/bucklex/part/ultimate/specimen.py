"""The specimen on which a path is followed: a deck's body, with its curved edges and its ties."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import unfolded
from bucklex.model.conditions.links import stated_links
from bucklex.model.singular import near_singular_nodes, singular_nodes
from bucklex.model.specimen import Specimen
from bucklex.part.export.conditions import NodalConditions
from bucklex.part.export.nodes import FittedModel
from bucklex.part.samples import SurfaceSamples


def specimen_of(model: FittedModel, scale: np.ndarray, tied: Mesh | None = None) -> Specimen:
    """`tied` is a mesh with ties or equations, whose cells were only split to make the model."""
    mesh, images, moves = model.mesh, model.images, np.zeros_like(model.unmirrored)
    if mesh.bulges:
        moves[model.nodes_between(mesh.bulges.ends)] = mesh.bulges.values
    body = NodalConditions(model).specimen(model.points + images.vectors(moves))
    singular = singular_nodes(model.layout, np.ones(len(scale), dtype=bool))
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
    if tied is None or (links := stated_links(tied, 2)) is None:
        return
    size, images = model.mesh.dimension, model.images
    numbers, axes = links.values[:, :2].T.astype(int)
    shape = numbers.max() + 1, model.points.size
    for nodes in images.numbers[:, model.nodes_between(links.ends)]:
        values = links.values[:, 2] * images.signs(size)[nodes, axes]
        yield coo_array((values, (numbers, size * nodes + axes)), shape)
