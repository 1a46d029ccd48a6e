"""The ultimate load of a part or of an analysed body: its mesh, its paths and its metrics."""

import logging
from collections.abc import Callable
from contextlib import closing

import numpy as np

from bucklex.analysis.ultimate.linear import LinearCase, linear_cases
from bucklex.analysis.ultimate.path import Aims, Path
from bucklex.analysis.ultimate.search import worst_path
from bucklex.case.schema import Case
from bucklex.commands.steps.results import UltimateLoad
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.errors import Collapse, InputError, SolverError
from bucklex.jsonlike import Json
from bucklex.model.model import Model
from bucklex.model.specimen import Specimen
from bucklex.part.export.inp_ultimate import ultimate_deck
from bucklex.part.improve.strengthening import lowest_out_of_plane
from bucklex.part.part import Part
from bucklex.part.ultimate.coarse import coarsened
from bucklex.part.ultimate.meshes import specimen_of_density, specimen_on
from bucklex.runtime.parallel import from_root, on_root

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


def ultimate_of_part(design: Model, part: Part, linear: Json) -> UltimateLoad:
    """`linear` are the part's other metrics."""
    case = design.case
    aims = _aims(case, _FAR)._replace(hopeless=_HOPELESS * case.min_ultimate_factor)
    cells = _PART_CELLS[design.dimension]
    if lowest_out_of_plane(linear) < min([_FAR * aims.needed or np.inf, *linear["load_factors"]]):
        cells = _SHEET_CELLS

    def on_cells(count: int) -> UltimateLoad:
        return _followed(case, specimen_on(design, coarsened(part, count).mesh), linear, aims)

    def check() -> UltimateLoad:
        found = on_cells(cells)
        metrics = found.metrics["ultimate"]
        is_close = 1 <= metrics["load_factor"] / (case.min_ultimate_factor or np.inf) < _CLOSE
        if is_close and len(part.mesh.cells) > 2 * cells:
            log.info("That is close to its limit, so it is repeated on finer cells.")
            return on_cells(_FINER * cells)
        return found

    return _checked(design, check)


def ultimate_of_model(model: Model, density: np.ndarray, linear: Json) -> UltimateLoad:
    """Of an analysis, or of an optimization that has no part. Rank 0 has the whole density."""
    is_small = model.dofs <= _SMALL_ANALYSIS / (1 if model.dimension == 2 else 8)
    aims = _aims(model.case, _FAR_IF_SMALL if is_small and not model.case.optimize else _FAR)
    return _checked(
        model, lambda: _followed(model.case, specimen_of_density(model, density), linear, aims)
    )


def _aims(case: Case, far: float) -> Aims:
    needed = case.min_ultimate_factor
    return Aims(needed, far * needed or _ENDLESS, case.max_strain)


def _checked(model: Model, follow: Callable[[], UltimateLoad]) -> UltimateLoad:
    if not model.case.checks_ultimate or model.case.periodic:
        return UltimateLoad({"ultimate": None})

    def check() -> UltimateLoad:
        try:
            _require_a_known_law(model)
            log.info("Following its imperfect shape to collapse.")
            return follow()
        except Collapse as error:
            return UltimateLoad({"ultimate": _collapsed(model.case) | {"cause": str(error)[:-1]}})
        except (InputError, SolverError) as error:
            return UltimateLoad({"ultimate": None, "ultimate_unchecked": str(error).rstrip(".")})
        except MemoryError:
            return UltimateLoad({"ultimate": None, "ultimate_unchecked": "it ran out of memory"})

    found = on_root(check)
    metrics = from_root(lambda: found.metrics)
    return found or UltimateLoad(metrics)


def _require_a_known_law(model: Model) -> None:
    own = list(model.terms.of("material", "law", "energy", "load", "prestress"))
    reasons = {
        "a shell has no large deflection": model.element == "shell",
        "the walls of a cellular material are not resolved": model.case.material.cell,
        f"it does not take the extension's {', '.join(own)}": own,
    }
    if reason := next((reason for reason, holds in reasons.items() if holds), None):
        raise InputError(reason)


def _followed(case: Case, specimen: Specimen, linear: Json, aims: Aims) -> UltimateLoad:
    if (count := len(specimen.cells)) > _MOST_CELLS[specimen.dimension]:
        raise InputError(f"its {count:,} cells are too many, and could not be made fewer")
    with closing(PlasticStructure(specimen)) as structure:
        cases = linear_cases(structure)
        if _may_leave_its_plane(case, specimen, cases, linear, aims):
            return _followed(case, specimen.extruded(), linear, aims)
        path = worst_path(structure, cases, case.ultimate.imperfection, aims)
        log.debug("%d unknowns, %d factorizations", structure.count, structure.factorizations)
    shape = path.imperfection
    peaks = path.fails_by is not None
    deck = ultimate_deck(case, specimen, shape.shape, shape.case.name, path.load_factor, peaks)
    lowest = min(own.lowest_factor for own in cases)
    more = {"linear_load_factor": lowest if np.isfinite(lowest) else None, "cells": count}
    resultant = np.linalg.norm(specimen.loads[shape.case.name].forces.sum(axis=0))
    is_net = resultant > 0.1 * np.linalg.norm(specimen.loads[shape.case.name].forces, axis=1).sum()
    more["force"] = float(path.load_factor * resultant) if is_net else None
    return UltimateLoad({"ultimate": _metrics(path, specimen) | more}, path.rows, deck)


def _may_leave_its_plane(
    case: Case, specimen: Specimen, cases: list[LinearCase], linear: Json, aims: Aims
) -> bool:
    if specimen.dimension == 3 or not case.buckling.out_of_plane:
        return False
    if specimen.material.poisson is None:
        raise InputError("an anisotropic sheet has no known stiffness out of its plane")
    if not (specimen.clamped.any() or any(body.directions[:2].all() for body in specimen.rigid)):
        raise InputError("no support holds both directions, so none clamps the sheet")
    plate = linear.get("out_of_plane", {})
    if "unchecked" in plate or "collapse" in plate:
        return True
    strength, nodes = specimen.material.yield_stress or np.inf, specimen.is_regular
    in_plane = min(min(own.lowest_factor, 2 * own.yield_factor(strength, nodes)) for own in cases)
    return bool(lowest_out_of_plane(linear) < _STAYS_FLAT * min(in_plane, aims.enough / _FAR))


def _metrics(path: Path, specimen: Specimen) -> Json:
    flat = (specimen.sheet or specimen).dimension
    shape = path.imperfection
    leaves = bool(specimen.sheet) and np.abs(shape.shape[:, 2]).max() > 0.5 * shape.size
    return {
        "load_factor": path.load_factor,
        "is_lower_bound": path.fails_by is None,
        "first_yield": path.first_yield,
        "fails_by": path.fails_by,
        "load_case": shape.case.name,
        "imperfection": shape.size,
        "at": None if path.at is None else path.at[:flat].tolist(),
        "modes": [sign * number for number, sign in enumerate(shape.signs, start=1) if sign],
        "out_of_plane": bool(leaves),
    }


def _collapsed(case: Case) -> Json:
    """Of a body that carries nothing."""
    known = {"load_factor": 0.0, "is_lower_bound": False, "fails_by": "buckling"}
    unknown = dict.fromkeys(("first_yield", "at", "linear_load_factor", "force"))
    return known | unknown | {"load_case": case.load_cases[0], "imperfection": 0.0}
