"""Turns a case into its model, and refuses all that can be refused before solving."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from bucklex.case.combinations import (
    has_3d_grid,
    obstacle_to_voxels,
)
from bucklex.case.continuation import may_use_symmetry, resolve_symmetry
from bucklex.case.resolve import resolve_applied
from bucklex.case.schema import Case
from bucklex.commands.steps.cell_material import cell_filling
from bucklex.commands.steps.stage_checks import check_part_size, check_stages
from bucklex.diagnostics.input_advice import warn_of_the_input, warn_of_the_mesh
from bucklex.extension import Extension
from bucklex.mesh.mesh import Mesh
from bucklex.model.build import budget_for, build_mesh
from bucklex.model.conditions.apply import lay_out
from bucklex.model.conditions.bolts import conditions_of
from bucklex.model.conditions.following import following_pressures
from bucklex.model.images import check_symmetry, symmetric_axes
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.model.resolve import resolve_on
from bucklex.model.terms import Terms
from bucklex.responses.registry import require_responses
from bucklex.runtime.doubts import doubt, doubt_if
from bucklex.runtime.parallel import WORLD, RootOnly, from_root, kept_on_root, on_root

log = logging.getLogger(__name__)


def prepare(case: Case, extensions: Iterable[Extension] = (), *, has_run: bool = False) -> Model:
    """Builds the mesh of a case, and the model on it. Every rank has to call it."""
    return prepare_on(root_mesh(case, extensions, has_run=has_run), case, extensions)


def root_mesh(
    case: Case, extensions: Iterable[Extension] = (), *, has_run: bool = False
) -> RootOnly[Mesh]:
    budget = budget_for(case, terms := Terms(extensions))
    return kept_on_root(lambda: build_mesh(case, budget, terms, has_run=has_run))


def prepare_on(mesh: RootOnly[Mesh], stated: Case, extensions: Iterable[Extension] = ()) -> Model:
    """Resolves the case on its mesh, applies its conditions, and distributes the result."""
    terms = Terms(extensions)
    terms.check_against(stated)
    require_responses(stated, terms)
    budget = budget_for(stated, terms)
    case = from_root(lambda: resolve_on(stated, mesh.value, terms, budget))
    filling = cell_filling(case, mesh) if case.material.cell else None
    # This comes first, as it may be why a piece is loose.
    on_root(lambda: warn_of_the_mesh(stated, mesh.value.source or mesh.value))
    applied = kept_on_root(lambda: lay_out(case, mesh.value, filling.value if filling else None))

    budget = budget_for(case, terms)
    has_grids = bool(case.mesh.cells) or budget.matrix_free
    linear = from_root(lambda: budget.linear_solver(len(mesh.value.points), mesh.value.proportions))
    follows = from_root(lambda: following_pressures(case, applied.value))
    case = from_root(lambda: resolve_applied(case, follows, linear, has_grids))
    if may_use_symmetry(case):
        case = from_root(lambda: resolve_symmetry(case, symmetric_axes(applied.value)))
    layout = kept_on_root(
        lambda: replace(applied.value, conditions=conditions_of(case, mesh.value))
    )
    on_root(lambda: warn_of_the_input(case, layout.value))

    model = Model(case, layout, terms)
    _announce(model, has_grids)
    _raise_doubts(model)
    check_stages(model)
    check_part_size(model, set(stated.part.stated), budget.memory)
    on_root(lambda: _check_symmetries(case, layout.value))
    return model


def _announce(model: Model, has_grids: bool) -> None:
    """Logs the size of the model and its solvers."""
    case, is_direct = model.case, model.linear_solver == "direct"
    shape = f"shell, {model.shape.name}" if model.is_shell else model.shape.name
    ranks = f"{WORLD.size} ranks" if WORLD.size > 1 else "1 rank"
    log.info("%s", f"{model.cells.count:,} cells ({shape}), {model.dofs:,} unknowns, {ranks}.")
    linear, eigen = "direct (MUMPS)", "block, started by shift-invert"
    if not is_direct:
        linear = "multigrid" if has_grids else "multigrid (GAMG)"
        eigen = "multilevel, tracked on the fine grid"
    if case.periodic:
        eigen = "shift-invert"
    elif model.eigensolver != "auto":
        eigen = model.eigensolver
    log.info(
        "Linear solver: %s.%s", linear, f" Eigensolver: {eigen}." if case.buckling.modes else ""
    )
    if not is_direct and has_3d_grid(case):
        if obstacle := obstacle_to_voxels(case, model.terms.in_matrices):
            log.info("The matrices are assembled, because of %s. That is much slower.", obstacle)
        else:
            log.info("The operators are matrix-free.")


def _raise_doubts(model: Model) -> None:
    case = model.case
    is_unchecked = case.optimize and not case.part.check  # An analysis estimates its own error.
    if model.shape.is_simplex and model.degree == 1 and case.buckling.modes and is_unchecked:
        doubt_if(
            any(stage.min_load_factor for stage in case.optimize),
            "Linear triangles and tetrahedra are too stiff in bending, so they overrate load "
            'factors unless a member is many cells thick. Check with mesh.element = "quadratic".',
        )
    if len(case.load_cases) > 1 and not all(a.case or a.preload for a in case.actions):
        doubt(
            'The loads without a case form a load case of their own, "default". For one that '
            "acts in every load case, give it once for each, or set preload = true. If it "
            "is meant to act alone, give it a case too.",
        )


def _check_symmetries(case: Case, layout: Layout) -> None:
    for number, stage in enumerate(case.optimize, start=1):
        if stage.mirrors or stage.extrude:
            check_symmetry(layout, stage, f"optimize[{number}]")
