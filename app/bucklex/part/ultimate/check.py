"""The ultimate load of a part or of an analysed body: its mesh, its paths and its metrics."""

import logging
from collections.abc import Callable
from contextlib import closing
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bucklex.analysis.ultimate.linear import LinearCase, linear_cases
from bucklex.analysis.ultimate.path import Aims, Path
from bucklex.analysis.ultimate.search import worst_path
from bucklex.case.schema import Case, variant
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.errors import Collapse, InputError, SolverError
from bucklex.model.model import Model
from bucklex.model.specimen import Specimen
from bucklex.part.export.inp_ultimate import ultimate_deck
from bucklex.part.part import Part
from bucklex.part.ultimate.meshes import coarsened, specimen_of_density, specimen_on
from bucklex.responses.results.limits import reported
from bucklex.responses.results.records import Metrics, OutOfPlane, Ultimate
from bucklex.responses.results.verdict import completed
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root

log = logging.getLogger(__name__)

_PART_CELLS = {2: 6000, 3: 15_000}  # By dimension.
_MOST_CELLS = {2: 200_000, 3: 60_000}  # A path on more would take over an hour.
# Times the limit: where a path is left. A small analysis can afford to go on.
_FAR, _FAR_IF_SMALL, _SMALL_ANALYSIS = 3.0, 100.0, 40_000
_STAYS_FLAT = 15.0  # A sheet's factor out of its plane, over the load that it can carry in it.
_CLOSE, _FINER = 1.15, 3  # Coarse cells overrate a part by some percent.
_SHEET_CELLS = 500  # For a part that buckles out of its plane first, which they resolve well.
_HOPELESS = 0.8  # Of the limit. A part that carries less needs no search for still less.
_ENDLESS = 1e12


class WorstPath(NamedTuple):
    """The load factor and the largest displacement along that path, and its CalculiX deck."""

    rows: list[tuple[float, float]]
    deck: str


type Followed = tuple[Ultimate, WorstPath | None]
type WithPath[M] = tuple[M, RootOnly[WorstPath | None]]


def ultimate_of_part[M: Metrics](design: Model, part: RootOnly[Part], linear: M) -> WithPath[M]:
    """Adds the ultimate load to the part's metrics, and completes the verdict."""
    case = design.case
    aims = _aims(case, _FAR)._replace(hopeless=_HOPELESS * case.min_ultimate_factor)
    cells = _PART_CELLS[design.dimension]
    if linear.lowest_out_of_plane < min(aims.enough, linear.lowest_factor):
        cells = _SHEET_CELLS

    def on_cells(count: int) -> Followed:
        mesh = coarsened(part.value, count).mesh
        return _lowest(design, lambda model: specimen_on(model, mesh), linear, aims)

    def follow() -> Followed:
        ultimate, path = on_cells(cells)
        is_close = 1 <= ultimate.load_factor / (case.min_ultimate_factor or np.inf) < _CLOSE
        if is_close and len(part.value.mesh.cells) > 2 * cells:
            log.info("That is close to its limit, so it is repeated on finer cells.")
            return on_cells(_FINER * cells)
        return ultimate, path

    return _checked(design, linear, follow)


def ultimate_of_model[M: Metrics](model: Model, density: np.ndarray, linear: M) -> WithPath[M]:
    """Adds the ultimate load of a design without a part. Rank 0 has its whole density."""
    is_small = model.dofs <= _SMALL_ANALYSIS / (1 if model.dimension == 2 else 8)
    aims = _aims(model.case, _FAR_IF_SMALL if is_small and not model.case.optimize else _FAR)

    def follow() -> Followed:
        return _lowest(model, lambda each: specimen_of_density(each, density), linear, aims)

    return _checked(model, linear, follow)


def _aims(case: Case, far: float) -> Aims:
    needed = case.min_ultimate_factor
    is_raised = bool(case.optimize) and case.optimize[-1].objective == "ultimate"
    return Aims(
        needed, _ENDLESS if is_raised else far * needed or _ENDLESS, case.ultimate.max_strain
    )


def _checked[M: Metrics](model: Model, linear: M, follow: Callable[[], Followed]) -> WithPath[M]:
    def check() -> tuple[M, WorstPath | None]:
        if not model.case.checks_ultimate or model.case.periodic:
            return linear, None
        try:
            _require_a_known_law(model)
            log.info("Following its imperfect shape to collapse.")
            ultimate, path = follow()
            return replace(linear, ultimate=ultimate), path
        except Collapse as error:
            return replace(linear, ultimate=_collapsed(model.case, str(error)[:-1])), None
        except (InputError, SolverError) as error:
            return replace(linear, ultimate_unchecked=str(error).rstrip(".")), None
        except MemoryError:
            return replace(linear, ultimate_unchecked="it ran out of memory"), None

    found = kept_on_root(check)
    metrics = completed(from_root(lambda: found.value[0]), model.case, model.has_links)
    return metrics, kept_on_root(lambda: found.value[1])


