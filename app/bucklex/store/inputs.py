"""The run folder's copy of its inputs, which lets it be moved, repeated and exported."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from bucklex.case.defaults import with_following, with_sheet_default
from bucklex.case.reader import case_text, read_case
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.mesh.readers.raw import RawMesh, Unreadable
from bucklex.mesh.readers.tidy import as_raw
from bucklex.model.layout import Layout
from bucklex.store import folder
from bucklex.store.fields import Fields
from bucklex.store.files import DAMAGE, replacing, write_text, writing


def write_initial(path: Path, start: Fields) -> None:
    with replacing(path / folder.INITIAL) as partial:
        np.save(partial, start.shaped_density)


def write_inputs(path: Path, case: Case, layout: Layout) -> None:
    if cell := layout.cell:
        inner = path / folder.CELL
        with writing(inner):
            inner.mkdir(exist_ok=True)
        if cell.case.design.has_a_start_to_store:
            write_initial(inner, Fields(cell.layout.mesh, cell.density))
        write_inputs(inner, cell.case, cell.layout)
        material = case.material.model_copy(update={"cell": Path(folder.CELL, folder.CASE)})
        case = case.model_copy(update={"material": material})
    if case.mesh.file:
        with replacing(path / folder.MESH) as partial:
            as_raw(layout.mesh.source or layout.mesh).save(partial)
        voxels = {"grid": "voxel", "cell_size": case.mesh.cell_size} if layout.mesh.source else {}
        stored = case.mesh.model_copy(
            update=dict.fromkeys(("unit", "grid", "cell_size", "close_gaps"))
            | {"file": Path(folder.MESH)}
            | voxels
        )
        case = case.model_copy(update={"mesh": stored})
    if case.design.has_a_start_to_store:
        copy = Path(folder.INITIAL) if (path / folder.INITIAL).exists() else None
        case = case.model_copy(update={"design": case.design.model_copy(update={"initial": copy})})
    write_text(path / folder.CASE, case_text(case))


def read_stored_case(path: Path) -> Case:
    if not (path / folder.CASE).is_file():
        raise InputError(f"{path} has no {folder.CASE}. Name the folder of a run.")
    return with_following(with_sheet_default(read_case(path / folder.CASE, {}), is_sheet=False), ())


def stored_unit(path: Path) -> str | None:
    """That of the run's lengths, if they came from a STEP file."""
    with suppress(*DAMAGE, Unreadable):
        return RawMesh.load(path / folder.MESH).unit
    return None
