"""What a case needs to be that of a shell, and how it is read as one."""

from collections.abc import Iterator

from bucklex.case.combinations import designs_thickness
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import DIRECTIONS, Hydrostatic, Load
from bucklex.case.tables.values import Table

_VECTORS = {
    "load": ("force", "traction", "gravity", "bearing", "at"),
    "support": ("displacement",),
    "rigid": ("at",),
}


def beyond_shells(case: Case) -> Iterator[str]:
    """The keys that a shell does not take."""
    keys = {
        "[nonlinear]": case.nonlinear,
        "[periodic]": case.periodic,
        "[[spring]]": case.spring,
        "material.stiffness": case.material.stiffness,
        "material.cell": case.material.cell,
        "material.plane": case.material.plane == "strain",
        "buckling.out_of_plane": case.buckling.out_of_plane,
        'solver.linear = "multigrid"': case.solver.linear == "multigrid",
        'buckling.solver = "multilevel"': case.buckling.solver == "multilevel",
        'method = "level-set"': any(stage.method == "level-set" for stage in case.optimize),
        "an extension": case.needs,
    }
    return (name for name, is_given in keys.items() if is_given)


def shell_keys(case: Case) -> Iterator[str]:
    """Those that only a shell takes."""
    keys = {
        "support.fix": any(axis in DIRECTIONS[3:] for s in case.support for axis in s.fix or ()),
        "region.thickness": any(region.thickness for region in case.region),
        "optimize.variable": designs_thickness(case),
    }
    return (name for name, is_given in keys.items() if is_given)


def reason_to_stay_plane(case: Case) -> str | None:
    """Why a flat deck of shells is taken as a 2D mesh, if the case names no element."""
    vectors = (
        getattr(e, n) for t, names in _VECTORS.items() for e in getattr(case, t) for n in names
    )
    moments = (load.moment for load in case.load)
    if any(len(vector or ()) == 3 for vector in (*vectors, *moments)) or any(shell_keys(case)):
        return None
    if not any("z" in (s.fix or "z") and not s.symmetry for s in case.support):
        return "no support holds z"
    key = next(beyond_shells(case), "[[optimize]]" if case.optimize else None)
    return key and f"the case has {key}"


def as_shell(case: Case, is_flat: bool) -> Case:
    """On a mesh in the x-y plane, a vector may leave out z."""

    def padded(entry: Table, names: tuple[str, ...]) -> Table:
        short = {
            n: vector for n in names if is_flat and len(vector := getattr(entry, n) or ()) == 2
        }
        keys: dict[str, object] = {name: (*vector, 0.0) for name, vector in short.items()}
        if is_flat and isinstance(entry, Load) and entry.moment and len(entry.moment) == 1:
            keys["moment"] = (0.0, 0.0, *entry.moment)
        if isinstance(entry, Load) and isinstance(entry.pressure, Hydrostatic):
            keys["pressure"] = padded(entry.pressure, ("gradient", "zero_at"))
        return entry.model_copy(update=keys)

    tables = {t: tuple(padded(e, names) for e in getattr(case, t)) for t, names in _VECTORS.items()}
    mesh = case.mesh.model_copy(update={"element": "shell"})
    return case.model_copy(update=tables | {"mesh": mesh})
