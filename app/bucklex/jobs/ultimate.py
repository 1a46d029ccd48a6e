"""The ultimate load of a part or of an analysed body: its mesh, its paths and its metrics."""

import logging
from collections.abc import Callable
from contextlib import closing

import numpy as np

from bucklex.analysis.ultimate.linear import LinearCase, linear_cases
from bucklex.analysis.ultimate.path import Aims, Path
from bucklex.analysis.ultimate.search import worst_path
from bucklex.case.defaults import with_part_defaults
from bucklex.case.schema import Case
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.errors import Collapse, InputError, SolverError
from bucklex.jobs.results import UltimateLoad
from bucklex.jsonlike import Json
from bucklex.model.derived import as_solid, place_again, present_on
from bucklex.model.layout import Filling, Layout
from bucklex.model.mesh import Mesh
from bucklex.model.model import Model
from bucklex.model.placing import place
from bucklex.model.refinement import subdivided, submesh
from bucklex.model.specimen import Specimen
from bucklex.part.coarse import coarsened
from bucklex.part.export.inp_ultimate import ultimate_deck
from bucklex.part.export.nodes import FittedModel
from bucklex.part.part import Part
from bucklex.part.solid import build_part
from bucklex.part.specimen import specimen_of
from bucklex.runtime.parallel import from_root, on_root

log = logging.getLogger(__name__)

# By dimension, in simplices: the fewest that resolve yield, and those of a part and an analysis.
_LEAST_CELLS = {2: 400, 3: 1000}
_PART_CELLS, _ANALYSIS_CELLS = {2: 6000, 3: 15_000}, {2: 10_000, 3: 15_000}
_MOST_CELLS = {2: 200_000, 3: 60_000}  # A path on more would take over an hour.
# Times the limit: where a path is left. A small analysis can afford to go on.
_FAR, _FAR_IF_SMALL, _SMALL_ANALYSIS = 3.0, 100.0, 40_000
_STAYS_FLAT = 15.0  # A sheet's factor out of its plane, over the load that it can carry in it.
_CLOSE, _FINER = 1.15, 3  # Coarse cells overrate a part by some percent.
_VOID = 0.01  # Of the stiffest cell.


def ultimate_of_part(design: Model, part: Part, linear: Json) -> UltimateLoad:
    """`linear` are the part's other metrics."""
    case, cells = design.case, _PART_CELLS[design.dimension]

    def on_cells(count: int) -> UltimateLoad:
        return _followed(case, _on_mesh(design, coarsened(part, count).mesh), linear, _FAR)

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
    far = _FAR_IF_SMALL if is_small and not model.case.optimize else _FAR
    return _checked(model, lambda: _followed(model.case, _of_density(model, density), linear, far))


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

    found = on_root(check)
    metrics = from_root(lambda: found.metrics)
    return found or UltimateLoad(metrics)


def _require_a_known_law(model: Model) -> None:
    own = list(model.terms.of("material", "law", "energy", "load", "prestress"))
    reasons = {
        "a shell has no large deflection": model.case.mesh.element == "shell",
        "the walls of a cellular material are not resolved": model.case.material.cell,
        f"it does not take the extension's {', '.join(own)}": own,
    }
    if reason := next((reason for reason, holds in reasons.items() if holds), None):
        raise InputError(reason)


def _on_mesh(design: Model, mesh: Mesh, scale: np.ndarray | None = None) -> Specimen:
    """Of simplices, which have the design's selections."""
    scale = np.ones(len(mesh.cells)) if scale is None else scale
    if len(mesh.cells) < _LEAST_CELLS[mesh.dimension] and mesh.bulges is None:
        times = int(
            np.ceil((_LEAST_CELLS[mesh.dimension] / len(mesh.cells)) ** (1 / mesh.dimension))
        )
        finer = subdivided(mesh, times).as_simplices().inherit_from(mesh)
        mesh, scale = finer.mesh, scale[finer.parents]
    try:
        placed = place_again(as_solid(design.case), design.layout, mesh)
    except InputError as error:
        raise Collapse(str(error).removeprefix("support: ").partition(". Add")[0] + ".") from None
    return specimen_of(FittedModel(*placed, quadratic=True), scale)


