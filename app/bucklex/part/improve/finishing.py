"""A correction's finishing pass: the density method, on finer cells around the material.

Rising penalty and beta leave no grey, and the finer cells can resolve what the grey stood for.
The stress counts more at the hot spots of earlier parts, so that material goes only there.
"""

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.combinations import has_preload
from bucklex.case.continuation import widest
from bucklex.case.resolve import resolve_stage
from bucklex.case.schema import Case, variant
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.values import Keys
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.refinement import submesh
from bucklex.mesh.selection.stored import selections_of
from bucklex.model.derived import restricted
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.part.improve.attempts import HotSpots, Pass
from bucklex.part.surface.body import anchors_of

_TRACE = 0.05  # A lower density is no material.
# By dimension: the layers of the design's cells that members may grow into, and a long pass's
# iterations.
_HALO = {2: 3, 3: 1}
_ITERATIONS = {2: 90, 3: 60}
_LEAST_ITERATIONS, _QUADRATIC_ITERATIONS = 20, 45
_MOST_NODES_FOR_QUADRATIC = 10_000
_RADIUS_IN_CELLS = {False: 2.0, True: 1.5}  # By whether they are simplices.
_PENALTIES, _KS = (3.0, 5.0), 50.0
_MODES: Keys = {"modes": 6, "max_modes": 24}  # For a case that asks for none.
_MOVE = 0.07  # The start is often infeasible, and a long step from there can ruin it.
_STEPS = 6  # Of each schedule. The last third of a pass has the final values.
_MARGIN, _MOST_WEIGHT = 0.05, 2.0  # Of the stress at a hot spot, in one pass.
_WIDE_FILTER, _THIN = 3, 5  # In cells: a radius that a user chose, and the usual one's diameter.
# The keys that a pass takes from the last stage.
_OBJECTIVE_KEYS = ("objective", "minimize", "maximize")
_SHAPE_KEYS = ("mirror", "extrude", "min_size", "size_rule", "overhang", "draw")


class Band(NamedTuple):
    """The cells of a layout that a pass works on."""

    case: Case
    layout: Layout
    cells: np.ndarray
    fraction: float  # Of the domain's volume.


def band_of(case: Case, layout: Layout, density: np.ndarray, step: Pass) -> Band:
    """The cells around the material, without the void, which would take most of the time."""
    mesh, stage = layout.mesh, case.optimize[-1]
    cells = mesh.grown(density > _TRACE, _HALO[mesh.shape.dimension] * case.part.refine)
    for facets in selections_of(mesh, "facets").values():
        cells[mesh.boundary.cells[facets]] = True
    anchored = anchors_of(layout, density)[1]
    cells |= anchored
    # Symmetry, a manufacturing rule, the filter's void edges and a new layout need all the domain.
    is_global = stage.mirror or stage.extrude or stage.rule or (stage.min_size and mesh.grid)
    chosen, band = np.ones_like(cells), None
    if not (step.kind in ("refining", "stiffening") or is_global):
        with suppress(InputError):  # The design leans on void, or has left a load behind.
            pieces = _largest_pieces(layout, cells)
            chosen, band = pieces, restricted(layout, pieces)
    band = band or restricted(layout, chosen)
    band.solid |= anchored[chosen]
    if step.hot_spots and stage.filter_radius:
        midpoints = band.mesh.midpoints
        band.stress_weights = stress_weights(midpoints, step.hot_spots, stage.filter_radius)
    return Band(case, band, chosen, float(layout.volumes @ chosen / layout.volumes.sum()))


def _largest_pieces(layout: Layout, cells: np.ndarray) -> np.ndarray:
    """Drops from the cells their small loose pieces, which nothing would hold."""
    pieces = submesh(layout.mesh, cells).mesh.pieces()
    sizes = np.bincount(pieces)
    needed = np.bincount(pieces, (layout.solid | layout.loaded_cells)[cells]) > 0
    kept = cells.copy()
    kept[cells] = (needed | (sizes > 0.2 * sizes.max()))[pieces]
    return kept


def hot_spots(points: np.ndarray, ratios: np.ndarray, radius: float) -> HotSpots:
    """The peaks of the stress over its limit. Each stands for all the points within the radius."""
    hot = np.flatnonzero(ratios > 1)
    hot = hot[np.argsort(-ratios[hot].round(5), kind="stable")]  # Rounding must not break ties.
    tree, is_covered, spots = KDTree(points[hot]), np.zeros(len(hot), dtype=bool), []
    for rank, node in enumerate(hot):
        if not is_covered[rank]:
            is_covered[tree.query_ball_point(points[node], radius)] = True
            spots.append([*points[node].tolist(), round(float(ratios[node]), 5)])
    return spots


def stress_weights(points: np.ndarray, by_pass: list[HotSpots], radius: float) -> np.ndarray:
    """How many times a pass counts the stress at each point. It fades from one radius to two."""
    tree, weights = KDTree(points), np.ones(len(points))
    for spots in by_pass:
        added = np.zeros(len(points))
        for *centre, ratio in spots:
            near = tree.query_ball_point(centre, 2 * radius)
            fading = np.minimum(2 - np.linalg.norm(points[near] - centre, axis=1) / radius, 1)
            added[near] = np.maximum(added[near], fading * (min(ratio + _MARGIN, _MOST_WEIGHT) - 1))
        weights *= 1 + added
    return weights


