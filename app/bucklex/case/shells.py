"""What a case needs to be that of a shell, and how it is read as one."""

from collections.abc import Iterator

from bucklex.case.combinations import designs_thickness
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import DIRECTIONS, VECTORS, Hydrostatic, Load
from bucklex.case.tables.values import Keys, Table


def beyond_shells(case: Case) -> Iterator[str]:
    """The keys that a shell does not take."""
    materials = case.used_materials.items()
    keys = {
        "[nonlinear]": case.nonlinear,
        "[periodic]": case.periodic,
        "[[bolt]]": case.bolt,
        "[[spring]]": case.spring,
        **{f"{key}.stiffness": m.stiffness for key, m in materials},
        **{f"{key}.expansion for each axis": m.is_directional for key, m in materials},
        "material.cell": case.material.cell,
        "material.plane": case.plane == "strain",
        "buckling.out_of_plane": case.buckling.out_of_plane,
        'solver.linear = "multigrid"': case.solver.linear == "multigrid",
        'buckling.solver = "multilevel"': case.buckling.solver == "multilevel",
        'method = "level-set"': any(stage.method == "level-set" for stage in case.optimize),
    }
    return (name for name, is_given in keys.items() if is_given)


def shell_keys(case: Case) -> Iterator[str]:
    """The keys of the case that only a shell takes."""
    keys = {
        "support.fix": any(axis in DIRECTIONS[3:] for s in case.support for axis in s.fix or ()),
        "support.rotation": any(support.rotation for support in case.support),
        "optimize.variable": designs_thickness(case),
    }
    return (name for name, is_given in keys.items() if is_given)


def reason_to_stay_plane(case: Case, has_extension: bool) -> str | None:
    """Why a flat deck of shells is taken as a 2D mesh, if the case names no element."""
    vectors = (
        getattr(entry, name)
        for table in ("load", "support", "rigid")
        for entry in getattr(case, table)
        for name in VECTORS[table]
    )
    moments = [*(load.moment for load in case.load), *(body.rotation for body in case.rigid)]
    if any(len(vector or ()) == 3 for vector in (*vectors, *moments)) or any(shell_keys(case)):
        return None
    if any(load.table_dimension == 3 for load in case.load):
        return None
    if any(region.thickness for region in case.region) and not any(beyond_shells(case)):
        return None
    if not any("z" in (s.fix or "z") and not s.symmetry for s in case.support):
        return "no support holds z"
    if key := next(beyond_shells(case), None):
        return f"the case has {key}"
    if has_extension or case.needs:
        return "the case has an extension"
    return "the case has [[optimize]]" if case.optimize else None


def shell_tables(case: Case, is_flat: bool) -> Keys:
    """The tables that differ for a shell. On one in the x-y plane, a vector may leave out z."""
    tables: Keys = {"mesh": {"element": "shell"}}
    if is_flat:
        for name, vectors in VECTORS.items():
            tables[name] = [_in_3d(entry, vectors) for entry in getattr(case, name)]
    return tables


def _in_3d(entry: Table, vectors: tuple[str, ...]) -> Keys:
    keys = entry.stated
    for name in vectors:
        if len(vector := getattr(entry, name) or ()) == 2:
            keys[name] = (*vector, 0.0)
    for name in ("moment", "rotation"):
        if len(about_z := getattr(entry, name, None) or ()) == 1:
            keys[name] = (0.0, 0.0, *about_z)
    if isinstance(entry, Load) and entry.table_dimension == 2:
        keys[entry.kind] = getattr(entry, entry.kind).with_zeros(*[2, 4][: 1 + bool(entry.forces)])
    if isinstance(entry, Load) and isinstance(entry.pressure, Hydrostatic):
        keys["pressure"] = _in_3d(entry.pressure, ("gradient", "zero_at"))
    return keys
