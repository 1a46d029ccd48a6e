"""The cards that all decks for Abaqus or CalculiX share."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from bucklex.case.schema import Case
from bucklex.case.tables.units import SYSTEMS


def reals(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.12e}" for value in values)  # CalculiX reads 20 characters of each.


def set_card(kind: str, name: str, members: np.ndarray) -> Iterator[str]:
    yield f"*{kind}, {kind}={name}"
    for first in range(0, len(members), 10):
        yield ", ".join(map(str, members[first : first + 10] + 1))


def heading(case: Case) -> Iterator[str]:
    yield f"** Written by bucklex: {ascii(case.title)[:120]}"
    if own := SYSTEMS.get(case.units or ""):
        yield f"** Units: {own.length}, {own.force}, {own.stress}, s."
    else:
        yield "** Units: those of the case, which names none."


def node_card(points: np.ndarray) -> Iterator[str]:
    yield "*NODE, NSET=all_nodes"
    yield from (f"{n}, {reals(point)}" for n, point in enumerate(points.tolist(), start=1))


def element_card(kind: str, cells: np.ndarray) -> Iterator[str]:
    yield f"*ELEMENT, TYPE={kind}, ELSET=body"
    for number, nodes in enumerate((cells + 1).tolist(), start=1):
        yield ", ".join(map(str, [number, *nodes]))


def equation_cards(rows: csr_array, components: int) -> Iterator[str]:
    """Each starts with its largest term among the unknowns that no other has."""
    counts = np.bincount(rows.indices, minlength=1)
    yield from ["*EQUATION"] * bool(rows.shape[0])
    for own in (slice(*ends) for ends in pairwise(rows.indptr)):
        columns, factors = rows.indices[own], rows.data[own]
        yield str(len(columns))
        for term in np.lexsort((-np.abs(factors), counts[columns])):
            node, axis = divmod(columns[term], components)
            yield f"{node + 1}, {axis + 1}, {reals([factors[term]])}"


def spring_elements(stiffness: np.ndarray, cells: int) -> Iterator[str]:
    """To the ground. `stiffness` is [node, direction], and the body has that many cells."""
    for number, (node, axis) in enumerate(np.argwhere(stiffness), start=cells + 1):
        yield from (f"*ELEMENT, TYPE=SPRING1, ELSET=spring_{number}", f"{number}, {node + 1}")
        yield from (f"*SPRING, ELSET=spring_{number}", str(axis + 1))
        yield reals([stiffness[node, axis]])


def rigid_cards(
    index: int, count: int, nodes: np.ndarray, point: np.ndarray, directions: np.ndarray
) -> Iterator[str]:
    """It gets a node for its translation and one for its rotation, after the `count` others."""
    name, reference = f"rigid_{index + 1}", count + 2 * index + 1
    yield from ("*NODE", *(f"{reference + n}, {reals(point)}" for n in (0, 1)))
    yield from set_card("NSET", name, nodes)
    yield f"*RIGID BODY, NSET={name}, REF NODE={reference}, ROT NODE={reference + 1}"
    for turns, axis in np.argwhere(directions.reshape(2, 3)):
        yield from ("*BOUNDARY", f"{reference + turns}, {axis + 1}, {axis + 1}")


def output_cards(sets: Iterable[str]) -> Iterator[str]:
    """They print the reaction of each support, and the displacements of each probe's nodes."""
    for name in sets:
        is_support = name.startswith("support")
        yield f"*NODE PRINT, NSET={name}" + ", TOTALS=ONLY" * is_support
        yield "RF" if is_support else "U"
