"""The specimen of a case on a mesh of simplices: the whole body that its deck would state."""

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from bucklex.case.combinations import has_preload
from bucklex.case.contents import case_of
from bucklex.mesh.mirrors import unfolded
from bucklex.model.conditions.links import stated_links
from bucklex.model.conditions.spreading import pressure_at
from bucklex.model.layout import Layout
from bucklex.model.singular import near_singular_nodes, singular_nodes
from bucklex.model.specimen import NodalLoads, Pressure, RigidBody, Specimen
from bucklex.part.export.inp_supports import DeckSupports
from bucklex.part.export.nodes import FittedModel
from bucklex.part.samples import SurfaceSamples


def specimen_of(model: FittedModel, scale: np.ndarray, tied: Layout | None = None) -> Specimen:
    """`tied` is a layout with ties or equations, whose cells were only split to make the model."""
    case, layout, images = model.case, model.layout, model.images
    springs = model.springs()
    supports = DeckSupports(model, springs)
    points, equations = model.points.copy(), supports.sliding()
    if bulges := model.mesh.bulges:
        moves = np.zeros_like(model.own_points)
        moves[model.nodes_between(bulges.ends)] = bulges.values
        points += images.vectors(moves)
    if tied:
        equations = csr_array(vstack([equations, _ties(model, tied)]))
    singular = singular_nodes(layout, np.ones(len(scale), dtype=bool))
    is_regular = ~np.logical_or.reduce(list(near_singular_nodes(model.mesh, singular).values()))
    is_regular = np.pad(
        is_regular | ~is_regular.any(), (0, len(model.own_points) - len(is_regular))
    )
    floating, size = supports.floating, model.mesh.dimension
    names = [*case.load_cases, *[None] * has_preload(case)]
    return Specimen(
        material=layout.material,
        points=points,
        cells=model.cells,
        young=images.of_cells(layout.young),
        scale=images.of_cells(scale),
        fixed=supports.fixed,
        equations=equations,
        springs=springs,
        rigid=tuple(_rigid_bodies(model)),
        free_motions=floating.at(points, size) if floating else np.zeros((len(points), size, 0)),
        loads={name: _loads(model, supports, name) for name in names},
        sets=supports.sets() | model.probe_sets(),
        clamped=supports.clamped,
        is_regular=is_regular[images.origins],
        surface=SurfaceSamples(unfolded(model.mesh)[0], model.mesh.edge / 2).points,
    )


def _loads(model: FittedModel, supports: DeckSupports, name: str | None) -> NodalLoads:
    forces, expansion = np.zeros_like(model.points), np.zeros(len(model.mesh.cells))
    pressures = []
    for load, area in zip(model.case.load, model.layout.loads, strict=True):
        if case_of(load) != name:
            continue
        if load.temperature:
            strain = load.temperature * (model.case.material.expansion or 0)
            expansion += strain * model.cells_of(load)
        elif load.gravity:
            forces += model.weights(load)
        elif area.nodes.any():
            forces += model.forces(load, area)
        if load.follow and area.facets.any():
            corners = model.facets[area.facets]
            values = pressure_at(load, model.own_points[corners].mean(axis=1))
            depth = model.case.material.depth
            pressures.append(
                Pressure(model.outward_facets(corners), model.images.of_cells(values * depth))
            )
    return NodalLoads(
        supports.balanced(forces),
        supports.moved([name]),
        model.images.of_cells(expansion),
        tuple(pressures),
    )


def _rigid_bodies(model: FittedModel) -> list[RigidBody]:
    """The images of a body are one body where they touch."""
    bodies = []
    for own, placed in zip(model.rigid_nodes(), model.layout.rigid, strict=True):
        nodes = model.images.numbers[:, own]
        points = model.images.of_point(placed.point)
        touch = (nodes[:, None] == nodes).any(axis=2)
        count, labels = connected_components(touch, directed=False)
        for joined in labels == np.arange(count)[:, None]:
            bodies.append(RigidBody(np.unique(nodes[joined]), points[joined], placed.directions))
    return bodies


def _ties(model: FittedModel, tied: Layout) -> csr_array:
    """For each image of the body."""
    size, images = model.mesh.dimension, model.images
    if (links := stated_links(tied.mesh, 2)) is None:
        return csr_array((0, model.points.size))
    numbers, axes = links.values[:, :2].T.astype(int)
    nodes = model.nodes_between(links.ends)
    parts = []
    for image in images.numbers:
        values = links.values[:, 2] * images.signs(size)[image[nodes], axes]
        shape = numbers.max() + 1, model.points.size
        parts.append(coo_array((values, (numbers, size * image[nodes] + axes)), shape))
    return csr_array(vstack(parts))