def element_for(model: Model) -> str:
    """The element of a pass. Linear cells are too stiff, and would miss what the part shows."""
    case = model.case
    if model.element != "linear":
        return model.element
    if not model.shape.is_simplex:
        return "linear" if case.nonlinear or case.needs else "incompatible"
    is_affordable = model.nodes.count <= _MOST_NODES_FOR_QUADRATIC
    return "quadratic" if case.part.refine == 1 and is_affordable else "linear"


def is_thinner_than_its_filter(mesh: Mesh, density: np.ndarray, stage: Stage) -> bool:
    """Whether finer cells would give a stage with the default course and filter other members."""
    if (
        not stage.widen
        or stage.min_size
        or stage.max_stress
        or (stage.filter_radius or 0) > _WIDE_FILTER * mesh.edge
    ):
        return False
    # Twice the volume over the surface, in cells.
    surface = np.abs(np.subtract(*density[mesh.neighbours().T])).sum()
    return bool(2 * density.sum() < _THIN * surface)


def finishing_case(
    band: Band, step: Pass, element: str, first_compliance: float, iterations_run: int
) -> Case:
    """The case of a pass, which has one stage."""
    case, mesh, last = band.case, band.layout.mesh, band.case.optimize[-1]
    keys = {name: getattr(last, name) for name in _OBJECTIVE_KEYS + _SHAPE_KEYS}
    if step.kind == "refining":
        across = min(mesh.frame.grid.cells) if mesh.frame else 0
        keys["symmetry"] = last.symmetry
        keys["widen"] = widest(len(mesh.cells), across, mesh.dimension)
    else:
        keys |= _short_course(band, step, element, iterations_run)
    if step.stiffens:
        keys |= {"objective": "compliance", "minimize": None, "maximize": None, "move": 2 * _MOVE}
    keys |= _limits(step.targets, first_compliance, band.fraction)
    keys["idealized"] = last.idealized and step.kind != "strengthening"
    has_no_modes = case.statics.inertia_relief and has_preload(case)
    if has_no_modes:
        keys.pop("min_load_factor", None)
    stage = resolve_stage(Stage.model_validate(keys), case, mesh.edge)
    solver: Keys = {"skip_void": True} if step.kind == "refining" and mesh.frame else {}
    if has_no_modes or not stage.follows_modes:
        return variant(case, optimize=(stage,), solver=solver)
    # A strengthening pass may be the first to need load factors, which are those of linear statics.
    modes = {"solver": "auto"} | ({} if case.buckling.modes else _MODES)
    solver |= {"linear": "auto"}
    return variant(case, optimize=(stage,), buckling=modes, nonlinear=None, solver=solver)


def _short_course(band: Band, step: Pass, element: str, iterations_run: int) -> Keys:
    """The numerical keys of a pass that keeps its layout. A short run gets a short pass."""
    mesh, last, times = band.layout.mesh, band.case.optimize[-1], band.case.part.refine
    is_quadratic = element in ("quadratic", "shell")
    most = _QUADRATIC_ITERATIONS if is_quadratic else _ITERATIONS[mesh.dimension]
    iterations = min(most, max(iterations_run, _LEAST_ITERATIONS))
    iterations = iterations if step.is_long else max(iterations // 2, _LEAST_ITERATIONS)
    every = max(1, iterations * 2 // 3 // _STEPS)

    def rising(start: float, end: float) -> Schedule:
        if start >= end:
            return Schedule(start=start)
        return Schedule(start=start, end=end, factor=(end / start) ** (1 / _STEPS), every=every)

    lowest, highest = (max(penalty, last.penalty.last) for penalty in _PENALTIES)
    penalty = rising(lowest if step.is_long else highest, highest)
    # Stress peaks at tight fillets, so a stress limit keeps the radius whole.
    scaled = (last.filter_radius or 0) / (1 if last.max_stress or times == 1 else 1.25 * times)
    radius = max(scaled, _RADIUS_IN_CELLS[mesh.shape.is_simplex] * mesh.edge)
    return {
        "iterations": iterations,
        "penalty": penalty,
        "stress_penalty": penalty,
        "beta": rising(2 if step.stiffens else 4 if step.is_long else 12, 32),
        "ks": max(_KS, last.ks.last * last.ks_scaled),
        "move": _MOVE,
        "coarsen": 1,
        "stress_norm": last.stress_norm.last,
        "filter_radius": last.filter_radius if last.min_size else radius,
        "filter_edges": last.filter_edges if last.min_size else "mirror",
    }


def _limits(targets: dict[str, float], first: float, fraction: float) -> dict[str, object]:
    """The keys of a stage that ask for those targets, in a band of that fraction of the domain."""
    numbers, tables = dict[str, float](), defaultdict[str, dict[str, float]](dict)
    for key, value in targets.items():
        if "." in key:
            table, name = key.split(".", 1)
            tables[table][name] = value
        elif key == "max_volume":
            numbers[key] = min(1.0, value / fraction)
        elif key.startswith("max_compliance"):
            value *= first if key.endswith("ratio") else 1
            numbers["max_compliance"] = min(value, numbers.get("max_compliance", np.inf))
        elif key != "max_mass":  # max_volume stands for that.
            numbers[key] = value
    return {**numbers, **tables}
