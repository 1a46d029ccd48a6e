"""result.vtu and density.npy, which hold the design and its fields. Rank 0 only."""

import math
import re
from pathlib import Path

import meshio
import numpy as np

from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.geometry.shapes import SHAPES
from bucklex.mesh.mesh import Mesh
from bucklex.responses.results.fields import Fields
from bucklex.store import folder
from bucklex.store.files import replacing
from bucklex.store.inputs import read_stored_case


def as_meshio(fields: Fields) -> meshio.Mesh:
    mesh = fields.mesh
    vectors = {} if fields.displacement is None else {"displacement": in_3d(fields.displacement)}
    for number, mode in enumerate(fields.modes, start=1):
        vectors[f"mode_{number}"] = in_3d(mode).astype(np.float32)
    vectors |= {name: in_3d(vector) for name, vector in fields.point_data.items()}
    scalars = {name: [a] for name, a in ({"density": fields.density} | fields.cell_data).items()}
    if mesh.is_shell:  # This also tells it from a 2D mesh when it is read again.
        scalars["area"] = [mesh.volumes]
    cells = [(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])]
    return meshio.Mesh(in_3d(mesh.points), cells, vectors | fields.point_values, scalars)


def write_vtu(path: Path, fields: Fields) -> None:
    meshio.vtu.write(path, as_meshio(fields), compression=None, header_type="UInt64")


def write_fields(path: Path, fields: Fields) -> None:
    if len(fields.mesh.density_shape) > 1:
        with replacing(path / folder.DENSITY) as partial:
            np.save(partial, fields.shaped_density)
    with replacing(path / folder.FIELDS) as partial:
        write_vtu(partial, fields)


def read_fields(file: Path) -> Fields:
    if not file.is_file():
        raise InputError(
            f"{file.parent} has no {file.name}, so it holds no design. Name the folder of a run; "
            "if that run was killed, finish it with --resume."
        )
    try:
        data = meshio.vtu.read(file)
        shape, cells = SHAPES[data.cells[0].type], data.cells[0].data
        dimension = 3 if "area" in data.cell_data else shape.dimension
        mesh = Mesh(shape, data.points[:, :dimension], cells[:, shape.meshio_order])
        by_cell = {name: values[0] for name, values in data.cell_data.items()}
        fields = Fields(mesh, by_cell.pop("density"), cell_data=by_cell)
    except Exception:  # The XML parser and meshio raise errors of many kinds.
        raise InputError(f"{file} is damaged. Write it again with --resume.") from None
    fields.point_values = others = dict(data.point_data)
    if "displacement" in others:
        fields.displacement = np.array(others.pop("displacement")[:, :dimension])
    while (name := f"mode_{len(fields.modes) + 1}") in others:
        fields.modes.append(others.pop(name)[:, :dimension])
    for name in [name for name in others if re.fullmatch(r"displacement_\d+", name)]:
        fields.point_data[name] = others.pop(name)[:, :dimension]
    return fields


def read_result(path: Path) -> Fields:
    """A finished run's fields. Those of a box are shaped like its cells."""
    fields, table = read_fields(path / folder.FIELDS), read_stored_case(path).mesh
    if table.size and table.cells:
        if math.prod(table.cells) != len(fields.density):
            raise _mesh_was_edited(path)
        if fields.mesh.is_shell:
            fields.mesh.box_cells = table.cells
        else:
            fields.mesh.grid = Grid(table.size, table.cells)
    return fields


def read_design(path: Path, expected: Mesh | None = None) -> Fields:
    """The mesh and density that a run saved."""
    fields = read_fields(path / folder.FIELDS)
    if expected and fields.mesh.fingerprint != expected.fingerprint:
        raise _mesh_was_edited(path)
    return Fields(fields.mesh, fields.density)


def _mesh_was_edited(path: Path) -> InputError:
    return InputError(f"{path}: its {folder.CASE} has another mesh than its design. Undo the edit.")
