"""Refuses values that do not fit the mesh's dimension, which a case alone may not tell."""

from collections.abc import Iterator, Sized

from bucklex.case.schema import Case
from bucklex.case.shells import shell_keys
from bucklex.case.tables.conditions import Hydrostatic
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.model.layout import keyed

_VECTORS = {
    "load": ("force", "traction", "bearing", "at", "gravity"),
    "support": ("displacement",),
    "spring": ("stiffness", "foundation"),
    "rigid": ("at",),
    "optimize": ("holes",),
}


def require_dimension(case: Case, mesh: Mesh) -> None:
    dimension = mesh.dimension
    if not mesh.is_shell and (name := next(shell_keys(case), None)):
        raise InputError(f'{name}: this needs mesh.element = "shell". Set that, or remove it.')
    for name in ("thickness", "plane"):
        if mesh.shape.dimension == 3 and getattr(case.material, name):
            raise InputError(f"material.{name}: applies to 2D meshes and shells only. Remove it.")
    for key, value, length in _sized_values(case, dimension):
        if value and len(value) != length:
            raise InputError(
                f"{key}: needs {length} components on this mesh, not {len(value)}. "
                "If a comma stands for a decimal point, write a point."
            )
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
    voigt = dimension * (dimension + 1) // 2
    yield "material.stiffness", case.material.stiffness, voigt
    if periodic := case.periodic:
        yield "periodic.strain", periodic.strain, voigt
        yield "periodic.stress", periodic.stress, voigt
        if not isinstance(periodic.waves, str):
            yield from (("periodic.waves", wave, dimension) for wave in periodic.waves)
