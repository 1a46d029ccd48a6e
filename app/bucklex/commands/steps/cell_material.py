"""`material.cell`: a unit cell as the material of a structure, homogenized or tiled."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from bucklex.analysis.periodic.unit_cell import UnitCell
from bucklex.case.reader import read_case
from bucklex.case.schema import Case
from bucklex.commands.steps.initial import initial_design
from bucklex.errors import InputError
from bucklex.mesh.locate import containing_cells
from bucklex.mesh.mesh import Mesh
from bucklex.model.build import budget_for, build_mesh
from bucklex.model.conditions.apply import lay_out
from bucklex.model.layout import CellSource, Filling
from bucklex.model.model import Model
from bucklex.report.cell_summary import name_strains
from bucklex.runtime.clock import Clock
from bucklex.runtime.doubts import doubt
from bucklex.runtime.parallel import from_root, global_sum, on_root
from bucklex.store import folder
from bucklex.store.summary import read_summary

log = logging.getLogger(__name__)


def fill_with_cells(case: Case, mesh: Mesh) -> Filling:
    """On rank 0. The other ranks get None."""
    with _about_the_cell():
        model = _cell_model(case)
        if model.dimension != from_root(lambda: mesh.dimension):
            raise InputError(f"it is {model.dimension}D, and the mesh is not. Name another.")
        density = initial_design(model)
    whole, own = model.cells.gather(density), case.material
    source = on_root(lambda: CellSource(model.case, model.layout, whole))
    if own.tile:
        laws = [c.design.model_dump(exclude={"initial"}) for c in (case, model.case)]
        if laws[0] != laws[1]:
            log.warning("material.tile: this case's [design] holds, and not the unit cell's.")
        law = model.case.material.model_dump(include={"young", "poisson", "stiffness", "plane"})
        return on_root(lambda: Filling(own.model_copy(update=law), source, *_tiled(source, mesh)))
    with _about_the_cell(), closing(UnitCell(model, density, Clock())) as cell:
        if len(limp := cell.mechanism_strains()):
            raise InputError(f"it has no stiffness in {name_strains(limp)}. Connect its material.")
        stiffness = tuple(map(tuple, cell.stiffness.tolist()))
    base, solid_share = (
        model.case.material,
        global_sum(model.volumes * density) / model.extent.prod(),
    )
    smeared = {"stiffness": stiffness, "density": own.density and own.density * solid_share}
    smeared["expansion"] = own.expansion and own.expansion * base.thermal_factor
    if any(stage.max_stress for stage in case.optimize):
        doubt("max_stress limits the mean stress of a unit cell. Its walls have far more.")
    return on_root(lambda: Filling(own.model_copy(update=smeared), source))


def stored_cell(model: Model) -> UnitCell:
    """The unit cell that a structure was homogenized from."""

    def read() -> CellSource:
        assert model.layout.cell, "the material is made of cells"
        return model.layout.cell

    source = on_root(read)
    unit = Model(from_root(lambda: source.case), on_root(lambda: source.layout))
    return UnitCell(unit, unit.cell_values(lambda: source.density), Clock())


@contextmanager
def _about_the_cell() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"material.cell: {error}") from None


def _cell_model(case: Case) -> Model:
    path = case.material.cell
    assert path
    path = path / folder.CASE if from_root(path.is_dir) else path
    cell = from_root(lambda: read_case(path, {}, draft=True))
    if not cell.periodic:
        raise InputError(f"{path} is no unit cell. Add [periodic] to it.")
    if cell.needs:
        raise InputError(f"{path} needs an extension, and a material takes none.")
    if cell.optimize:
        if path.name != folder.CASE:
            raise InputError(f"{path} is yet to be optimized. Run it, and name its run folder.")
        on_root(lambda: read_summary(path.parent))
        design = cell.design.model_copy(update={"initial": path.parent})
        cell = cell.model_copy(update={"optimize": (), "design": design})
    budget = budget_for(cell)
    model = Model(cell, on_root(lambda: lay_out(cell, build_mesh(cell, budget))))
    return model.solved_by("direct", "auto")


def _tiled(source: CellSource, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The modulus and the density of each cell of the mesh, from the unit cell at its midpoint."""
    unit = source.layout.mesh
    places = (mesh.midpoints - mesh.points.min(axis=0)) % unit.extent + unit.points.min(axis=0)
    found = containing_cells(unit, places)
    ratios = unit.grid.spacing / mesh.grid.spacing if unit.grid and mesh.grid else None
    if ratios is None or not np.allclose(ratios, np.maximum(np.rint(ratios), 1), rtol=1e-6):
        log.warning(
            "material.tile: the mesh's cells do not fit into the unit cell's, so its walls are "
            "only approximated. Use boxes whose cells fit, or many cells across each wall."
        )
    return source.layout.young[found], np.where(found < 0, 0, source.density[found])
