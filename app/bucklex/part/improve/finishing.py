"""A correction's finishing pass: the density method, on finer cells around the material.

Rising penalty and beta leave no grey, and the finer cells can resolve what the grey stood for.
"""

from typing import NamedTuple

import numpy as np

from bucklex.case.schema import Case
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.settings import Buckling
from bucklex.case.tables.stage import Stage
from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.mesh.mesh import STRESS_WEIGHTS
from bucklex.mesh.refinement import subdivided, submesh
from bucklex.mesh.selection.where import selections_of
from bucklex.mesh.voxels import voxelized
from bucklex.model.derived import place_again
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.part.improve.attempts import Pass
from bucklex.part.improve.hot_spots import stress_weights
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
_MOVE = 0.07  # The start is often infeasible, and a long step from there can ruin it.
_STEPS = 6  # Of each schedule. The last third of a pass has the final values.
_SHARED_KEYS = (
    "objective",
    "minimize",
    "maximize",
    "mirror",
    "extrude",
    "min_size",
    "size_rule",
    "overhang",
    "draw",
)


class Band(NamedTuple):
    """The cells of a layout that a pass works on."""

    case: Case
    layout: Layout
    cells: np.ndarray
    share: float  # Of the domain's volume.


def refined_layout(case: Case, layout: Layout, times: int) -> tuple[Layout, np.ndarray]:
    """Also the design's cell that each of its cells lies in."""
    mesh = layout.mesh
    if mesh.source and mesh.frame:
        finer = voxelized(mesh.source, mesh.frame.refined(times))
        parents = mesh.cells_nearest(finer.midpoints)
    else:
        finer, parents, _ = subdivided(mesh, times).inherit_from(mesh)
    refined = place_again(case, layout, finer)[1]
    refined.solid |= layout.solid[parents]
    return refined, parents


def band_of(case: Case, layout: Layout, density: np.ndarray, step: Pass) -> Band:
    """Without the void, which would take most of the time."""
    mesh, stage = layout.mesh, case.optimize[-1]
    cells = mesh.grown(density > _TRACE, _HALO[mesh.shape.dimension] * (case.part.refine or 1))
    for facets in selections_of(mesh, "facets").values():
        cells[mesh.boundary.cells[facets]] = True
    anchored = anchors_of(case, layout, density)[1]
    cells |= anchored
    # Symmetry, a manufacturing rule, the filter's void edges and a new layout need all the domain.
    is_global = stage.mirror or stage.extrude or stage.rule or (stage.min_size and mesh.grid)
    is_whole = step.stiffens or is_global
    for chosen in [_largest_pieces(layout, cells)] * (not is_whole) + [np.ones_like(cells)]:
        derived = submesh(mesh, chosen).inherit_from(mesh)
        try:
            placed_case, placed = place_again(case, layout, derived.mesh)
            break
        except InputError:  # The design leans on void, or has left a load behind.
            if chosen.all():
                raise
    placed.solid = (layout.solid | anchored)[chosen]
    if step.hot_spots and stage.filter_radius:
        weights = stress_weights(placed.mesh.midpoints, step.hot_spots, stage.filter_radius)
        placed.mesh.selections[STRESS_WEIGHTS] = weights
    return Band(placed_case, placed, chosen, float(layout.volumes @ chosen / layout.volumes.sum()))


def _largest_pieces(layout: Layout, cells: np.ndarray) -> np.ndarray:
    """Less the crumbs, which nothing would hold."""
    pieces = submesh(layout.mesh, cells).mesh.pieces()
    sizes = np.bincount(pieces)
    needed = np.bincount(pieces, (layout.solid | layout.loaded_cells)[cells]) > 0
    kept = cells.copy()
    kept[cells] = (needed | (sizes > 0.2 * sizes.max()))[pieces]
    return kept


def element_for(model: Model) -> str:
    """Linear cells are too stiff in bending, so a pass on them would miss what the part shows."""
    case = model.case
    if case.mesh.element != "linear":
        return case.mesh.element
    if not model.shape.is_simplex:
        return "linear" if case.nonlinear or case.needs else "incompatible"
    is_affordable = model.nodes.count <= _MOST_NODES_FOR_QUADRATIC
    return "quadratic" if case.part.refine == 1 and is_affordable else "linear"


def finishing_case(
    band: Band, step: Pass, element: str, first_compliance: float, iterations_run: int
) -> Case:
    """A short run gets a short pass."""
    case, mesh = band.case, band.layout.mesh
    last, times = case.optimize[-1], case.part.refine or 1
    is_quadratic = element in ("quadratic", "shell")
    most = _QUADRATIC_ITERATIONS if is_quadratic else _ITERATIONS[mesh.dimension]
    iterations = min(most, max(iterations_run, _LEAST_ITERATIONS))
    iterations = iterations if step.is_long else max(iterations // 2, _LEAST_ITERATIONS)
    every = max(1, iterations * 2 // 3 // _STEPS)

    def rising(start: float, end: float) -> Schedule:
        if start >= end:
            return Schedule(start=start)
        return Schedule(start=start, end=end, factor=(end / start) ** (1 / _STEPS), every=every)

    assert last.penalty, "the stage's defaults are filled in"
    lowest, highest = (max(penalty, last.penalty.last) for penalty in _PENALTIES)
    penalty = rising(lowest if step.is_long else highest, highest)
    radius = _RADIUS_IN_CELLS[mesh.shape.is_simplex] * mesh.edge
    # Stress peaks at tight fillets, so a stress limit keeps the radius whole.
    radius = max(
        radius, (last.filter_radius or 0) / (1 if last.max_stress or times == 1 else 1.25 * times)
    )
    keys = {name: getattr(last, name) for name in _SHARED_KEYS} | {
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
    if step.stiffens:
        keys |= {"objective": "compliance", "minimize": None, "maximize": None, "move": 2 * _MOVE}
    stage = Stage(**keys | _limits(step.targets, first_compliance, band.share))
    table, buckling = case.mesh.model_copy(update={"element": element}), case.buckling
    if stage.min_load_factor and not buckling.modes:
        buckling = Buckling(out_of_plane=False)
    return case.model_copy(update={"optimize": (stage,), "mesh": table, "buckling": buckling})


def _limits(targets: dict[str, float], first_compliance: float, share: float) -> Json:
    keys: Json = {}
    for key, value in targets.items():
        if "." in key:
            table, name = key.split(".", 1)
            keys.setdefault(table, {})[name] = value
        elif key == "max_volume":
            keys[key] = min(1.0, value / share)
        elif key.startswith("max_compliance"):
            value *= first_compliance if key.endswith("ratio") else 1
            keys["max_compliance"] = min(value, keys.get("max_compliance", np.inf))
        elif key != "max_mass":  # max_volume stands for that.
            keys[key] = value
    return keys
