"""A part's mesh for gmsh, with a group for each support and load."""

from pathlib import Path

import meshio
import numpy as np

from bucklex.mesh.geometry.arrays import in_3d
from bucklex.part.export.nodes import FittedModel


def write_msh(path: Path, model: FittedModel) -> None:
    groups = {"body": model.mesh.cells[:, model.mesh.shape.meshio_order]}
    for number, (nodes, _, _, mirror) in enumerate(model.layout.supports, start=1):
        if mirror is not None:
            continue
        facets = model.facets[nodes[model.facets].all(axis=1)]
        spans = len(np.unique(facets)) == nodes.sum()
        groups[f"support_{number}"] = facets if spans else np.flatnonzero(nodes)[:, None]
    for number, area in enumerate(model.layout.loads, start=1):
        groups[f"load_{number}"] = model.corners_of(area)

    blocks, tags, names = [], [], {}
    for tag, (name, corners) in enumerate(groups.items(), start=1):
        if len(corners):
            dimension, nodes = corners.shape[1] - 1, model.elements(corners)
            kind = ("vertex", "line", "triangle", "tetra")[dimension]
            if name == "body":
                dimension, kind = model.mesh.shape.dimension, model.mesh.shape.meshio_name
            if nodes.shape[1] > corners.shape[1]:
                kind += str(nodes.shape[1])
            blocks.append((kind, nodes))
            tags.append(np.full(len(nodes), tag))
            names[name] = np.array([tag, dimension])
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(in_3d(model.points), blocks, cell_data=data, field_data=names)
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)
