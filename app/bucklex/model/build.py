"""Builds the mesh that the `[mesh]` table describes, within the memory that there is."""

import math

import numpy as np

from bucklex.case.combinations import has_preload, mirror_planes, needs_direct_solver, suits_voxels
from bucklex.case.schema import Case
from bucklex.case.tables.settings import LINEAR_SOLVER_OF
from bucklex.errors import InputError
from bucklex.mesh.boxes import box_mesh
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.size import MemoryBudget
from bucklex.model.conditions.apply import lay_out
from bucklex.model.from_file import mesh_of_file
from bucklex.model.layout import Layout
from bucklex.model.terms import Terms
from bucklex.runtime.memory import job_memory
from bucklex.runtime.parallel import WORLD


def budget_for(case: Case, terms: Terms | None = None, *, lean: bool = False) -> MemoryBudget:
    """What the case asks of the memory. Collective. If `lean`, load cases take turns."""
    linear = LINEAR_SOLVER_OF.get(case.buckling.solver, case.solver.linear)
    if needs_direct_solver(case):
        linear = "direct"
    budget = MemoryBudget(
        job_memory(),
        WORLD.size,
        case.mesh.element == "quadratic",
        case.buckling.modes,
        linear,
        _weight(case, lean),
        suits_voxels(case, terms.in_matrices if terms else ()),
        bool(case.optimize),
    )
    return budget.for_shells() if case.mesh.element == "shell" else budget


def _weight(case: Case, lean: bool) -> float:
    """Each further load case or symmetry, a preload and a tangent have further matrices."""
    if case.periodic:
        return 1 if case.waves == "cell" and not case.optimize else 4
    further, variants = 1.0 if case.nonlinear else 0.0, 0
    if case.buckling.modes:
        further += (max(len(case.load_cases), 1) - 1) * (0.1 if lean else 1) + has_preload(case)
        variants = 2 ** mirror_planes(case) - 1
    return (1 + 0.6 * further) * (1 + 0.7 * variants)


def stored_layout(case: Case) -> Layout:
    """The layout of a case that has run, for work that solves nothing. It needs no other rank."""
    return lay_out(case, build_mesh(case, MemoryBudget(np.inf, 1, False, 0)))


def build_mesh(case: Case, budget: MemoryBudget, terms: Terms | None = None) -> Mesh:
    table = case.mesh
    if table.file:
        mesh = mesh_of_file(case, table.file, budget, terms or Terms())
    else:
        assert table.size and table.cells, "the schema asks for a file or a box"
        nodes = np.add(np.array(table.cells, dtype=float), 1)
        budget.require(math.prod(table.cells), nodes.prod(), nodes)
        mesh = box_mesh(Grid(table.size, table.cells))
        if table.element == "shell":
            mesh = Mesh(mesh.shape, in_3d(mesh.points), mesh.cells, box_cells=table.cells)
    if table.element == "incompatible" and mesh.shape.is_simplex:
        raise InputError(
            'mesh.element: "incompatible" needs quadrilaterals or hexahedra. Use "quadratic".'
        )
    if len(mesh.cells) < budget.ranks:
        raise InputError(
            f"mesh: there are more ranks ({budget.ranks}) than cells ({len(mesh.cells)}). "
            "Use fewer ranks."
        )
    return mesh
