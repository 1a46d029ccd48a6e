"""Builds the mesh that the `[mesh]` table describes, within the memory that there is."""

import logging
import math
from pathlib import Path

import numpy as np

from bucklex.case.combinations import (
    defaults_to_voxels,
    has_preload,
    mirror_planes,
    needs_direct_solver,
    obstacle_to_the_default_grid,
    obstacle_to_voxels,
    suits_voxels,
)
from bucklex.case.mesh_formats import format_of
from bucklex.case.schema import Case
from bucklex.case.tables.settings import LINEAR_SOLVER_OF
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import mirrors_of
from bucklex.mesh.readers.reader import read_mesh
from bucklex.mesh.resolution import affordable_size, box_cells
from bucklex.mesh.rigid import free_motion
from bucklex.mesh.size import MemoryBudget
from bucklex.mesh.voxels import TooCoarse, box_mesh, crossings_of, frame_around, voxelized
from bucklex.model.conditions.apply import lay_out
from bucklex.model.conditions.supports import supports_on
from bucklex.model.layout import Layout
from bucklex.model.terms import Terms
from bucklex.model.thinness import require_resolved
from bucklex.runtime.memory import job_memory
from bucklex.runtime.parallel import WORLD

log = logging.getLogger(__name__)

_MOST_REFINEMENT = 1.45  # Of the default voxels, for thin features: thrice as many.

type _Noted = tuple[Mesh, list[str]]  # With what the log should say of it.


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
        is_box=not case.mesh.file,
    )
    return budget.for_shells() if case.mesh.element == "shell" else budget


def _weight(case: Case, lean: bool) -> float:
    """Each further load case or symmetry, a preload and a tangent have further matrices."""
    if case.periodic:
        return 1 if case.waves == "cell" and not case.optimize else 4
    further, variants = 1.0 if case.nonlinear else 0.0, 0
    if case.buckling.modes:
        further += (max(len(case.load_cases), 1) - 1) * (0.1 if lean else 1) + has_preload(case)
        variants = 2 ** mirror_planes(case) - 1 + any(support.only for support in case.support)
    return (1 + 0.6 * further) * (1 + 0.7 * variants)


def stored_layout(case: Case) -> Layout:
    """The layout of a case that has run, for work that solves nothing. It needs no other rank."""
    return lay_out(case, build_mesh(case, MemoryBudget(np.inf, 1, False, 0), has_run=True))


def build_mesh(
    case: Case, budget: MemoryBudget, terms: Terms | None = None, *, has_run: bool = False
) -> Mesh:
    """A case that `has_run` keeps its voxels, even if they are too coarse."""
    table = case.mesh
    if table.file:
        mesh = _mesh_of_file(case, table.file, budget, terms or Terms(), has_run)
    else:
        assert table.size, "the schema asks for a file or a box"
        if not (cells := table.cells):
            cells = box_cells(case, table.size)
            log.info("mesh.cells is %s, chosen for the members that it needs.", list(cells))
        nodes = np.add(np.array(cells, dtype=float), 1)
        budget.require(math.prod(cells), nodes.prod(), nodes)
        mesh = box_mesh(Grid(table.size, cells))
        if table.element == "shell":
            mesh = Mesh(mesh.shape, in_3d(mesh.points), mesh.cells, box_cells=cells)
    (mesh.source or mesh).has_whole_facets = table.whole_facets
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


def _mesh_of_file(
    case: Case, path: Path, budget: MemoryBudget, terms: Terms, has_run: bool
) -> Mesh:
    if case.mesh.grid == "voxel":
        mesh, notes = _voxels(case, path, budget, terms, has_run)
        if mesh.shape.dimension == 2:
            raise InputError(
                f'mesh.grid: "voxel" needs a 3D part, and {path.name} is a surface. Remove it.'
            )
    elif defaults_to_voxels(case):
        mesh, notes = _voxels_if_they_serve(case, path, budget, terms)
    else:  # An extension keeps a flat deck of shells in its plane.
        mesh, notes = read_mesh(
            path, case, budget, has_extension=bool(terms.names), has_run=has_run
        )
    if not mesh.source:
        budget = budget.for_shells() if mesh.is_shell else budget
        budget.require(len(mesh.cells), len(mesh.points), mesh.proportions)
    for note in notes:
        log.info("%s", note)
    return mesh


