"""Refuses what does not fit the mesh or cannot be solved, and warns of what has no effect."""

import logging
from collections.abc import Iterator, Sized

import numpy as np

from bucklex.case.combinations import has_preload, moves_supports
from bucklex.case.contents import case_of
from bucklex.case.schema import Case
from bucklex.case.shells import shell_keys
from bucklex.case.tables.axes import keeps_to_the_plane
from bucklex.case.tables.conditions import VECTORS, Hydrostatic, Load, motion_of
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.model.conditions.links import (
    require_free_to_move,
    require_held_with_links,
    warn_of_idle_ties,
)
from bucklex.model.conditions.loads import apply_load, nodal_patch
from bucklex.model.conditions.motions import rigid_motion
from bucklex.model.conditions.periodicity import pair_nodes
from bucklex.model.conditions.regions import require_fitting_sections, require_loaded_materials
from bucklex.model.conditions.spreading import spread
from bucklex.model.layout import AppliedLoad, Layout, keyed
from bucklex.model.restraints import LocalAxes
from bucklex.runtime.doubts import doubt

log = logging.getLogger(__name__)

_VECTORS = VECTORS | {"optimize": ("holes",)}


def require_dimension(case: Case, mesh: Mesh) -> None:
    """Refuses values that do not fit the mesh's dimension, which a case alone may not tell."""
    dimension = mesh.dimension
    if not mesh.is_shell and (name := next(shell_keys(case), None)):
        raise InputError(f'{name}: this needs mesh.element = "shell". Set that, or remove it.')
    require_fitting_sections(case, mesh)
    for key, value, length in _sized_values(case, dimension):
        if value and len(value) != length:
            raise InputError(
                f"{key}: needs {length} components on this mesh, not {len(value)}. "
                "If a comma stands for a decimal point, write a point."
            )
    for key, support in keyed("support", case.support):
        if dimension == 2 and support.axes and not keeps_to_the_plane(support.axes):
            raise InputError(f"{key}.axes: in 2D, the third axis is z. Give them no z.")
    for key, load in keyed("load", case.load):
        if load.table_dimension not in (None, dimension):
            raise InputError(
                f"{key}.{load.kind}: the rows are for {load.table_dimension}D, and this mesh is "
                f"{dimension}D. Give a point with {dimension} coordinates in each, and then its "
                f"{'force' if load.forces else 'rise'}."
            )
        if load.forces and load.forces.columns == 9 and not mesh.is_shell:
            raise InputError(f"{key}.forces: only a shell's nodes take moments. Remove those.")
    for key, body in keyed("rigid", case.rigid):
        if dimension == 2 and {"z", "rx", "ry"} & set(body.fix or ()):
            raise InputError(f"{key}.fix: a 2D body has x, y and rz. Remove the others.")
    for key, stage in keyed("optimize", case.optimize):
        if stage.rule and stage.rule.axis >= dimension:
            raise InputError(f"{key}.{stage.rule.key}: a 2D mesh has no z. Use x or y.")
    for table, name in (("support", "fix"), ("optimize", "mirror"), ("optimize", "extrude")):
        for key, entry in keyed(table, getattr(case, table)):
            if dimension == 2 and "z" in (getattr(entry, name) or ()):
                raise InputError(f"{key}.{name}: a 2D mesh has no z. Remove it.")


def _sized_values(case: Case, dimension: int) -> Iterator[tuple[str, Sized | None, int]]:
    for table, names in _VECTORS.items():
        for key, entry in keyed(table, getattr(case, table)):
            yield from ((f"{key}.{name}", getattr(entry, name), dimension) for name in names)
    for key, load in keyed("load", case.load):
        yield f"{key}.moment", load.moment, 3 if dimension == 3 else 1
        if isinstance(fluid := load.pressure, Hydrostatic):
            yield from ((f"{key}.pressure.{name}", value, dimension) for name, value in fluid)
    for table in ("support", "rigid"):
        for key, entry in keyed(table, getattr(case, table)):
            yield f"{key}.rotation", entry.rotation, 3 if dimension == 3 else 1
    voigt = dimension * (dimension + 1) // 2
    if periodic := case.periodic:
        yield "periodic.strain", periodic.strain, voigt
        yield "periodic.stress", periodic.stress, voigt
        if not isinstance(periodic.waves, str):
            yield from (("periodic.waves", wave, dimension) for wave in periodic.waves)


