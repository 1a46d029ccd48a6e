"""Gives each cell its section, from the materials and the regions. Rank 0 only."""

from collections.abc import Iterator

import numpy as np

from bucklex.case.schema import Case
from bucklex.case.tables.axes import Axes, keeps_to_the_plane
from bucklex.case.tables.material import Material
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.bolts import conditions_of
from bucklex.model.layout import Conditions, Filling, Layout, keyed
from bucklex.model.sections import Section, Sections


def sections_on(mesh: Mesh, conditions: Conditions, filling: Filling) -> Sections:
    """A shell's mesh keeps its thickness, so that the meshes made from it inherit that."""
    main, count = filling.material, len(mesh.cells)
    young = np.full(count, main.modulus) if filling.young is None else filling.young.copy()
    thickness = _thickness_of_shell(mesh, main) if mesh.is_shell else np.full(count, main.depth)
    materials, of_cells = [("material", main)], np.zeros(count, np.int32)
    all_axes, axes_of_cells = list[Axes | None]([None]), np.zeros(count, np.int32)
    for key, region in keyed("region", conditions.region):
        if not region.changes_section:
            continue
        cells = Selection(mesh, region.cells, key).cells()
        own = conditions.materials[region.material] if region.material else None
        if own:
            of_cells[cells], young[cells] = len(materials), own.modulus
            materials.append((f"materials.{region.material}", own))
        if region.axes or (own and own.axes):
            axes_of_cells[cells] = len(all_axes)
            all_axes.append(region.axes)
        if region.young:
            if any(materials[row][1].stiffness for row in np.unique(of_cells[cells])):
                raise InputError(f"{key}.young: some of its cells are anisotropic. Remove it.")
            young[cells] = region.young
        if value := region.thickness or (own and own.thickness):
            thickness[cells] = value
    if mesh.is_shell and mesh.thickness is None:
        if missing := np.sum(thickness == 0):
            raise InputError(
                f"material.thickness: {missing} of the shell's cells have none. Give one."
            )
        mesh.thickness = thickness
    pairs, pair_of_cells = np.unique(of_cells * len(all_axes) + axes_of_cells, return_inverse=True)
    table, rows = dict[Section, int](), []
    for number, of_axes in zip(*np.divmod(pairs, len(all_axes)), strict=True):
        key, material = materials[number]
        axes = (all_axes[of_axes] or material.axes) if material.is_directional else None
        rows.append(table.setdefault(Section(material, key, axes), len(table)))
    index = np.array(rows, np.int32)[pair_of_cells]
    thickness = thickness if mesh.thickness is None else mesh.thickness
    return Sections(main, tuple(table), index, young, thickness)


def sections_of_case(case: Case, mesh: Mesh) -> Sections:
    return sections_on(mesh, conditions_of(case, mesh), Filling(case.material))


def _thickness_of_shell(mesh: Mesh, material: Material) -> np.ndarray:
    """The material's thickness, or else that of the deck's sections, or else 0."""
    thickness = np.full(len(mesh.cells), material.thickness or 0.0)
    for group in mesh.groups:
        if group.thickness and not material.thickness:
            thickness[group.cells] = group.thickness
    return thickness


def require_fitting_sections(case: Case, mesh: Mesh) -> None:
    """Refuses the keys of the materials and the regions that do not fit the mesh's dimension."""
    if refusal := next(_misfits(case, mesh), None):
        raise InputError(refusal)


def _misfits(case: Case, mesh: Mesh) -> Iterator[str]:
    materials, voigt = case.used_materials, mesh.dimension * (mesh.dimension + 1) // 2
    for key, table in (*materials.items(), *keyed("region", case.region)):
        for name in ("thickness", "plane"):
            if mesh.shape.dimension == 3 and getattr(table, name, None):
                yield f"{key}.{name}: applies to 2D meshes and shells only. Remove it."
        if mesh.dimension == 2 and (axes := dict(table)["axes"]) and not keeps_to_the_plane(axes):
            yield f"{key}.axes: in 2D, the vectors have no z, and a cylinder lies along z."
    for key, material in materials.items():
        if (size := len(material.stiffness or ())) not in (0, voigt):
            yield f"{key}.stiffness: needs {voigt} components on this mesh, not {size}."
        if isinstance(material.expansion, tuple):
            if len(material.expansion) < mesh.dimension:
                yield f"{key}.expansion: needs 3 components on this mesh, not 2."
            if material.plane == "strain" and len(set(material.expansion)) > 1:
                yield f"{key}.expansion: with young, plane strain takes one number. Give one."


def require_loaded_materials(case: Case, layout: Layout) -> None:
    """Refuses a weight or a temperature on a material that lacks the constant for it."""
    sections = layout.sections
    for (key, load), applied in zip(keyed("load", case.load), layout.loads, strict=True):
        if not (load.gravity or load.is_thermal):
            continue
        name = "density" if load.gravity else "expansion"
        cells = ~layout.void & (True if applied.cells is None else applied.cells)
        for table, material in sections.materials.items():
            if getattr(material, name) is None and sections.cells_of(table)[cells].any():
                raise InputError(f"{key}.{load.kind} needs {table}.{name}. Add it.")
