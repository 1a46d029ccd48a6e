"""`bucklex check`: everything short of optimizing, so that a mistake shows in seconds."""

import logging
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import compress
from pathlib import Path

import numpy as np

from bucklex.case.mesh_formats import format_of
from bucklex.case.resolve import resolve_stage
from bucklex.case.schema import Case, variant
from bucklex.case.shells import shell_tables
from bucklex.case.tables.conditions import DIRECTIONS
from bucklex.case.tables.settings import Buckling, Solver, Statics
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.values import Keys
from bucklex.commands.steps.initial import initial_design
from bucklex.commands.steps.prepare import prepare, prepare_on, root_mesh
from bucklex.commands.steps.scope import job
from bucklex.design.filters.choice import require_memory_for_filters
from bucklex.diagnostics import reach
from bucklex.diagnostics.advice import warn_of_strength
from bucklex.discretization.density import DensityField, Penalties
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError, SolverError
from bucklex.extension import Extension
from bucklex.mesh.geometry.arrays import describe_box
from bucklex.mesh.geometry.simplices import UNIT_SIMPLEX
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.sampling.integrals import placed
from bucklex.mesh.size import MemoryBudget, part_memory
from bucklex.model.build import budget_for
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.conditions.bolts import Joint, conditions_of
from bucklex.model.conditions.checks import require_dimension
from bucklex.model.fading import require_something_to_carry
from bucklex.model.layout import Filling, Layout, keyed
from bucklex.model.model import Model
from bucklex.optimize.taylor import gradient_order
from bucklex.report.announcements import announce_metrics
from bucklex.report.face_kinds import group_kind
from bucklex.report.pictures.figures import design_figure, save_picture
from bucklex.report.pictures.marks import Numbers, labels_of, marks_of, model_shades
from bucklex.responses.registry import added_by, responses_of
from bucklex.responses.results.fields import Fields, solution_fields
from bucklex.responses.results.metrics import metrics_of, with_peak_stress, with_strength
from bucklex.responses.results.records import Metrics
from bucklex.runtime.parallel import from_root, global_sum, on_root
from bucklex.store.files import writing_for_user

log = logging.getLogger(__name__)

_LEAST_ORDER = 1.8
_FITTED_CELLS = 2500  # For a quick look at the stress. Curved faces get more.
_MOST_FITTED_DOFS = 200_000
_TABLES = ("support", "bolt", "spring", "rigid", "load", "region", "probe")


def check_case(
    case: Case, picture: Path, *, gradients: bool, extensions: Iterable[Extension]
) -> None:
    with job(quiet=False):
        mesh = root_mesh(case, extensions)
        on_root(lambda: _list_groups(mesh.value))  # First, as they help to mend a bad selection.
        try:
            model = prepare_on(mesh, case, extensions)
        except InputError:
            on_root(lambda: _draw(picture, case.units, *_applicable(case, mesh.value)))
            raise
        require_something_to_carry(model)
        start = initial_design(model)
        require_memory_for_filters(model)
        budget = budget_for(model.case, model.terms)
        on_root(lambda: _list_selections(model.layout))
        on_root(lambda: _state_memory(model.case, mesh.value, budget))
        on_root(lambda: _draw(picture, model.case.units, model.layout))
        if gradients and case.periodic:
            raise InputError("--gradients: it checks structures, and not unit cells. Leave it out.")
        if gradients:
            _check_gradients(model)
        elif model.terms.names and not case.periodic:
            _check_extensions(model, start)
        is_doubtful = reach.is_cheap(model) and bool(_solve_solid(model))
        limit = case.optimize[-1].max_stress if case.optimize else None
        if limit and from_root(lambda: bool(mesh.value.source)) and not model.terms.names:
            is_doubtful |= _is_stress_limit_tight(case, limit, global_sum(model.measures))
        if is_doubtful:
            log.info("The case can run, but it is unlikely to meet its limits.")
        else:
            log.info("The case is ready to run.")


def _state_memory(case: Case, mesh: Mesh, budget: MemoryBudget) -> None:
    needed = budget.estimate(len(mesh.points), mesh.proportions)
    log.info("A run needs about %.1f GB of memory, of %.1f GB.", needed / 1e9, budget.memory / 1e9)
    has_a_solid_part = case.optimize and case.part.check and mesh.shape.dimension == 3
    if has_a_solid_part and (for_the_part := part_memory(len(mesh.cells))) > needed:
        log.info(
            "The check of its part may need up to %.1f GB, depending on its shape. A larger "
            "part.cell_size needs less.",
            for_the_part / 1e9,
        )


