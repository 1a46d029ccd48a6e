"""The run folder's copy of its inputs, which lets it be moved, repeated and exported."""

from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import numpy as np

from bucklex.case.reader import case_tables, read_case
from bucklex.case.schema import Case
from bucklex.case.writer import toml_text
from bucklex.errors import InputError
from bucklex.mesh.readers.formats import stored
from bucklex.mesh.readers.raw import Unreadable
from bucklex.model.layout import Layout
from bucklex.responses.results.fields import Fields
from bucklex.store import folder, migrate
from bucklex.store.continuation import tables_without_start
from bucklex.store.files import DAMAGE, replacing, write_text, writing


def write_initial(path: Path, start: Fields) -> None:
    with replacing(path / folder.INITIAL) as partial:
        np.save(partial, start.shaped_density)


def write_inputs(path: Path, case: Case, layout: Layout) -> None:
    """Writes the case, with copies of the files that it names."""
    has_start = case.design.has_a_start_to_store
    tables = tables_without_start(case) if has_start else case_tables(case)
    if has_start and (path / folder.INITIAL).exists():
        tables["design"]["initial"] = folder.INITIAL
    if cell := layout.cell:
        inner = path / folder.CELL
        with writing(inner):
            inner.mkdir(exist_ok=True)
        if cell.case.design.has_a_start_to_store:
            write_initial(inner, Fields(cell.layout.mesh, cell.density))
        write_inputs(inner, cell.case, cell.layout)
        tables["material"]["cell"] = f"{folder.CELL}/{folder.CASE}"
    if case.mesh.file:
        with replacing(path / folder.MESH) as partial:
            stored.write(layout.mesh.source or layout.mesh, partial)
        tables["mesh"] = {"file": folder.MESH, "element": case.mesh.element}
        tables["mesh"]["whole_facets"] = case.mesh.whole_facets
        if case.mesh.accuracy:
            tables["mesh"]["accuracy"] = case.mesh.accuracy
        if layout.mesh.source:
            tables["mesh"] |= {"grid": "voxel", "cell_size": case.mesh.cell_size}
    for index, load in enumerate(case.load):
        if rows := load.forces or load.temperatures:
            name = tables["load"][index][load.kind] = folder.ROWS.format(index + 1)
            write_text(path / name, rows.as_csv())
    write_text(path / folder.CASE, toml_text(tables))


def read_stored_case(path: Path) -> Case:
    if not (path / folder.CASE).is_file():
        raise InputError(f"{path} has no {folder.CASE}. Name the folder of a run.")
    return read_case(path / folder.CASE, {}, convert=migrate.stored_case)


def stored_digest(file: Path) -> str:
    """A hash of what one of those copies holds. An archive's own bytes also hold its date."""
    with suppress(*DAMAGE):
        if file.suffix != ".npz":
            return sha256(file.read_bytes()).hexdigest()
        with np.load(file, allow_pickle=False) as archive:
            return sha256(b"".join(archive[name].tobytes() for name in sorted(archive))).hexdigest()
    return "unread"


def stored_unit(path: Path) -> str | None:
    """The unit of the run's lengths, if they came from a STEP file."""
    with suppress(*DAMAGE, Unreadable):
        return stored.load(path / folder.MESH).unit
    return None
