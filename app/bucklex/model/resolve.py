"""Gathers the facts about a mesh that decide a case's defaults. Rank 0 only."""

from math import inf

from bucklex.case.facts import Facts
from bucklex.case.resolve import resolve
from bucklex.case.schema import Case
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.resolution import affordable_size
from bucklex.mesh.size import MemoryBudget
from bucklex.model.conditions.apply import mass_by_fraction
from bucklex.model.terms import Terms


def resolve_on(
    case: Case, mesh: Mesh, terms: Terms | None = None, budget: MemoryBudget | None = None
) -> Case:
    """The case with its defaults for that mesh, whose edges it straightens unless they serve."""
    terms, budget = terms or Terms(), budget or MemoryBudget(inf, 1, False, 0)
    quadratic = budget._replace(quadratic=True, matrix_free=False)
    size = len(mesh.points), mesh.proportions
    fits = quadratic.estimate(*size) <= budget.memory
    weighs = any("mass" in stage.responses for stage in case.optimize)
    solid_mass, extra_mass = (mass_by_fraction(case, mesh) if weighs else None) or (0.0, 0.0)
    facts = Facts(
        dimension=mesh.dimension,
        cell_dimension=mesh.shape.dimension,
        is_simplex=mesh.shape.is_simplex,
        is_flat=not mesh.extent[2:].any(),
        is_voxels=bool(mesh.source),
        has_ties=mesh.has_ties,
        cells=len(mesh.cells),
        nodes=len(mesh.points),
        edge=mesh.edge,
        cell_size=mesh.edge if mesh.frame else _mean_cell_size(mesh),
        solid_mass=solid_mass,
        extra_mass=extra_mass,
        box_cells=None if case.mesh.file else mesh.density_shape,
        cells_across=min(mesh.frame.grid.cells) if mesh.frame else 0,
        meshed_size=mesh.stated.cell_size,
        affordable_edge=_affordable_edge(case, mesh),
        file_element=mesh.stated.element,
        file_plane=mesh.stated.plane,
        is_split=mesh.stated.is_split,
        quadratic_fits=fits,
        quadratic_is_quick=fits and quadratic.is_quick(*size),
        extension_names=tuple(terms.names),
        extension_material=next(iter(terms.of("material", "law")), None),
    )
    resolved = resolve(case, facts)
    if resolved.mesh.element != "quadratic" or resolved.periodic:
        mesh.bulges = None
    return resolved


def _affordable_edge(case: Case, mesh: Mesh) -> float:
    if not case.optimize or mesh.is_shell:
        return inf
    return affordable_size(case, float(mesh.volumes.sum()), mesh.extent)


def _mean_cell_size(mesh: Mesh) -> float:
    return float(mesh.volumes @ mesh.volumes ** (1 / mesh.shape.dimension) / mesh.volumes.sum())