def _require_a_known_law(model: Model) -> None:
    if model.element == "shell":
        raise InputError("a shell has no large deflection")
    if any(support.only for support in model.case.support):
        raise InputError("a load path has one set of supports, and support.only gives two")
    if model.case.material.cell:
        raise InputError("the walls of a cellular material are not resolved")
    if added := ", ".join(model.terms.of("material", "law", "energy", "load", "prestress")):
        raise InputError(f"it does not take the extension's {added}")


def _lowest(
    model: Model, specimen_of: Callable[[Model], Specimen], linear: Metrics, aims: Aims
) -> Followed:
    """A pressure that follows by default, and is not conservative, is tried as a dead one too.

    No static path sees its flutter, and on a column's end it usually stands for a weight.
    """
    case, models = model.case, [model]
    loads = [
        load.stated | {"follow": False} if load.follows_far and not load.follow else load
        for load in case.load
    ]
    if loads != list(case.load):
        models.append(dead := copy(model))
        dead.case = variant(case, load=loads)
    paths = [_followed(each.case, specimen_of(each), linear, aims) for each in models]
    return min(paths, key=lambda path: path[0].load_factor)


def _followed(case: Case, specimen: Specimen, linear: Metrics, aims: Aims) -> Followed:
    if (count := len(specimen.cells)) > _MOST_CELLS[specimen.dimension]:
        raise InputError(f"its {count:,} cells are too many, and could not be made fewer")
    with closing(PlasticStructure(specimen)) as structure:
        cases = linear_cases(structure)
        if _may_leave_its_plane(case, structure, cases, linear, aims):
            return _followed(case, specimen.extruded(), linear, aims)
        path = worst_path(structure, cases, case.ultimate.imperfection, aims)
        log.debug("%d unknowns, %d factorizations", structure.count, structure.factorizations)
    shape = path.imperfection
    peaks = path.fails_by is not None
    deck = ultimate_deck(case, specimen, shape.shape, shape.case.name, path.load_factor, peaks)
    return _record(path, specimen, cases), WorstPath(path.rows, deck)


def _may_leave_its_plane(
    case: Case, structure: PlasticStructure, cases: list[LinearCase], linear: Metrics, aims: Aims
) -> bool:
    specimen, strengths = structure.specimen, structure.continuum.strengths
    if specimen.dimension == 3 or not case.buckling.out_of_plane:
        return False
    if not specimen.sections.is_isotropic:
        raise InputError("an anisotropic sheet has no known stiffness out of its plane")
    if not (specimen.clamped.any() or any(body.directions[:2].all() for body in specimen.rigid)):
        raise InputError("no support holds both directions, so none clamps the sheet")
    plate = linear.out_of_plane or OutOfPlane()
    if plate.unchecked or plate.collapse:
        return True
    in_plane = min(min(c.lowest_factor, 2 * c.yield_factor(strengths)) for c in cases)
    return bool(linear.lowest_out_of_plane < _STAYS_FLAT * min(in_plane, aims.enough / _FAR))


def _record(path: Path, specimen: Specimen, cases: list[LinearCase]) -> Ultimate:
    shape, dimension = path.imperfection, (specimen.sheet or specimen).dimension
    forces = specimen.loads[shape.case.name].forces
    resultant = float(np.linalg.norm(forces.sum(axis=0)))
    is_net = resultant > 0.1 * np.linalg.norm(forces, axis=1).sum()
    return Ultimate(
        load_factor=path.load_factor,
        is_lower_bound=path.fails_by is None,
        first_yield=path.first_yield,
        fails_by=path.fails_by,
        load_case=shape.case.name,
        imperfection=shape.size,
        at=None if path.at is None else path.at[:dimension].tolist(),
        modes=[sign * number for number, sign in enumerate(shape.signs, start=1) if sign],
        out_of_plane=bool(specimen.sheet and np.abs(shape.shape[:, 2]).max() > 0.5 * shape.size),
        linear_load_factor=reported(min(case.lowest_factor for case in cases)),
        cells=len(specimen.cells),
        force=path.load_factor * resultant if is_net else None,
    )


def _collapsed(case: Case, cause: str) -> Ultimate:
    return Ultimate(
        load_factor=0.0,
        is_lower_bound=False,
        fails_by="buckling",
        load_case=case.load_cases[0],
        imperfection=0.0,
        cause=cause,
    )
