"""Builds the smooth solid that a density stands for, as a fitted mesh of simplices."""

import time
from itertools import product

import numpy as np

from bucklex.case.schema import Case
from bucklex.errors import SolverError
from bucklex.mesh.geometry.simplices import signed_volumes
from bucklex.mesh.locate import domain_test
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.stored import selection_key
from bucklex.model.layout import Layout
from bucklex.part.meshing.features import FREE, Features, Fitted
from bucklex.part.meshing.remesh import Labelled, remesh
from bucklex.part.meshing.slivers import without_slivers
from bucklex.part.meshing.surface_fit import SurfaceFit
from bucklex.part.part import Part
from bucklex.part.rules import SlopeRule
from bucklex.part.samples import SurfaceSamples
from bucklex.part.surface.body import Body, Resolution, build_body
from bucklex.part.surface.cut import Field
from bucklex.runtime.child import ChildFailed, in_child

_SMALL_DESIGN = 3000  # Solid cells. In 2D, such a design gets a finer cut.
_MOST_ROUGH_CELLS = 1500  # Solid cells in 3D, up to which the second route can afford a fine cut.
_FINE_DESIGN = 8000  # Solid hexahedra, from which members are thick enough to be cut as they are.
_CLEARANCES = (0.03, 0.1, 0.15)  # A cut near a node is smoother, but Mmg can fail on its slivers.
_FINE_SHELL, _SHELL_CLEARANCE = 12_000, 0.08  # Likewise for a shell.
_VOLUME_TOLERANCE, _VOLUME_ROUNDS = 3e-4, 5  # Of a shell's part.
_FLAT = 1e-7  # A cell's volume, over that of a cube of its longest edge.
_MOST_SECONDS = 600  # After these, Mmg gets no further try.
GEOMETRY_ERRORS = (ValueError, LookupError, ArithmeticError)  # Of a shape that is degenerate.
_REACH = 0.35  # In cells of the design: how far the fit may move the surface in a step.
_REACH_OF_A_REMESH = 0.15  # Likewise, in its own cells.


def build_part(
    case: Case,
    layout: Layout,
    density: np.ndarray,
    fraction: float | None,
    is_rounded: bool = False,
) -> Part:
    """Builds the part. An optimized design has a volume `fraction` to reach, and is one body.

    Mmg meshes it. Should that fail, the cut cells themselves are the mesh: more, and less even.
    """
    mesh = layout.mesh
    if mesh.is_shell:
        return _cut_out_shell(case, layout, density, fraction)
    volume = fraction and fraction * float(mesh.volumes.sum())
    is_small = density.sum() < (_SMALL_DESIGN if mesh.dimension == 2 else _MOST_ROUGH_CELLS)
    is_fine = mesh.dimension == 3 and mesh.frame is not None and density.sum() > _FINE_DESIGN
    is_fine |= is_rounded and bool(mesh.source)
    times = 4 if is_small and mesh.dimension == 2 else 1 if is_fine else 2
    clearances = _CLEARANCES if mesh.dimension == 3 else _CLEARANCES[:1]
    began = time.monotonic()
    for is_close, clearance in product((False, True), clearances):
        try:
            resolution = Resolution(times, clearance, is_fine, is_rounded)
            body = build_body(case, layout, density, volume, resolution)
            return _fitted(case, layout, body, case.part.cell_size, is_close=is_close)
        except (ChildFailed, *GEOMETRY_ERRORS) as error:
            note = f"the cut cells serve as the mesh, as Mmg failed ({error})"
        if time.monotonic() - began > _MOST_SECONDS:
            break
    try:
        times = 2 if is_small or mesh.dimension == 2 else 1
        body = build_body(case, layout, density, volume, Resolution(times, 0.12, False, is_rounded))
        return _fitted(case, layout, body._replace(notes=[*body.notes, note]), None)
    except GEOMETRY_ERRORS as error:
        raise SolverError(f"neither route could mesh the part: {error}.") from None


