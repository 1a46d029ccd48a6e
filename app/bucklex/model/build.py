"""From the `[mesh]` table to a mesh. Rank 0 only."""

import logging
import math

import numpy as np

from bucklex.case.schema import LINEAR_SOLVER_OF, Case
from bucklex.errors import InputError
from bucklex.model.files.reader import read_mesh
from bucklex.model.mesh import Grid, Mesh, box_mesh
from bucklex.model.size import Room

log = logging.getLogger(__name__)


def room_for(case: Case, memory: float, ranks: int) -> Room:
    linear = LINEAR_SOLVER_OF.get(case.buckling.solver, case.solver.linear)
    return Room(memory, ranks, case.mesh.element == "quadratic", case.buckling.modes, linear)


def build_mesh(case: Case, room: Room) -> Mesh:
    table = case.mesh
    if table.file:
        mesh = read_mesh(table.file, table, room)
        room.require(len(mesh.cells), len(mesh.points), mesh.proportions)
    else:
        assert table.size and table.cells, "the schema asks for a file or a box"
        nodes = np.add(np.array(table.cells, dtype=float), 1)
        room.require(math.prod(table.cells), nodes.prod(), nodes)
        mesh = box_mesh(Grid(table.size, table.cells))
    if table.element == "incompatible" and mesh.shape.is_simplex:
        raise InputError(
            'mesh.element: "incompatible" needs quadrilaterals or hexahedra. Use "quadratic".'
        )
    if len(mesh.cells) < room.ranks:
        raise InputError(
            f"mesh: there are more ranks ({room.ranks}) than cells ({len(mesh.cells)}). "
            "Use fewer ranks."
        )
    return mesh