def _list_groups(mesh: Mesh) -> None:
    has_voxels, mesh = bool(mesh.source), mesh.source or mesh
    if not mesh.grid:
        title = "Groups, in the fitted mesh that the voxels stand for:" if has_voxels else "Groups:"
        log.info(title if mesh.groups else "The mesh has no groups. Select by coordinates.")
    edges = [g for g in mesh.groups if g.weights is not None and g.label.startswith("curve")]
    if edges:
        log.info(
            "  The edges are %r to %r. `bucklex init` shows them.", edges[0].label, edges[-1].label
        )
    for group in (g for g in mesh.groups if g.label not in {edge.label for edge in edges}):
        parts = {"cells": group.cells, "boundary facets": group.facets, "nodes": group.nodes}
        counts = ", ".join(f"{len(part)} {name}" for name, part in parts.items() if len(part))
        name = f'"{group.name}" ({group.label})' if group.name else f'"{group.label}"'
        if not counts:
            log.info("  %s: empty", name)
            continue
        facts = (group_kind(mesh, group), describe_box(mesh.points[group.nodes]), counts)
        log.info("  %s: %s", name, "; ".join(filter(None, facts)))


def _list_selections(layout: Layout) -> None:
    points, tables = layout.mesh.points, layout.conditions.support
    for number, (stated, support) in enumerate(zip(tables, layout.supports, strict=True), start=1):
        axes = " ".join(stated.fix or compress(DIRECTIONS, support.directions)) or "all"
        axes += " of its own axes" * bool(stated.axes) + f" ({stated.only})" * bool(stated.only)
        box = describe_box(points[support.nodes])
        log.info("support[%d] holds %d nodes in %s; %s", number, support.nodes.sum(), axes, box)
    joints = (spring for spring in layout.conditions.spring if isinstance(spring, Joint))
    for key, joint in keyed("bolt", joints):
        sizes = joint.bore, joint.washer, max(joint.stiffness or ())
        log.info("%s has a bore of %.4g, a washer of %.4g and a stiffness of %.4g.", key, *sizes)
    for number, body in enumerate(layout.rigid, start=1):
        box = describe_box(points[body.nodes])
        log.info("rigid[%d] joins %d nodes; %s", number, body.nodes.sum(), box)
    for number, load in enumerate(layout.loads, start=1):
        if not load.nodes.any():
            log.info("load[%d] acts on no facet: it is a body load, or an extension's.", number)
            continue
        count = f"{load.facets.sum()} facets" if load.facets.any() else f"{load.nodes.sum()} nodes"
        count = count if load.cells is None else f"{load.cells.sum()} cells"
        covered = np.vstack(list(placed(layout.mesh, load.pieces))) if load.pieces else None
        box = describe_box(points[load.nodes] if covered is None else covered)
        log.info("load[%d] acts on %s%s; %s", number, "parts of " * bool(load.pieces), count, box)
    for name, nodes in layout.probes.items():
        log.info("probe %r takes %d nodes; %s", name, nodes.sum(), describe_box(points[nodes]))
    log.info("Kept cells: %d solid, %d void.", layout.solid.sum(), layout.void.sum())


def _applicable(case: Case, mesh: Mesh) -> tuple[Layout, Numbers]:
    """The layout of only those entries that can be applied to the mesh, and their numbers."""
    plain = {"statics": Statics(), "solver": Solver(), "buckling": Buckling(modes=0)}
    case = variant(case, nonlinear=None, periodic=None, optimize=(), **plain)
    if mesh.is_shell:
        as_shell = shell_tables(case, is_flat=not mesh.extent[2])
        case = variant(case, material={"thickness": 1.0}, **as_shell)
    filling = Filling(case.material)
    numbers: Numbers = {name: [] for name in _TABLES}
    for name in _TABLES:
        for number, entry in enumerate(getattr(case, name), start=1):
            with suppress(InputError):
                alone = variant(case, **dict.fromkeys(_TABLES, ()) | {name: (entry,)})
                require_dimension(alone, mesh)
                apply_conditions(conditions_of(alone, mesh), mesh, filling)
                numbers[name].append(number)
    kept = variant(case, **{t: [getattr(case, t)[n - 1] for n in numbers[t]] for t in _TABLES})
    return apply_conditions(conditions_of(kept, mesh), mesh, filling), numbers


