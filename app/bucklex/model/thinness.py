"""Whether voxels resolve the part of a case, with its materials and its conditions."""

from contextlib import suppress

import numpy as np

from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.mesh.cubes.crossings import Crossings
from bucklex.mesh.cubes.thin_features import ThinFeatures
from bucklex.mesh.geometry.grid import Frame
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.where import Selection
from bucklex.mesh.voxels import TooCoarse
from bucklex.model.conditions.bodies import bodies_of
from bucklex.model.conditions.bolts import conditions_of
from bucklex.model.layout import Filling
from bucklex.model.sections import Sections

# A voxel has one law, that of its middle. That errs as much as the mean modulus of this contrast.
_CONTRAST_OF_LAWS = 100.0


def require_resolved(case: Case, source: Mesh, frame: Frame, crossings: Crossings) -> None:
    """Raises TooCoarse, with a size that would do, if the grid gets a thin feature wrong."""
    size, solid = frame.grid.edge, source if source.shape.is_simplex else source.as_simplices()
    labels, contrasts = np.zeros(len(solid.cells), int), np.ones((1, 1))
    if any(region.changes_section for region in case.region):
        with suppress(InputError):  # It is refused later, once `check` has listed the groups.
            conditions = conditions_of(case, source)
            solid, sections = bodies_of(source, conditions, Filling(case.material), size)
            labels, contrasts = _contrasts(case, sections)
    features = ThinFeatures(solid, size, labels, contrasts, _anchored(case, source, solid))
    if feature := features.unresolved_by(frame, crossings.fractions):
        raise TooCoarse(size, str(feature), feature.cell_size and features.resolving_size())


def _anchored(case: Case, source: Mesh, solid: Mesh) -> np.ndarray:
    """The nodes of the faces that are loaded or held. Those that cuts have added are neither."""
    nodes = np.zeros(len(solid.points), dtype=bool)
    holders = case.support, case.bolt, case.spring, case.rigid
    held = [table.where for tables in holders for table in tables]
    for where in (*held, *(load.where for load in case.load if load.is_on_surface)):
        with suppress(InputError):
            nodes[: len(source.points)] |= Selection(source, where or (), "").nodes()
    return nodes


def _contrasts(case: Case, sections: Sections) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's label, and how many times as stiff as the row's label the column's is."""
    pairs = np.column_stack([sections.index, sections.young])
    distinct, labels = np.unique(pairs, axis=0, return_inverse=True)
    is_heated = any(load.is_thermal for load in case.load)
    laws = [
        (material.stiffness, axes, is_heated and material.expansion)
        for material, _, axes, _ in (sections.table[int(row)] for row in distinct[:, 0])
    ]
    contrasts = distinct[:, 1] / distinct[:, 1:]
    differ = np.array([[one != other for other in laws] for one in laws])
    return labels, np.where(differ, np.maximum(contrasts, _CONTRAST_OF_LAWS), contrasts)
