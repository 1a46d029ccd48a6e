"""The mesh of a case that names a file: its fitted cells, or voxels around them. Rank 0 only."""

import logging
from pathlib import Path

import numpy as np

from bucklex.case.combinations import (
    defaults_to_voxels,
    obstacle_to_the_default_grid,
    suits_voxels,
)
from bucklex.case.defaults import on_voxels
from bucklex.case.schema import Case
from bucklex.case.tables.settings import CAD_SUFFIXES
from bucklex.case.tables.where import AXES
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import mirrors_of
from bucklex.mesh.readers.reader import read_mesh
from bucklex.mesh.rigid import free_motion
from bucklex.mesh.size import MemoryBudget, affordable_voxels
from bucklex.mesh.voxels import TooCoarse, frame_around, voxelized
from bucklex.model.conditions.supports import supports_on
from bucklex.model.terms import Terms

log = logging.getLogger(__name__)

type _Noted = tuple[Mesh, list[str]]  # With what the log should say of it.


def mesh_of_file(case: Case, path: Path, budget: MemoryBudget, terms: Terms) -> Mesh:
    if case.mesh.grid == "voxel":
        mesh, notes = _voxels(case, path, budget, terms)
        if mesh.shape.dimension == 2:
            raise InputError(
                f'mesh.grid: "voxel" needs a 3D part, and {path.name} is a surface. Remove it.'
            )
    elif defaults_to_voxels(case):
        mesh, notes = _voxels_if_they_serve(case, path, budget, terms)
    else:  # An extension keeps a flat deck of shells in its plane.
        needs = {"needs": (*case.needs, *terms.names)}
        mesh, notes = read_mesh(path, case.model_copy(update=needs), budget)
    if not mesh.source:
        budget = budget.for_shells() if mesh.is_shell else budget
        budget.require(len(mesh.cells), len(mesh.points), mesh.proportions)
    for note in notes:
        log.info("%s", note)
    return mesh


def _voxels_if_they_serve(case: Case, path: Path, budget: MemoryBudget, terms: Terms) -> _Noted:
    if obstacle := obstacle_to_the_default_grid(case, terms.names):
        reason = f"because of {obstacle}."
    else:
        try:
            return _voxels(case, path, budget, terms)
        except TooCoarse as error:
            reason = f"as {error.cause}."
    mesh, notes = read_mesh(path, case, budget)
    if mesh.shape.dimension == 3:
        notes.append(f"The mesh is fitted, not voxels, {reason}")
    return mesh, notes


def _voxels(case: Case, path: Path, budget: MemoryBudget, terms: Terms) -> _Noted:
    """The voxels around the file's part. A surface gives its fitted mesh instead."""
    table = case.mesh.model_copy(update={"grid": "voxel"})
    source, notes = read_mesh(path, case.model_copy(update={"mesh": table}), budget)
    if source.shape.dimension == 2:
        return source, notes
    if source.has_ties:
        raise InputError("mesh.grid: voxels cannot hold the deck's ties and equations. Remove it.")
    case = on_voxels(case, case.mesh.cell_size)
    volume = float(source.volumes.sum())
    if not (size := case.mesh.cell_size):
        size = _affordable_size(case, source)
        if path.suffix.lower() in CAD_SUFFIXES:
            source, notes = read_mesh(path, on_voxels(case, size), budget)
        notes.append(
            f"mesh.cell_size is {size:g}, chosen for a run of about ten minutes on two cores, "
            "with these modes and load cases and no corrections. Set a smaller one for more detail."
        )
    budget = budget._replace(matrix_free=suits_voxels(case, terms.in_matrices))
    budget.require(volume / size**3, volume / size**3, source.extent)
    budget.require_frame(np.prod(source.extent / size + 2))
    try:
        held = supports_on(case, source).held
    except InputError:  # It is refused later, once `check` has listed the groups.
        held = np.zeros(source.points.shape, dtype=bool)
    mesh = voxelized(source, frame_around(source, size, _leanings(case, source, held)))
    was_held = not free_motion(source.points, held)
    if was_held and free_motion(mesh.points, supports_on(case, mesh).held):
        raise TooCoarse(size, "the supports")
    return mesh, [*notes, f"Voxels of {size:g} stand for the part."]


def _affordable_size(case: Case, source: Mesh) -> float:
    size = (source.volumes.sum() / affordable_voxels(case)) ** (1 / 3)
    # Most of a sparse part's box is empty, but not quite free.
    size = max(size, (source.extent.prod() / affordable_voxels(case) / 12) ** (1 / 3))
    return float(f"{size:.2g}")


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
