"""Refuses values that do not fit the mesh's dimension, which a case alone may not tell."""

from collections.abc import Iterator, Sized

from bucklex.case.schema import Case
from bucklex.case.shells import shell_keys
from bucklex.case.tables.conditions import Hydrostatic
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh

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
    for number, body in enumerate(case.rigid, start=1):
        if dimension == 2 and {"z", "rx", "ry"} & set(body.fix or ()):
            raise InputError(f"rigid[{number}].fix: a 2D body has x, y and rz. Remove the others.")
    for number, stage in enumerate(case.optimize, start=1):
        if stage.rule and stage.rule.axis >= dimension:
            raise InputError(
                f"optimize[{number}].{stage.rule.key}: a 2D mesh has no z. Use x or y."
            )
    for table, name in (("support", "fix"), ("optimize", "mirror"), ("optimize", "extrude")):
        for number, entry in enumerate(getattr(case, table), start=1):
            if dimension == 2 and "z" in (getattr(entry, name) or ()):
                raise InputError(f"{table}[{number}].{name}: a 2D mesh has no z. Remove it.")


def _sized_values(case: Case, dimension: int) -> Iterator[tuple[str, Sized | None, int]]:
    for table, names in _VECTORS.items():
        for number, entry in enumerate(getattr(case, table), start=1):
            yield from ((f"{table}[{number}].{n}", getattr(entry, n), dimension) for n in names)
    for number, load in enumerate(case.load, start=1):
        yield f"load[{number}].moment", load.moment, 3 if dimension == 3 else 1
        if isinstance(fluid := load.pressure, Hydrostatic):
            yield from ((f"load[{number}].pressure.{n}", v, dimension) for n, v in fluid)
    voigt = dimension * (dimension + 1) // 2
    yield "material.stiffness", case.material.stiffness, voigt
    if periodic := case.periodic:
        yield "periodic.strain", periodic.strain, voigt
        yield "periodic.stress", periodic.stress, voigt
        if not isinstance(periodic.waves, str):
            yield from (("periodic.waves", wave, dimension) for wave in periodic.waves)