def _of_density(model: Model, density: np.ndarray) -> Specimen:
    """On its own cells. If they are voxels or too many, it is the part that `export` would give."""
    case, layout, mesh = model.case, model.layout, model.layout.mesh
    scale, most = density**case.design.penalty, _ANALYSIS_CELLS[mesh.dimension]
    if mesh.has_ties or any(load.shares for load in layout.loads):
        return _on_the_same_nodes(case, layout, scale)
    if mesh.source and density.min() == 1:
        place(case, mesh := mesh.source, Filling(layout.material))
        scale = np.ones(len(mesh.cells))
    is_solid, kept = scale.min() == 1, scale > _VOID * scale.max()
    simplices = kept.sum() * (1 if mesh.shape.is_simplex else 2 if mesh.dimension == 2 else 6)
    if not is_solid and (mesh.source or simplices > 2 * most):
        case = with_part_defaults(case, mesh.shape.name, mesh.edge, len(mesh.points))
        return _on_mesh(model, coarsened(build_part(case, layout, density, None), most).mesh)
    kept[kept] = _held_pieces(submesh(mesh, kept).mesh, layout, kept) if not is_solid else True
    split = submesh(mesh, kept).as_simplices().inherit_from(mesh)
    split.mesh.bulges = mesh.bulges if is_solid else None
    if is_solid and simplices > 2 * most:
        whole = Part(split.mesh, np.zeros(len(split.mesh.boundary.cells), dtype=bool))
        return _on_mesh(model, coarsened(whole, most).mesh)
    return _on_mesh(model, split.mesh, scale[split.parents])


def _held_pieces(material: Mesh, layout: Layout, cells: np.ndarray) -> np.ndarray:
    """One that hangs on a corner would be a mechanism."""
    pieces, is_held = material.pieces(), layout.mesh.cells_at(layout.grounded.any(axis=1))
    return np.asarray(np.isin(pieces, pieces[is_held[cells]]) | ~is_held[cells].any())


def _on_the_same_nodes(case: Case, layout: Layout, scale: np.ndarray) -> Specimen:
    """A deck's ties and nodal forces hold for those alone."""
    mesh = layout.mesh
    split = submesh(mesh, np.ones(len(scale), dtype=bool)).as_simplices().inherit_from(mesh)
    split.mesh.bulges = mesh.bulges
    case = present_on(as_solid(case), split.mesh)
    placed = place(case, split.mesh, Filling(layout.material))
    for index, load in enumerate(layout.loads):
        if load.shares:
            placed.loads[index] = placed.loads[index]._replace(nodes=load.nodes, shares=load.shares)
    scale = scale[split.parents].clip(min=case.design.void_stiffness)
    return specimen_of(FittedModel(case, placed, quadratic=True), scale, layout)


def _followed(case: Case, specimen: Specimen, linear: Json, far: float) -> UltimateLoad:
    if (count := len(specimen.cells)) > _MOST_CELLS[specimen.dimension]:
        raise InputError(f"its {count:,} cells are too many, and could not be made fewer")
    needed = case.min_ultimate_factor
    aims = Aims(needed, far * needed if needed else 1e12, case.max_strain)
    with closing(PlasticStructure(specimen)) as structure:
        cases = linear_cases(structure)
        if _may_leave_its_plane(case, specimen, cases, linear, aims):
            return _followed(case, specimen.extruded(), linear, far)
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
    folds = min(plate.get("load_factors", ()), default=np.inf)
    return bool(folds < _STAYS_FLAT * min(in_plane, aims.enough / _FAR))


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
