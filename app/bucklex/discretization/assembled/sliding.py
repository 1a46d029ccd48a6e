"""Supports in directions that are no axis, as a penalty: a stiff spring at each of their nodes."""

import numpy as np

from bucklex.discretization.assembled.links import cell_stiffness
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc

# A spring gives like a layer of the material that is this many times thinner than a cell.
# Multigrid could not smooth a stiffer one, and on voxels it would be lost in their steps.
_EXACT, _FOR_MULTIGRID = 1e4, 20.0


class SlidingSupports:
    """`blocks` are the matrices at those owned `nodes`. A floating body's pins are among them."""

    def __init__(self, model: Model) -> None:
        count, found = model.components, model.sliding_projectors()
        nodes, projectors = found or (np.zeros(0, dtype=int), np.zeros((0, count, count)))
        self.nodes: np.ndarray = nodes
        is_soft = model.linear_solver == "multigrid" or model.fill is not None
        stiffness = cell_stiffness(model) * (_FOR_MULTIGRID if is_soft else _EXACT)
        self.blocks = stiffness * projectors

    def force(self, u: np.ndarray) -> np.ndarray | float:
        if not len(self.nodes):
            return 0.0
        by_node = u.reshape(-1, self.blocks.shape[1])
        force = np.zeros_like(by_node)
        force[self.nodes] = np.einsum("nij,nj->ni", self.blocks, by_node[self.nodes])
        return force.ravel()

    def add_to(self, matrix: PETSc.Mat) -> None:
        if len(self.nodes):
            rows = self.nodes.astype(PETSc.IntType)[:, None]
            matrix.setValuesBlockedLocalRCV(rows, rows, self.blocks, PETSc.InsertMode.ADD)
