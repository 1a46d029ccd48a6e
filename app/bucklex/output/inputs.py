"""The run folder's copy of its inputs, which lets it be moved, repeated and exported."""

from pathlib import Path

import numpy as np

from bucklex.case.reader import case_text, read_case
from bucklex.case.schema import Case
from bucklex.case.schema import Mesh as MeshTable
from bucklex.errors import InputError
from bucklex.model.files.tidy import as_raw
from bucklex.model.mesh import Mesh
from bucklex.output import folder
from bucklex.output.fields import Fields
from bucklex.output.files import replacing, write_text


def write_initial(path: Path, start: Fields) -> None:
    with replacing(path / folder.INITIAL) as partial:
        np.save(partial, start.shaped_density)


def write_inputs(path: Path, case: Case, mesh: Mesh) -> None:
    if case.mesh.file:
        with replacing(path / folder.MESH) as partial:
            as_raw(mesh).save(partial)
        stored = MeshTable.model_construct(file=Path(folder.MESH), element=case.mesh.element)
        case = case.model_copy(update={"mesh": stored})
    if isinstance(case.design.initial, Path):
        copy = Path(folder.INITIAL) if (path / folder.INITIAL).exists() else None
        case = case.model_copy(update={"design": case.design.model_copy(update={"initial": copy})})
    write_text(path / folder.CASE, case_text(case))


def read_stored_case(path: Path) -> Case:
    if not (path / folder.CASE).is_file():
        raise InputError(f"{path} has no {folder.CASE}. Name the folder of a run.")
    return read_case(path / folder.CASE, {})
