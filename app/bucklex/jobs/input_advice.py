"""What an expert would say about a case, before it is solved. Rank 0 only."""

import logging

import numpy as np

from bucklex.case.plausibility import implausible_constants
from bucklex.case.schema import Case
from bucklex.case.where import AXES
from bucklex.model.layout import Layout
from bucklex.model.mesh import Mesh
from bucklex.model.placing import supports_on

log = logging.getLogger(__name__)


def warn_of_the_input(case: Case, layout: Layout) -> None:
    mesh = layout.mesh.source or layout.mesh
    for doubt in implausible_constants(case, mesh.unit):
        log.warning("%s", doubt)
    if case.buckling.modes:
        _warn_of_rollers(case, mesh)


def _warn_of_rollers(case: Case, mesh: Mesh) -> None:
    """A single face that the forces press on is more likely a seat."""
    planes, slack = {}, 1e-6 * mesh.extent.max()
    placed = zip(case.support, supports_on(case, mesh).parts, strict=True)
    for number, (support, (nodes, directions, *_)) in enumerate(placed, start=1):
        axes = np.flatnonzero(directions[: mesh.dimension])
        if support.symmetry is not None or support.displacement or len(axes) != 1:
            continue
        along = mesh.points[:, axes[0]]
        ends = (np.abs(along - end) <= slack for end in (along.min(), along.max()))
        if np.ptp(along) > slack and any(np.array_equal(nodes, end) for end in ends):
            planes[number] = int(axes[0])
    forces = [load.force or load.bearing or load.traction or load.gravity for load in case.load]
    for number, axis in planes.items():
        is_pressed = [abs(f[axis]) > 0.7 * np.linalg.norm(f) for f in forces if f]
        if len(planes) > 1 or not (is_pressed and all(is_pressed)):
            log.warning(
                "support[%d] holds a whole face along %s alone, as a mirror plane would. If it is "
                "one, antisymmetric modes are missed: write symmetry = true in place of fix. If "
                "rollers are meant, add symmetry = false.",
                number,
                AXES[axis],
            )
