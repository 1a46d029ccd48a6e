"""What an expert would say about a case, before it is solved. Rank 0 only."""

import logging

import numpy as np

from bucklex.case.mesh_formats import format_of
from bucklex.case.plausibility import implausible_constants
from bucklex.case.schema import Case
from bucklex.case.tables.where import AXES
from bucklex.mesh.geometry.arrays import describe_box
from bucklex.mesh.locate import facets_at_gaps
from bucklex.mesh.mesh import Mesh
from bucklex.model.conditions.supports import supports_on
from bucklex.model.layout import Layout
from bucklex.runtime.doubts import doubt, doubt_if

log = logging.getLogger(__name__)


def warn_of_the_input(case: Case, layout: Layout) -> None:
    mesh = layout.mesh.source or layout.mesh
    for text in implausible_constants(case, mesh.unit):
        doubt_if(case.is_real, "%s", text)
    if case.buckling.modes or case.checks_ultimate:
        _warn_of_rollers(case, mesh)
    if case.buckling.modes:
        _warn_of_rigid_bodies(case, layout)


def warn_of_the_mesh(case: Case, mesh: Mesh) -> None:
    """Warns of a mesh file, before the case is applied to it."""
    if not case.mesh.file:
        return
    if not mesh.is_shell and len(gaps := facets_at_gaps(mesh)):
        is_cad = format_of(case.mesh.file).is_brep
        log.warning(
            "There is a narrow gap at %s: the faces there all but touch, and are not joined. If "
            "they should be, %s.",
            describe_box(gaps),
            "set mesh.close_gaps to its width" if is_cad else "merge their nodes, or tie them",
        )
    stated = mesh.stated.tables or {}
    thickness = stated.get("material", {}).get("thickness", 1)
    lacking = {
        f"a thickness of {thickness:g}": thickness != 1 and not case.material.thickness,
        "several materials or thicknesses": stated.get("region")
        and not any(r.young for r in case.region),
        "a *RIGID BODY or a kinematic coupling": stated.get("rigid") and not case.rigid,
    }
    for what in (what for what, is_lacking in lacking.items() if is_lacking):
        doubt(
            "The deck has %s, which the case lacks, so this is another structure. `bucklex init` "
            "writes the lines for it.",
            what,
        )


def _warn_of_rigid_bodies(case: Case, layout: Layout) -> None:
    """Warns of a rigid body with a depth: a force across it adds to its turning, as in a column."""
    mesh = layout.mesh
    for number, body in enumerate(layout.rigid, start=1):
        loads, nodes = zip(case.load, layout.loads, strict=True), mesh.points[body.nodes]
        points = [load.at for load, area in loads if load.at and (area.nodes & body.nodes).any()]
        reach = np.vstack([nodes, body.point, *points])
        spans = np.linalg.svd(reach - reach.mean(axis=0), compute_uv=False) / np.sqrt(len(reach))
        offsets = np.linalg.norm(reach[len(nodes) :] - nodes.mean(axis=0), axis=1)
        has_depth = max(3 * spans[-1], *offsets) > 0.01 * mesh.extent.max()
        if has_depth and not body.directions[3:].all():
            doubt_if(
                case.limits_buckling and not case.checks_ultimate,
                "rigid[%d] has a depth, and the force that it passes on does not count in "
                "buckling, so the load factors may be too high. Make it a stiff region.",
                number,
            )


def _warn_of_rollers(case: Case, mesh: Mesh) -> None:
    """Warns of rollers that may be mirror planes. A single face that is pressed on is a seat."""
    planes, slack = {}, mesh.slack
    applied = zip(case.support, supports_on(case, mesh).parts, strict=True)
    for number, (support, (nodes, directions, *_)) in enumerate(applied, start=1):
        axes = np.flatnonzero(directions[: mesh.dimension])
        if support.symmetry is not None or support.displacement or len(axes) != 1:
            continue
        along = mesh.points[:, axes[0]]
        ends = (np.abs(along - end) <= slack for end in (along.min(), along.max()))
        if np.ptp(along) > slack and any(np.array_equal(nodes, end) for end in ends):
            planes[number] = int(axes[0])
    forces = [load.vector for load in case.load]
    for number, axis in planes.items():
        is_pressed = [abs(f[axis]) > 0.7 * np.linalg.norm(f) for f in forces if f]
        if len(planes) > 1 or not (is_pressed and all(is_pressed)):
            doubt_if(
                case.limits_buckling,
                "support[%d] holds a whole face along %s alone, as a mirror plane would. If it is "
                "one, antisymmetric modes are missed: write symmetry = true in place of fix. If "
                "rollers are meant, add symmetry = false.",
                number,
                AXES[axis],
            )