def _solve_solid(model: Model) -> dict[str, float]:
    """Says what the part has with all its material. Returns the limits that are out of reach."""
    with_modes = reach.has_cheap_modes(model)
    log.info("Solving the full part%s.", "" if with_modes else ", without its slow load factors")
    with closing(discretize(model)) as discretization:
        try:
            metrics = metrics_of(solid := reach.solve_solid(discretization, with_modes=with_modes))
        except SolverError as error:
            log.warning("With all its material, the part cannot be solved: %s", error)
            return {}
        log.info("With all its material:")
        announce_metrics(metrics, model.case.units)
        warn_of_strength(model.case, with_strength(metrics, solid))
        reach.note_missed_responses(solid)
        return reach.out_of_reach(solid)


def _is_stress_limit_tight(case: Case, limit: float, volume: float) -> bool:
    """Analyses the full part as the optimized one will be, as voxels do not show its surface."""
    log.info("max_stress holds at the surface, so the full part is analysed on a fitted mesh too.")
    mesh: Keys = {"grid": "fitted", "cell_size": None, "element": "quadratic"}
    if format_of(case.mesh.file).is_geometry:
        mesh["cell_size"] = float(f"{(volume / UNIT_SIMPLEX[3] / _FITTED_CELLS) ** (1 / 3):.2g}")
    buckling = {"modes": 0, "solver": "auto"}
    try:
        model = prepare(variant(case, optimize=(), mesh=mesh, buckling=buckling, solver=Solver()))
        if model.dofs > _MOST_FITTED_DOFS or model.linear_solver != "direct":
            log.info("That would take too long. A run without [[optimize]] gives its peak stress.")
            return False
        with closing(discretize(model)) as discretization:
            solid = reach.solve_solid(discretization)
            peak = with_peak_stress(Metrics(), solid, solution_fields(solid))
    except (InputError, SolverError) as error:
        log.warning("It is not known whether max_stress is within reach: %s", error)
        return False
    return reach.is_stress_limit_tight(peak, limit, case.units)


def _draw(picture: Path, units: str | None, layout: Layout, numbers: Numbers | None = None) -> None:
    caption = "supports in blue, loads in red, kept solid dark"
    if units:
        caption += f"; lengths in {units}"
    fields, marks = Fields(layout.mesh, model_shades(layout)), marks_of(layout, whole=False)
    labels = labels_of(layout, units, numbers)
    with writing_for_user(picture, "Choose another with -o."):
        picture.parent.mkdir(parents=True, exist_ok=True)
    if save_picture(picture, lambda: design_figure(fields, marks, caption, labels)):
        log.info("Supports and loads are drawn in %s.", picture)


def _check_extensions(model: Model, density: np.ndarray) -> None:
    """Calls the extensions' functions, and solves their fields, which may be undetermined."""
    design = DensityField(density, Penalties.of(model.case.design))
    with closing(discretize(model)) as discretization:
        discretization.extensions.with_fields(design)


def _check_gradients(model: Model) -> None:
    if model.linear_solver == "multigrid" and model.eigensolver != "block":
        log.info("Multilevel gradients are approximate, so the tests use the block solver.")
        model = model.solved_by("multigrid", "block")
    stages = model.case.optimize
    if not stages:
        buckles = model.case.buckling.modes and not model.case.nonlinear
        objective = "buckling" if buckles else "compliance"
        stage = Stage(objective=objective, max_volume=1, max_compliance_ratio=1)
        stages = (resolve_stage(stage, model.case, model.cell_size),)
    wrong = []
    log.info("A right gradient has a Taylor test that is exact, or of second order.")
    with closing(discretize(model)) as discretization:
        for number, stage in enumerate(stages, start=1):
            for name in sorted(stage.responses | added_by(model.terms).keys()):
                order = gradient_order(responses_of(model)[name], discretization, stage)
                verdict = "exact" if np.isinf(order) else f"order {order:.2f}"
                log.info("Taylor test, stage %d, %s: %s", number, name, verdict)
                if order < _LEAST_ORDER:
                    wrong.append(name)
    if wrong:
        raise SolverError(
            f"the Taylor test of {', '.join(wrong)} does not show order 2. For buckling, the last "
            "mode may be crossing the next: raise buckling.modes."
        )
