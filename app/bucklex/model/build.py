"""From the `[mesh]` table to a mesh. Rank 0 only."""

import math

import numpy as np

from bucklex.case.schema import Case
from bucklex.model.mesh import Grid, Mesh, box_mesh
from bucklex.model.size import require_room


def build_mesh(case: Case, memory: float) -> Mesh:
    grid = Grid(case.mesh.size, case.mesh.cells)
    nodes = np.add(grid.cells, 1.0)
    require_room(case, math.prod(grid.cells), math.prod(nodes), nodes, memory)
    return box_mesh(grid)