def _voxels_if_they_serve(case: Case, path: Path, budget: MemoryBudget, terms: Terms) -> _Noted:
    is_thin = False
    if obstacle := obstacle_to_the_default_grid(case, terms.names):
        reason = f"because of {obstacle}."
    else:
        try:
            return _voxels(case, path, budget, terms)
        except TooCoarse as error:
            if any(map(_needs_a_grid, case.optimize)):
                raise
            reason, is_thin = f"as {error.cause}.", bool(error.enough)
    mesh, notes = read_mesh(path, case, budget)
    if is_thin:  # Linear tetrahedra would be no better there.
        mesh.stated = mesh.stated._replace(element="quadratic")
    if mesh.shape.dimension == 3:
        notes.append(f"The mesh is fitted, not voxels, {reason}")
    return mesh, notes


def _needs_a_grid(stage: Stage) -> bool:
    return bool(stage.rule) or stage.method == "level-set" or stage.coarsen not in (None, 1, "auto")


def _voxels(
    case: Case, path: Path, budget: MemoryBudget, terms: Terms, has_run: bool = False
) -> _Noted:
    """The voxels around the file's part. A surface gives its fitted mesh instead."""
    source, notes = read_mesh(path, case, budget, for_voxels=True)
    if source.shape.dimension == 2:
        return source, notes
    if source.has_ties:
        raise InputError("mesh.grid: voxels cannot hold the deck's ties and equations. Remove it.")
    budget = budget._replace(matrix_free=not obstacle_to_voxels(case, terms.in_matrices))

    is_geometry = format_of(path).is_geometry

    def of_size(size: float, *why: str) -> _Noted:
        solid, said = source, notes
        if size not in (case.mesh.cell_size, source.stated.cell_size) and is_geometry:
            solid, said = read_mesh(path, case, budget, for_voxels=True, voxel_size=size)
        mesh = _voxels_around(case, solid, size, budget, has_run)
        return mesh, [*said, *why, f"Voxels of {size:g} stand for the part."]

    if case.mesh.cell_size:
        return of_size(case.mesh.cell_size)
    volume = float(source.volumes.sum())
    size = source.stated.cell_size or affordable_size(case, volume, source.extent)
    try:
        return of_size(
            size,
            f"mesh.cell_size is {size:g}, chosen for a run of about ten minutes on two cores, "
            "with these modes and load cases and no corrections. Set a smaller one for more "
            "detail.",
        )
    except TooCoarse as error:
        if not (enough := error.enough) or size > _MOST_REFINEMENT * enough:
            raise
        if budget.estimate(volume / enough**3, source.extent) > 0.8 * budget.memory:
            raise
        return of_size(enough, f"mesh.cell_size is {enough:g}, as {error.cause}.")


def _voxels_around(
    case: Case, source: Mesh, size: float, budget: MemoryBudget, has_run: bool
) -> Mesh:
    count = source.volumes.sum() / size**3
    budget.require(count, count, source.extent)
    budget.require_frame(np.prod(source.extent / size + 2))
    try:
        held = supports_on(case, source).held
    except InputError:  # It is refused later, once `check` has listed the groups.
        held = np.zeros(source.points.shape, dtype=bool)
    frame = frame_around(source, size, _leanings(case, source, held))
    crossings = crossings_of(source, frame)
    try:
        require_resolved(case, source, frame, crossings)
    except TooCoarse as error:
        if not has_run:
            raise
        log.warning("The run keeps its grid, but %s. Its model may be far too stiff.", error.cause)
    mesh = voxelized(source, frame, crossings)
    was_held = not free_motion(source.points, held)
    if was_held and free_motion(mesh.points, supports_on(case, mesh).held):
        raise TooCoarse(size, "the supports of this part")
    return mesh


def _leanings(case: Case, source: Mesh, held: np.ndarray) -> np.ndarray:
    """The cells' faces lie in the end of the part that is supported, unless it is mirrored."""
    points, slack = source.points, source.slack
    at_ends = [
        (np.abs(points[held.reshape(len(held), -1).any(axis=1)] - end) < slack).sum(axis=0)
        for end in (points.min(axis=0), points.max(axis=0))
    ]
    is_mirrored = np.isin(AXES, [axis for s in case.optimize for axis in s.mirror or ()])
    leanings = 0.5 + (at_ends[1] > 2 * at_ends[0] + 2) / 2 - (at_ends[0] > 2 * at_ends[1] + 2) / 2
    leanings[is_mirrored] = 0.5
    for axis, position in mirrors_of(source):
        leanings[axis] = position > points[:, axis].min() + slack
    return np.asarray(leanings)
