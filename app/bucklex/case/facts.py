"""What the defaults of a case depend on, beyond the case itself."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known of the mesh, the job and the extensions before any condition is applied."""

    dimension: int  # Of the space.
    cell_dimension: int
    is_simplex: bool
    is_flat: bool  # It lies in the x-y plane.
    is_voxels: bool  # They stand for the mesh of a file.
    has_ties: bool
    cells: int
    nodes: int
    edge: float  # Of a regular cell that has the typical volume.
    cell_size: float  # The mean, by volume, of the side of a square or cube of a cell's size.
    # Of the whole domain in the material that is designed. It is 0 if there are several such, or
    # if no stage names the mass.
    solid_mass: float
    extra_mass: float = 0.0  # What the kept regions weigh beyond that material.
    box_cells: tuple[int, ...] | None = None
    cells_across: int = 0  # The fewest along an axis of a box or of voxels.
    meshed_size: float | None = None  # The size that was given or chosen for meshing a CAD file.
    affordable_edge: float = inf  # Of the finest cells that an optimization can afford.
    file_element: str | None  # The element that is as good as the cells in the mesh's file.
    file_plane: str | None  # Whether a deck's elements are in plane stress or plane strain.
    is_split: bool  # The file's cells were cut into simplices.
    quadratic_fits: bool  # The job has the memory for quadratic cells.
    quadratic_is_quick: bool
    extension_names: tuple[str, ...]
    extension_material: str | None  # The name of an extension's material or law.

    @property
    def is_shell(self) -> bool:
        return self.cell_dimension < self.dimension
