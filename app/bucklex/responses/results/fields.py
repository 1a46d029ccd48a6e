"""A design and its fields on the whole mesh, gathered on rank 0 to be stored and drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bucklex.analysis.solution import Solution
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.mirrors import unfolded
from bucklex.model.model import Model
from bucklex.runtime.parallel import IS_ROOT, RootOnly, from_root, kept_on_root
from bucklex.solvers.pencil import Modes


@dataclass
class Fields:
    mesh: Mesh
    density: np.ndarray
    displacement: np.ndarray | None = None
    modes: list[np.ndarray] = field(default_factory=list)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)  # Further vectors.
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    point_values: dict[str, np.ndarray] = field(default_factory=dict)  # Written as they are.
    is_part: bool = False  # Then the mesh is all material, and its surface is smooth.

    @property
    def shaped_density(self) -> np.ndarray:
        return self.density.reshape(self.mesh.density_shape)

    def whole(self) -> "Fields":
        """The fields with their mirror images, if the mesh has mirror planes."""
        mesh, images = unfolded(self.mesh)
        if len(images) == 1:
            return self
        mesh.source = self.mesh.source and unfolded(self.mesh.source)[0]
        return Fields(
            mesh,
            images.of_cells(self.density),
            None if self.displacement is None else images.vectors(self.displacement),
            list(map(images.mode, self.modes)),
            {name: images.vectors(values) for name, values in self.point_data.items()},
            {name: images.of_cells(values) for name, values in self.cell_data.items()},
            {name: values[images.origins] for name, values in self.point_values.items()},
            self.is_part,
        )

    @property
    def mode_array(self) -> np.ndarray:
        """The modes as [mode, point, axis], also if there is none."""
        return np.array(self.modes, dtype=float).reshape(-1, *self.mesh.points.shape)


def gather_fields(
    model: Model,
    density: np.ndarray,
    displacement: np.ndarray,
    modes: Modes,
    point_data: Mapping[str, np.ndarray],
) -> RootOnly[Fields]:
    corners = from_root(lambda: len(model.layout.mesh.points))

    def on_corners(vector: np.ndarray) -> np.ndarray:
        return model.gather_vectors(vector[:, None])[:corners, : model.dimension, 0]

    cells, u = model.cells.gather(density), on_corners(displacement)
    shapes = list(map(on_corners, modes.vectors.T if modes else ()))
    more = {name: on_corners(vector) for name, vector in point_data.items()}

    def with_unit_modes() -> Fields:
        for shape in shapes:  # Largest component 1, which also settles the sign.
            shape /= shape.flat[np.abs(shape).argmax()] or 1
        return Fields(model.layout.mesh, cells, u, shapes, more)

    return kept_on_root(with_unit_modes)


def solution_fields(solution: Solution) -> RootOnly[Fields]:
    """Gathers the modes, the displacement of every load case and the extensions' fields."""
    model, (first, *others) = solution.model, solution.load_cases
    more = {f"displacement_{n}": case.displacement for n, case in enumerate(others, start=2)}
    fields = gather_fields(
        model, solution.nominal_density, first.displacement, solution.modes, more
    )
    for name, values in solution.design.fields.items():
        shape = len(model.nodes.indices), *model.terms.fields[name].shape
        by_node = model.nodes.gather(values.reshape(shape))
        if IS_ROOT:
            fields.value.point_values[name] = by_node[: len(fields.value.mesh.points)]
    return fields