def check_layout(case: Case, layout: Layout) -> None:
    mesh = layout.mesh
    if layout.void.all():
        raise InputError("region: every cell is kept void. Make the region smaller.")
    if case.optimize and (layout.solid | layout.void).all():
        raise InputError("region: every cell is kept, so nothing can be designed. Free some.")
    if case.periodic:
        pair_nodes(mesh.points)
        if mesh.has_ties:
            raise InputError(
                "a [periodic] unit cell takes no deck with ties. Mesh it in one piece."
            )
    else:
        warn_of_idle_ties(mesh)
        require_held_with_links(layout)
        require_loaded_materials(case, layout)
        _check_floating(case, layout)
        _check_loads_act(case, layout)
        _check_moved_supports(case, layout)


def _check_floating(case: Case, layout: Layout) -> None:
    if case.statics.inertia_relief and not layout.floating:
        log.warning("The supports hold every rigid motion, so statics.inertia_relief does nothing.")
    is_preloaded = has_preload(case) and case.buckling.modes
    for variant in layout.as_it_buckles().antisymmetric_variants() if is_preloaded else ():
        if variant.floating and variant.floating.turns:
            raise InputError(
                "support.symmetry: the whole body is free to turn, and has no buckling under a "
                "preload. Add a [[support]] that holds it."
            )


def _check_spread(mesh: Mesh, load: Load, applied: AppliedLoad, key: str) -> None:
    """Tries to spread the load on the simplest cells, which is near enough."""
    if source := mesh.source:
        mesh, applied = source, apply_load(source, load, key)
    patch = nodal_patch(mesh, load, applied, 1 + mesh.is_shell, np.ones(len(mesh.cells)))[2]
    forces, rest = spread(load, patch)
    size = np.linalg.norm(load.size) * (mesh.extent.max() if load.at else 1)
    if load.bearing and np.linalg.norm(rest) > 0.3 * size:
        raise InputError(
            f"{key}.bearing: no pressure on this face gives that force. Select the bore, and give "
            "any part along its axis as a force."
        )
    if not (load.bearing or mesh.is_shell) and np.linalg.norm(rest) > 1e-6 * size:
        raise InputError(
            f"{key}: a point or a straight line cannot take its moment. Select a face."
        )
    if load.pressure is not None and any(load.size) and not forces.any():
        log.warning("%s lies wholly above its fluid's surface, so it has no effect.", key)


def _check_moved_supports(case: Case, layout: Layout) -> None:
    """Motions of one load case would add up where their supports overlap."""
    mesh, earlier = layout.mesh, list[tuple[str | None, np.ndarray, LocalAxes]]()
    for (key, support), part in zip(keyed("support", case.support), layout.supports, strict=True):
        if not any(motion := motion_of(support)[: mesh.components]):
            continue
        moved = LocalAxes(support.axes, np.not_equal(motion, 0))
        for _, nodes, other in (each for each in earlier if each[0] == case_of(support)):
            at = mesh.points[nodes & part.nodes], mesh.components
            if np.abs(moved.projectors(*at) @ other.projectors(*at)).max(initial=0) > 1e-6:
                raise InputError(
                    f"{key}.{'displacement' if support.displacement else 'rotation'}: an earlier "
                    "support moves some of these nodes in the same direction. Select each node "
                    "once."
                )
        earlier.append((case_of(support), part.nodes, moved))
    for (key, table), body in zip(
        keyed("rigid", case.rigid), layout.joined_to_images(), strict=True
    ):
        if (stated := rigid_motion(table, mesh.dimension, [case_of(table)])).any():
            require_free_to_move(layout, body, stated, key)


def _check_loads_act(case: Case, layout: Layout) -> None:
    in_cells = (load.function or any(load.size) for load in case.load if not load.is_fixed)
    some_load_acts = any(in_cells) or moves_supports(case)
    if not (some_load_acts or any(any(load.size) for load in case.load)):
        raise InputError("load: every load is zero, so there is no load. Give one a value.")
    mesh, fixed = layout.mesh, layout.fixed
    in_material = mesh.nodes_of(~layout.void)
    for (key, load), applied in zip(keyed("load", case.load), layout.loads, strict=True):
        pushes = np.not_equal(load.size if load.is_fixed else 0, 0)
        is_free = ~fixed[applied.nodes]
        if not load.is_even:  # It may push in any direction.
            pushes = pushes.any()
            _check_spread(mesh, load, applied, key)
        else:
            is_free = is_free[:, : max(mesh.dimension, pushes.size)]
        if (is_free & pushes).any():
            some_load_acts = True
        elif pushes.any():
            log.warning("%s acts on fixed nodes only, so it has no effect.", key)
        if not in_material[applied.nodes].all():
            doubt(
                "%s acts on a kept void, which will dominate the compliance. "
                "Move the load or the region.",
                key,
            )
    if case.optimize and not some_load_acts:
        raise InputError("load: every load acts on fixed nodes only. Move it off the supports.")
