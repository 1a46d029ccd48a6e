"""A deck's materials, and the sections that give them to its elements."""

from typing import NamedTuple

import numpy as np

from bucklex.jsonlike import Json
from bucklex.mesh.readers.formats.deck.assembly import Assembly, DeckSet
from bucklex.mesh.readers.formats.deck.cards import Card, number
from bucklex.runtime.doubts import doubt

SECTIONS = {"SOLID SECTION", "SHELL SECTION", "MEMBRANE SECTION"}
KEYWORDS = {"MATERIAL", "ELASTIC", "DENSITY", "EXPANSION", "PLASTIC", *SECTIONS}
_VOIGT = [0, 1, 2, 5, 4, 3]  # A deck has xy, xz, yz where bucklex has yz, xz, xy.


class Section(NamedTuple):
    card: Card
    elements: DeckSet
    thickness: float | None


def read_sections(assembly: Assembly) -> list[Section]:
    """The sections. One that is no plain thickness about the middle surface has no thickness."""
    sections = []
    for card, scope in assembly.cards(SECTIONS):
        try:
            elements = assembly.find("ELSET", card.options["ELSET"], scope)
            thickness = number(card.lines[0][0]) if card.lines else 0
        except (KeyError, ValueError):
            doubt("The %s names no set of elements, or no thickness. It is left out.", card)
            continue
        is_offset = card.options.get("OFFSET", "0").strip("+-0.")
        if is_offset or {"COMPOSITE", "NODAL THICKNESS"} & card.options.keys():
            doubt(
                "The %s has an offset, layers or nodal thicknesses, which are not supported. It "
                "is left out.",
                card,
            )
            thickness = 0
        sections.append(Section(card, elements, thickness if thickness > 0 else None))
    return sections


def read_materials(assembly: Assembly, is_plane_stress: bool) -> dict[str, Json]:
    """The keys of `[material]`, by name in capitals. A table by temperature gives its first row."""
    materials: dict[str, Json] = {}
    for card, _ in assembly.cards(KEYWORDS - SECTIONS):
        if card.keyword == "MATERIAL":
            keys = materials.setdefault(card.options.get("NAME", "").upper(), {})
        elif materials:
            with card.being_read():
                values = [number(entry) for line in card.lines for entry in line]
                if card.keyword == "ELASTIC":
                    keys |= _elastic(card, values, is_plane_stress, assembly.dimension)
                else:
                    key = "yield_stress" if card.keyword == "PLASTIC" else card.keyword.lower()
                    keys |= {key: values[0]} if values[0] else {}
    return materials


def _elastic(card: Card, values: list[float], is_plane_stress: bool, dimension: int) -> Json:
    kind = card.options.get("TYPE", "ISO").upper()[:3]
    if kind == "ISO":
        return {"young": values[0], "poisson": [*values, 0.0][1]}
    matrix = np.zeros((6, 6))
    if kind == "ENG":
        matrix[np.diag_indices(6)] = 1 / np.array([*values[:3], *values[6:9]])
        matrix[[1, 2, 2], [0, 0, 1]] = -np.divide(values[3:6], [values[0], values[0], values[1]])
        matrix = np.linalg.inv(matrix + np.tril(matrix, -1).T)
    elif kind in ("ORT", "ANI"):  # The lower triangle, row by row.
        size = 3 if kind == "ORT" else 6
        matrix[np.diag_indices(6)] = [0, 0, 0, *values[6:9]]
        matrix[np.tril_indices(size)] = values[: size * (size + 1) // 2]
        matrix += np.tril(matrix, -1).T
    else:
        return {}
    matrix = matrix[np.ix_(_VOIGT, _VOIGT)]
    if dimension == 2:
        plane = np.ix_([0, 1, 5], [0, 1, 5])
        matrix = np.linalg.inv(np.linalg.inv(matrix)[plane]) if is_plane_stress else matrix[plane]
        poisson, (normal, _, shear) = matrix[0, 1] / matrix[0, 0], np.diag(matrix)
        isotropic = normal * np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])
        if is_plane_stress and np.allclose(matrix, isotropic, atol=1e-6 * shear):
            return {"young": normal * (1 - poisson**2), "poisson": poisson}
    return {"stiffness": matrix.tolist()}
