"""The loads on a shell in one load case, or its preload."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl

from bucklex.case.contents import case_of
from bucklex.case.tables.conditions import Load
from bucklex.discretization.load_stiffness import following_pressure
from bucklex.discretization.loading import FormLoading
from bucklex.discretization.shell.physics import ShellPhysics, translation
from bucklex.model.conditions.shell_loads import nodal_loads, pressure_normals
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import dolfinx, fem
from bucklex_forms import membrane_strain


class ShellLoading(FormLoading):
    def __init__(self, physics: ShellPhysics, name: str | None) -> None:
        model, forms, u = physics.model, physics.coefficients, physics.new_unknowns()
        self.loads = [load for load in model.case.load if case_of(load) == name]
        surface = np.zeros(len(model.free))
        works: list[ufl.Form] = []
        for load in self.loads:
            if load.is_on_surface:
                surface += _on_nodes(model, load)
            else:
                works.append(_work_in_cells(physics, load, u))
        super().__init__(model, forms, name, surface, works, u)


def load_stiffnesses(physics: ShellPhysics, loads: Sequence[Load]) -> list[ufl.Form]:
    """Of the pressures that follow their surface."""
    model, forms = physics.model, []
    u, v = translation(ufl.TrialFunction(model.space)), translation(ufl.TestFunction(model.space))
    for load in (load for load in loads if load.follow):
        normal = fem.Function(fem.functionspace(model.mesh, ("DG", 0, (3,))))
        normal.x.array[:] = model.cell_values(partial(_normals, model, load)).ravel()
        forms.append(following_pressure(physics.coefficients, load, normal, u, v) * physics.dx)
    return forms


def _normals(model: Model, load: Load) -> np.ndarray:
    return pressure_normals(model.layout.mesh, load)


def _on_nodes(model: Model, load: Load) -> np.ndarray:
    vector = fem.Function(model.space).x
    by_cell = model.cell_values(lambda: nodal_loads(model.layout, load))
    np.add.at(vector.array.reshape(-1, 6), model.cell_nodes, by_cell)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.array(vector.array[: len(model.free)])


def _work_in_cells(physics: ShellPhysics, load: Load, unknowns: fem.Function) -> ufl.Form:
    u, material = translation(unknowns), physics.model.material
    if load.gravity:
        weight = physics.coefficients.constant(np.multiply(load.gravity, material.density or 0))
        work = physics.mass * physics.at(load) * ufl.dot(weight, u)
    else:
        held = physics.stress(physics.expansion(load))
        work = physics.scale * ufl.inner(held, membrane_strain(u, physics.normal))
    return work * physics.thickness * physics.dx
