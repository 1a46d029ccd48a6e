"""The design and its fields on the whole mesh, and their files. Rank 0 only."""

from dataclasses import dataclass, field
from pathlib import Path

import meshio
import numpy as np

from bucklex.errors import InputError
from bucklex.model.mesh import SHAPES, Mesh, in_3d
from bucklex.output import folder
from bucklex.output.files import replacing


@dataclass
class Fields:
    mesh: Mesh
    density: np.ndarray
    displacement: np.ndarray | None = None
    modes: list[np.ndarray] = field(default_factory=list)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)  # Further vectors.
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    point_scalars: dict[str, np.ndarray] = field(default_factory=dict)
    is_part: bool = False  # Then the mesh is all material, and its surface is smooth.

    @property
    def shaped_density(self) -> np.ndarray:
        """Indexed [ix, iy(, iz)] on a box, and by cell on any other mesh."""
        return self.density.reshape(self.mesh.grid.cells if self.mesh.grid else -1)


def write_vtu(path: Path, fields: Fields) -> None:
    mesh = fields.mesh
    vectors = {} if fields.displacement is None else {"displacement": in_3d(fields.displacement)}
    for number, mode in enumerate(fields.modes, start=1):
        vectors[f"mode_{number}"] = in_3d(mode).astype(np.float32)
    vectors |= {name: in_3d(vector) for name, vector in fields.point_data.items()}
    scalars = {name: [a] for name, a in ({"density": fields.density} | fields.cell_data).items()}
    cells = [(mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order])]
    data = meshio.Mesh(in_3d(mesh.points), cells, vectors | fields.point_scalars, scalars)
    meshio.vtu.write(path, data, compression=None, header_type="UInt64")


def write_fields(path: Path, fields: Fields) -> None:
    if fields.mesh.grid:
        with replacing(path / folder.DENSITY) as partial:
            np.save(partial, fields.shaped_density)
    with replacing(path / folder.FIELDS) as partial:
        write_vtu(partial, fields)


def read_design(path: Path, expected: Mesh | None = None) -> Fields:
    """The mesh and density that a run saved."""
    if not (path / folder.FIELDS).is_file():
        raise InputError(
            f"{path} has no {folder.FIELDS}, so it holds no design. Name the folder of a run; "
            "if that run was killed, finish it with --resume."
        )
    try:
        data = meshio.vtu.read(path / folder.FIELDS)
        shape, cells = SHAPES[data.cells[0].type], data.cells[0].data
        mesh = Mesh(shape, data.points[:, : shape.dimension], cells[:, shape.meshio_order])
        density = data.cell_data["density"][0]
    except Exception:  # The XML parser and meshio raise errors of many kinds.
        raise InputError(
            f"{path / folder.FIELDS} is damaged. Write it again with --resume."
        ) from None
    if expected and mesh.fingerprint != expected.fingerprint:
        raise InputError(
            f"{path}: its {folder.CASE} has another mesh than its design. Undo the edit."
        )
    return Fields(mesh, density)
