"""The element of a case that names none, and what else the mesh's file settles. Rank 0 only."""

import logging

from bucklex.case.schema import Case
from bucklex.case.tables.settings import CAD_SUFFIXES
from bucklex.mesh.geometry.shapes import HEXAHEDRON
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.size import MemoryBudget
from bucklex.model.terms import Terms

log = logging.getLogger(__name__)


def with_element(case: Case, mesh: Mesh, terms: Terms, budget: MemoryBudget) -> Case:
    """It straightens the mesh's edges, unless the cells are to follow them."""
    keys: dict[str, object] = {}
    if "element" not in case.mesh.model_fields_set:
        keys["element"] = _serving(_best(case, mesh), case, mesh, terms, budget)
    is_quadratic = keys.get("element", case.mesh.element) == "quadratic"
    if not is_quadratic or case.mesh.curved is False or case.periodic:
        mesh.bulges = None
    if is_quadratic and case.mesh.file and case.mesh.curved is None:
        keys["curved"] = mesh.bulges is not None
    material = case.material
    if mesh.stated.plane == "strain" and material.young and not material.plane:
        log.info("The deck's elements are in plane strain, and so is the analysis.")
        material = material.model_copy(update={"plane": "strain"})
    return case.model_copy(update={"mesh": case.mesh.model_copy(update=keys), "material": material})


def _best(case: Case, mesh: Mesh) -> str:
    if mesh.source:
        return case.mesh.element
    is_cad = case.mesh.file and case.mesh.file.suffix.lower() in CAD_SUFFIXES
    # Simplices lock, so cells that were cut into them are worse than the file's own.
    if mesh.stated.element == "quadratic" or (
        not case.optimize and (is_cad or mesh.stated.is_split)
    ):
        return "quadratic"
    if case.periodic and case.optimize and mesh.grid:  # Its walls become a few cells thin.
        return "incompatible"
    if mesh.shape.is_simplex or case.periodic:
        return "linear"
    return "incompatible" if mesh.shape == HEXAHEDRON else mesh.stated.element or "linear"


def _serving(best: str, case: Case, mesh: Mesh, terms: Terms, budget: MemoryBudget) -> str:
    """That one, or the next best."""
    quadratic = budget._replace(quadratic=True, matrix_free=False)
    fits = quadratic.estimate(len(mesh.points), mesh.proportions) <= budget.memory
    element, obstacle = best, None
    if best == "quadratic" and not fits:
        can_bend = not (mesh.shape.is_simplex or _obstacle_to_bubbles(case, terms))
        element, obstacle = "incompatible" if can_bend else "linear", "the memory"
    elif (
        best == "incompatible"
        and not mesh.source
        and (obstacle := _obstacle_to_bubbles(case, terms))
    ):
        is_cheap = fits and quadratic.is_quick(len(mesh.points), mesh.proportions)
        element = "quadratic" if is_cheap and not case.optimize else "linear"
    if obstacle:
        log.info("The elements are %s, and not %s, because of %s.", element, best, obstacle)
    elif element != "linear":
        log.info("The elements are %s.", element)
    return element


def _obstacle_to_bubbles(case: Case, terms: Terms) -> str | None:
    if case.nonlinear:
        return "[nonlinear]"
    return next((f"the extension's {name}" for name in terms.of("material", "law")), None)
