"""The elastic constants and the thermal expansion of a deck.

CalculiX expands a plane-stress mesh to a solid of its thickness. Poisson's effect across a thick
one would stiffen it, so that direction is uncoupled here, and the solid stays in plane stress.
"""

from collections.abc import Iterator

import numpy as np

from bucklex.case.tables.material import Material
from bucklex.part.export.cards import reals

# Our Voigt order, as places in the deck's: 11, 22, 33, 12, 13, 23.
_DECK_ORDER = {3: [0, 1, 3], 6: [0, 1, 2, 5, 4, 3]}
# Across the sheet, beside the modulus. It keeps the layers of the solid from shearing.
_ACROSS = 100.0


def is_sheet(material: Material, dimension: int) -> bool:
    return dimension == 2 and material.plane != "strain"


def shell_elastic_cards(young: float, poisson: float) -> Iterator[str]:
    """Where the gauge or the normal changes, Poisson's effect across would stiffen a shell too."""
    shear = young / (2 + 2 * poisson)
    yield "** Plane stress in the shell's own axes, whose third is the normal."
    yield "*ELASTIC, TYPE=ENGINEERING CONSTANTS"
    yield from (reals([young, young, young, poisson, 0, 0, shear, shear]), reals([shear]))


def elastic_cards(material: Material, young: float, dimension: int) -> Iterator[str]:
    if material.stiffness:
        matrix, places = _ACROSS * young * np.eye(6), _DECK_ORDER[len(material.stiffness)]
        matrix[np.ix_(places, places)] = material.stiffness
        entries = matrix[np.tril_indices(6)]
        yield from ("*ELASTIC, TYPE=ANISO", *(reals(entries[n : n + 8]) for n in (0, 8, 16)))
        return
    poisson = material.poisson or 0
    if not is_sheet(material, dimension):
        yield from ("*ELASTIC", reals([young, poisson]))
        return
    shear, across = young / (2 + 2 * poisson), _ACROSS * young
    yield "** Plane stress at any thickness: nothing couples the third direction to the others."
    yield "*ELASTIC, TYPE=ENGINEERING CONSTANTS"
    yield from (reals([young, young, across, poisson, 0, 0, shear, across]), reals([across]))


def expansion_cards(material: Material, expansion: float, dimension: int) -> tuple[str, str]:
    if is_sheet(material, dimension):
        return "*EXPANSION, TYPE=ORTHO", reals([expansion, expansion, 0])
    return "*EXPANSION", reals([expansion])
