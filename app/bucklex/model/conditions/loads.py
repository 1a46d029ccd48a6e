"""Finds the area that a load or a spring acts on. Rank 0 only."""

import numpy as np

from bucklex.case.tables.conditions import Load, Spring
from bucklex.case.tables.where import Where
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.shell_loads import spread_on_shell
from bucklex.model.layout import AppliedLoad, AppliedSupport


def selected_area(mesh: Mesh, where: Where, key: str) -> AppliedLoad:
    """The boundary facets or the single nodes that a `where` selects on a solid."""
    facets, nodes = (selection := Selection(mesh, where, key)).load_area()
    nodes[mesh.boundary.nodes[facets]] = True
    if (weights := selection.weights()) is not None:
        return AppliedLoad(np.zeros_like(facets), selection.nodes(), weights=weights)
    return AppliedLoad(facets, nodes, selection.nodal_areas())


def apply_load(mesh: Mesh, load: Load, key: str) -> AppliedLoad:
    no_facets = np.zeros(len(mesh.boundary.cells), dtype=bool)
    if not (load.is_on_surface and load.where):
        cells = Selection(mesh, load.where, key).cells() if load.where else None
        return AppliedLoad(no_facets, np.zeros(len(mesh.points), dtype=bool), cells=cells)
    if mesh.is_shell:
        on_shell = spread_on_shell(mesh, load.where, key)
        has_area, areas = on_shell.normals is not None, on_shell.at_corners(mesh)
        if load.bearing and has_area and not on_shell.is_on_edges:
            raise InputError(
                f"{key}.bearing: on a shell, a pin pushes on the edge of a hole. Select that."
            )
        applied, pieces = AppliedLoad(no_facets, areas[:, 0] != 0, areas), "cells"
    else:
        applied, pieces = selected_area(mesh, load.where, key), "facets"
        has_area = applied.has_area
    if not (has_area or load.force or load.moment):
        raise InputError(f"{key}: single nodes have no area. Give a force, or select {pieces}.")
    return applied


def apply_spring(mesh: Mesh, spring: Spring, key: str) -> AppliedSupport:
    area = selected_area(mesh, spring.where, key)
    if spring.foundation and not area.has_area:
        raise InputError(f"{key}: single nodes have no area. Give a stiffness.")
    return AppliedSupport(area.nodes, np.greater(spring.stiffness or spring.foundation or (), 0))
