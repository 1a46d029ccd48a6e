"""The size of a design's cells, if the case leaves that open."""

import numpy as np

from bucklex.case.continuation import planned_iterations
from bucklex.case.schema import Case
from bucklex.case.tables.stage import Stage

# By dimension: the cells times the effort of all iterations in a run of some minutes on two cores,
# and the fewest and the most cells. Beyond the most, the part takes the time.
_BUDGET = {2: 1.8e8, 3: 1e8}
_COUNTS = {2: (12_000, 120_000), 3: (20_000, 200_000)}
_USUAL_ITERATIONS = 220
_FOLDING = 3  # A sheet's modes out of its plane multiply the effort by that.
_WAVES = 16  # So do the Bloch waves of a unit cell.
_ON_ALL_CELLS = 10  # So does a run that can neither start on coarse cells nor skip its void.
_MEMBERS_ACROSS, _CELLS_ACROSS_A_MEMBER, _BRACES_IN_A_MEMBER = 3, 5, 4
_UNKNOWNS_OF_A_SHELL = 12  # Times those of a plane cell.
_STOCKY = 0.6  # A slenderness: the root of the yield load over Euler's.
_TRIANGLES = 1.5  # With edges of so many of a square's, they have its area.
_MULTIPLE = 4  # Of a box's cells along an axis, so that they merge into coarser ones.


def affordable_size(case: Case, volume: float, extent: np.ndarray) -> float:
    """The edge of the finest squares or cubes that the run can afford, its part included."""
    dimension = len(extent)
    effort = sum(_effort(case, stage, dimension) for stage in case.optimize) * len(case.load_cases)
    count = min(_BUDGET[dimension] / max(effort, 1), _COUNTS[dimension][1])
    # Most of a sparse part's box is empty, but not quite free.
    return _rounded(max(volume / count, extent.prod() / count / 12) ** (1 / dimension))


def design_size(case: Case, volume: float, extent: np.ndarray) -> float:
    """The edge that resolves the members which the problem calls for, if that is affordable."""
    dimension, stage = len(extent), case.optimize[-1]
    coarsest = (volume / _COUNTS[dimension][0]) ** (1 / dimension)
    # BESO and a level set move a boundary by under a cell in a step, and stress would peak at the
    # tight fillets of a fine filter.
    needed = coarsest
    if stage.method == "density" and (stage.min_size or not stage.max_stress):
        needed = _member_size(case, stage, volume, extent) / _CELLS_ACROSS_A_MEMBER
    return _rounded(max(min(needed, coarsest), affordable_size(case, volume, extent)))


def size_for_cad(case: Case, for_voxels: bool, volume: float, extent: np.ndarray) -> float | None:
    """The size of voxels, or of a flat design's triangles. The mesher's process calls it."""
    if len(extent) == 3:
        return affordable_size(case, volume, extent) if for_voxels else None
    return _TRIANGLES * design_size(case, volume, extent) if case.optimize else None


def box_cells(case: Case, size: tuple[float, ...]) -> tuple[int, ...]:
    extent = np.array(size)

    def whole(count: float) -> int:
        step = _MULTIPLE if count >= 2 * _MULTIPLE else 2
        return step * max(round(count / step), 1)

    edge = design_size(case, float(extent.prod()), extent)
    if case.mesh.element == "shell":
        edge *= _UNKNOWNS_OF_A_SHELL**0.5
    if (across := min(size) / edge) >= 2 * _MULTIPLE:  # Then the cells are as square as can be.
        edge = min(size) / whole(across)
    return tuple(whole(length / edge) for length in size)


def _member_size(case: Case, stage: Stage, volume: float, extent: np.ndarray) -> float:
    """The thickness of the thinnest members, or 0 if nothing tells it."""
    if stage.min_size:
        return stage.min_size
    fraction = stage.max_volume or _fully_stressed_fraction(case, volume, extent)
    member = float(fraction ** (1 / (len(extent) - 1)) * np.sort(extent)[-2] / _MEMBERS_ACROSS)
    is_braced = _follows_modes(case, stage) and member < _stocky_size(case, stage, extent.max())
    return member / _BRACES_IN_A_MEMBER if is_braced else member


def _fully_stressed_fraction(case: Case, volume: float, extent: np.ndarray) -> float:
    """That of a truss at its allowed stress, which takes the worst force along the domain."""
    along, (depth, length) = extent.argmax(), np.sort(extent)[-2:]
    weights = np.where(np.arange(len(extent)) == along, 1, 1 + 1.5 * length / depth)
    forces = (load.force or load.bearing or () for load in case.load)
    force = max((weights @ np.abs(f) for f in forces if len(f) == len(extent)), default=0)
    strength = case.material.yield_stress or np.inf
    thickness = (case.material.thickness or 1) if len(extent) == 2 else 1
    return float(min(1, force * length / strength / (volume * thickness)))


def _stocky_size(case: Case, stage: Stage, length: float) -> float:
    """The thickness from which a member that spans a third of that length yields unbraced."""
    young, strength = case.material.young, case.material.yield_stress
    if not (young and strength):
        return np.inf
    strain = max(stage.min_load_factor or 1, 1) * strength / young
    return float(length / 3 * np.sqrt(12 * strain) / (np.pi * _STOCKY))


def _follows_modes(case: Case, stage: Stage) -> bool:
    return stage.follows_modes or bool(stage.is_lightest and case.min_ultimate_factor)


def _effort(case: Case, stage: Stage, dimension: int) -> float:
    """In iterations without modes."""
    each = 1.0
    if _follows_modes(case, stage):
        may_fold = case.is_sheet(case.plane) and case.buckling.out_of_plane is not False
        each = (4 + case.buckling.modes / 2) * (_FOLDING if dimension == 2 and may_fold else 1)
        each *= _WAVES if case.periodic else 1
    if dimension == 2 and (case.needs or case.nonlinear):
        each *= _ON_ALL_CELLS
    return min(planned_iterations(stage, dimension), _USUAL_ITERATIONS) * each


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
