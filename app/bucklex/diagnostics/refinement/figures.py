"""The figures of a solution that converge with the cells, and where its cells are rough."""

from typing import NamedTuple

import numpy as np

from bucklex.analysis.roughness import cell_roughness
from bucklex.analysis.solution import NOT_COMPUTED, Solution
from bucklex.mesh.geometry.arrays import mask_of
from bucklex.model.layout import Layout
from bucklex.responses.results.metrics import out_of_plane_of
from bucklex.runtime.parallel import global_max, global_sum

COMPLIANCE, LOAD_FACTOR, OUT_OF_PLANE = "compliance", "load_factor", "out_of_plane"
# At such a strain, a mode is a wrinkle that gets as short as the cells allow.
_WRINKLING_STRAIN, _WRINKLING_PEAK = 0.1, 1.0
_AT_A_POINT = 0.9  # Of a mode's energy.
_NO_STRAIN = 1e-7  # Of the largest displacement over the model's length.


class Figure(NamedTuple):
    name: str
    load_case: str = ""


def cells_at_points(layout: Layout) -> np.ndarray:
    """The cells at nodes that are loaded or held without an area. Their energy has no limit."""
    mesh, count = layout.mesh, len(layout.mesh.points)
    single = np.zeros(count, dtype=bool)
    for load in layout.loads:
        single |= load.nodes & (not load.has_area) if load.lone is None else load.lone
    for held in (*layout.supports, *layout.springs) if mesh.fill is None else ():
        if held.nodes.any():
            sides = mesh.cells[mesh.cells_at(held.nodes)][:, mesh.shape.facets]
            single |= held.nodes & ~mask_of(sides[held.nodes[sides].all(axis=2)], count)
    return mesh.cells_at(single)


def flexibilities(solution: Solution, at_points: np.ndarray) -> dict[Figure, float]:
    """Each compliance without the energy of those cells, and 1 over the lowest load factors.

    A load factor that locks has a bounded error in this form, as a compliance has.
    """
    model, found = solution.model, {}
    for case in solution.linear.load_cases:
        energies = solution.cell_energies(case.displacement)
        strain = _NO_STRAIN * global_max(np.abs(case.displacement)) / model.extent.max()
        noise = strain**2 * global_sum(solution.moduli * model.volumes * model.sections.thickness)
        if case.compliance > noise and (at := global_sum(energies * at_points)) < case.compliance:
            found[Figure(COMPLIANCE, case.name)] = case.compliance - at
    if solution.modes:
        found[Figure(LOAD_FACTOR)] = 1 / solution.modes.lowest_factor
    if (plate := out_of_plane_of(solution)) and plate.load_factors:
        found[Figure(OUT_OF_PLANE)] = 1 / plate.load_factors[0]
    return found


def meaningful(solution: Solution, figures: dict[Figure, float]) -> set[Figure]:
    """Leaves out the load factors of wrinkles, which have no limit."""
    kept = set(figures)
    if solution.modes and _buckling_strain(solution) > _WRINKLING_STRAIN:
        kept.remove(Figure(LOAD_FACTOR))
    if flexibility := figures.get(Figure(OUT_OF_PLANE)):
        peak = global_max(solution.linear.von_mises / solution.model.sections.young)
        if peak / flexibility > _WRINKLING_PEAK:
            kept.remove(Figure(OUT_OF_PLANE))
    return kept


def buckles_at_a_point(solution: Solution, at_points: np.ndarray) -> bool:
    """Whether the lowest mode is one that only the stress under a single node causes."""
    if not solution.modes or _buckling_strain(solution) < _WRINKLING_STRAIN / 10:
        return False
    energies = solution.cell_energies(solution.modes.vectors[:, 0])
    return global_sum(energies * at_points) > _AT_A_POINT * global_sum(energies)


def rough_cells(solution: Solution, figures: set[Figure]) -> np.ndarray:
    """Each cell's part of the error, summed over the fields that those figures come from."""
    cases = solution.linear.load_cases
    fields = [case.displacement for case in cases if Figure(COMPLIANCE, case.name) in figures]
    if Figure(LOAD_FACTOR) in figures:
        fields.append(solution.modes.vectors[:, 0])
    by_field = (cell_roughness(solution.model, u, solution.moduli) for u in fields)
    return sum(by_field, np.zeros(len(solution.model.volumes)))


def _buckling_strain(solution: Solution) -> float:
    """The strain at the lowest load factor, where that mode has its energy."""
    buckling = solution.buckling
    assert buckling is not NOT_COMPUTED
    strains = solution.linear.von_mises[buckling.governing_case] / solution.model.sections.young
    energies = solution.cell_energies(buckling.modes.vectors[:, 0])
    return buckling.lowest_factor * global_sum(energies * strains) / global_sum(energies)
