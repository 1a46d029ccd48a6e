"""From a case to its model, refusing all that can be refused before solving."""

import logging

from bucklex.case.defaults import with_defaults
from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.model.build import build_mesh, room_for
from bucklex.model.layout import lay_out
from bucklex.model.mesh import Mesh
from bucklex.model.model import Model
from bucklex.runtime.memory import job_memory
from bucklex.runtime.parallel import WORLD, global_sum, on_root

log = logging.getLogger(__name__)


def prepare_mesh(case: Case) -> Mesh:
    """On rank 0. The other ranks get None."""
    room = room_for(case, job_memory(), WORLD.size)
    return on_root(lambda: build_mesh(case, room))


def prepare_model(case: Case, mesh: Mesh) -> Model:
    """The model's `case` has every default filled in."""
    model = Model(case, on_root(lambda: lay_out(case, mesh)))
    model.case = with_defaults(case, model.dimension, model.cell_size)
    log.info(
        "%s cells (%s), %s unknowns, %d rank%s.",
        f"{model.cells.count:,}",
        model.shape.name,
        f"{model.unknowns:,}",
        WORLD.size,
        "s" * (WORLD.size > 1),
    )
    if model.shape.is_simplex and model.degree == 1 and case.buckling.modes:
        log.warning(
            "Linear triangles and tetrahedra are too stiff in bending, so they overrate load "
            'factors unless a member is many cells thick. Check with mesh.element = "quadratic".'
        )
    _check_stages(model)
    return model


def _check_stages(model: Model) -> None:
    kept = global_sum(model.shares * model.solid)
    length = model.extent.max()
    for number, stage in enumerate(model.case.optimize, start=1):
        if stage.max_volume and stage.max_volume <= kept:
            raise InputError(
                f"optimize[{number}].max_volume: {stage.max_volume:g} leaves nothing beyond the "
                f"kept solid, which takes {kept:.4g} of the domain. Raise it, or keep less."
            )
        radius = stage.filter_radius or 0
        if radius > max(length, 3 * model.cell_size):
            raise InputError(
                f"optimize[{number}].filter_radius: {radius:g} is larger than the domain, which "
                f"is {length:g} long. Give a length; a cell is {model.cell_size:.4g} across."
            )
        if stage.filter_edges == "void" and (stage.filter != "hat" or not model.grid):
            raise InputError(
                f'optimize[{number}].filter_edges: "void" needs a box and the hat filter. Remove it.'
            )
        if global_sum(model.shares * (model.cell_sizes >= radius * (1 - 1e-9))) > 0.25:
            log.warning(
                "optimize[%d].filter_radius, %g, is not above the cell size, %.4g, so the filter "
                "does nothing and checkerboards will form. Use at least 1.5 cell sizes.",
                number,
                radius,
                model.cell_size,
            )
