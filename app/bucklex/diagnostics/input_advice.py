"""What an expert would say about a case, before it is solved. Rank 0 only."""

import logging

import numpy as np

from bucklex.case.mesh_formats import format_of
from bucklex.case.plausibility import implausible_constants
from bucklex.case.schema import Case
from bucklex.case.tables.where import AXES
from bucklex.diagnostics.material_advice import advise_on_materials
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
    advise_on_materials(case, layout)
    if case.buckling.modes or case.checks_ultimate:
        _warn_of_rollers(case, mesh)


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
        and not any(r.changes_section for r in case.region),
        "a *RIGID BODY, a coupling or an RBE2": stated.get("rigid") and not case.rigid,
    }
    for what in (what for what, is_lacking in lacking.items() if is_lacking):
        doubt(
            "The deck has %s, which the case lacks, so this is another structure. `bucklex init` "
            "writes the lines for it.",
            what,
        )


def _warn_of_rollers(case: Case, mesh: Mesh) -> None:
    """Warns of rollers that may be mirror planes. A single face that is pressed on is a seat."""
    planes, slack = {}, mesh.slack
    applied = zip(case.support, supports_on(case, mesh).parts, strict=True)
    for number, (support, (nodes, directions, *_)) in enumerate(applied, start=1):
        axes = np.flatnonzero(directions[: mesh.dimension])
        if support.symmetry is not None or support.displacement or support.only or len(axes) != 1:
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