def _cut_out_shell(case: Case, layout: Layout, density: np.ndarray, fraction: float | None) -> Part:
    """A shell's part on the cut triangles, so that every fold and joint stays where it is."""
    resolution = Resolution(1 if density.sum() > _FINE_SHELL else 2, _SHELL_CLEARANCE, True)
    asked = volume = fraction and fraction * float(layout.volumes.sum())
    for _ in range(_VOLUME_ROUNDS):
        body = build_body(case, layout, density, asked, resolution)
        part = Part(body.derived.mesh, body.free, body.notes)
        if not (asked and volume) or abs(part.volume / volume - 1) < _VOLUME_TOLERANCE:
            break
        asked += volume - part.volume
    return part


def _fitted(
    case: Case, layout: Layout, body: Body, cell_size: float | None, *, is_close: bool = False
) -> Part:
    rough, domain = body.derived.mesh, body.domain
    # The surface has the shape of the passive regions. The cells inside it need not.
    needed = {region.cells for region in case.region if region.changes_section}
    needed |= {load.where for load in case.load if load.where}
    for where in {region.cells for region in domain.conditions.region} - needed:
        if not case.needs:  # An extension may select the same cells.
            del rough.selections[selection_key("cells", where)]
    features = Features(rough, body.free, domain.solid[body.derived.parents])
    fitted = _remeshed(features, domain.mesh, cell_size, is_close)

    reach = _REACH * layout.mesh.edge
    fit = SurfaceFit(fitted, domain_test(domain.mesh))
    fit.follow(body.surface, reach)
    fit.offset_to(body.volume, reach, body.surface.is_stated)
    if case.optimize and (rule := SlopeRule.of(case.optimize[-1], layout.mesh)):
        for _ in range(2):
            fit.tilt_to(rule)
            fit.offset_to(body.volume, reach, body.surface.is_stated)
    return fit.part(body.notes)


def on_cells_of(part: Part, size: float, in_domain: Field | None = None) -> Part:
    """Remeshes it, and fits the facets to its surface and volume, lest they thin the members.

    Given its domain, it stays in that, and its fixed faces stay exact.
    """
    mesh, reach = part.mesh, _REACH_OF_A_REMESH * size
    features = Features(mesh, part.free, np.full(len(mesh.cells), bool(in_domain)))
    fitted = _remeshed(features, mesh, size)
    fit = SurfaceFit(fitted, in_domain or (lambda points: np.ones(len(points), dtype=bool)))
    fit.follow(SurfaceSamples(mesh, mesh.edge / 2).depth, reach)
    fit.offset_to(part.volume, reach, lambda points: np.zeros(len(points), dtype=bool))
    return fit.part(part.notes)


def _remeshed(
    features: Features, domain: Mesh, cell_size: float | None, is_close: bool = False
) -> Fitted:
    """A mesh of that cell size with those features. Without a size, it keeps the rough cells."""
    rough, labelled = features.mesh, features.labelled
    if cell_size:
        seconds = 45 + len(rough.cells) / 1500
        task = labelled, features.constraints, cell_size, is_close
        labelled = features.on_outlines(in_child(remesh, *task, seconds=seconds))
        labelled = _on_flat_faces(labelled, domain)
        if rough.dimension == 3:
            labelled = without_slivers(labelled, features.lone_points, features.plain_label)
    _require_sound(labelled, rough)
    return features.carried_to(labelled)


def _on_flat_faces(new: Labelled, domain: Mesh) -> Labelled:
    """Returns to the bounding box the nodes that Mmg's curved edges have lifted off it."""
    points, on_faces = new.points.copy(), np.unique(new.facets[new.facet_labels != FREE])
    low, high = domain.points.min(axis=0), domain.points.max(axis=0)
    for bound in (low, high):
        is_near = np.abs(points[on_faces] - bound) < 1e-3 * domain.edge
        points[on_faces] = np.where(is_near, bound, points[on_faces])
    return new._replace(points=np.clip(points, low, high))


def _require_sound(new: Labelled, rough: Mesh) -> None:
    volumes = signed_volumes(new.points, new.cells)
    sizes = np.ptp(new.points[new.cells], axis=1).max(axis=1) ** rough.dimension
    if (volumes <= _FLAT * sizes).any():
        raise ValueError("some of its cells are flat")
    if abs(volumes.sum() / rough.volumes.sum() - 1) > 0.25:
        raise ValueError("it has lost the body's volume")
