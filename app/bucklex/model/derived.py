"""A model's case, placed again on a mesh made from that model's: a finer one, or the part's."""

from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.apply import apply_conditions
from bucklex.model.conditions.links import require_held_with_links
from bucklex.model.layout import Filling, Layout


def place_again(case: Case, original: Layout, mesh: Mesh) -> tuple[Case, Layout]:
    """Raises InputError if a load has no material, or if the mesh is not held. Rank 0 only."""
    for number, load in enumerate(case.load, start=1):
        if load.is_on_surface and load.where and not Selection(mesh, load.where, "").has_area():
            raise InputError(f"load[{number}] has no material under it.")
    case = present_on(case, mesh)
    layout = apply_conditions(case, mesh, Filling(original.material, original.cell))
    require_held_with_links(layout)
    return case, layout


def present_on(case: Case, mesh: Mesh) -> Case:
    """Without the probes and springs that have no material."""
    present = {
        "probe": tuple(p for p in case.probe if Selection(mesh, p.where, "").nodes().any()),
        "spring": tuple(s for s in case.spring if Selection(mesh, s.where, "").has_area()),
    }
    return case.model_copy(update=present)


def as_solid(case: Case) -> Case:
    """The case for a mesh of quadratic cells that are all material."""
    regions = tuple(r.model_copy(update={"keep": None}) for r in case.region if r.young)
    element = "shell" if case.mesh.element == "shell" else "quadratic"
    mesh = case.mesh.model_copy(update={"element": element})
    return case.model_copy(update={"region": regions, "mesh": mesh})
