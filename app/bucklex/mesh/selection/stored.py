"""The selections that a mesh keeps, and hands on to the meshes that are derived from it."""

from collections.abc import Callable

import numpy as np

from bucklex.case.tables.where import Where
from bucklex.mesh.mesh import SHAPE, Mesh, SelectionKey


def selection_key(kind: str, where: Where) -> SelectionKey:
    """The key in `Mesh.selections` of what a `where` selects of that kind."""
    texts = (selector.model_dump_json(exclude_none=True) for selector in where)
    return SelectionKey(" ".join([kind, *texts]))


def selections_of(mesh: Mesh, kind: str) -> dict[SelectionKey, np.ndarray]:
    return {key: mask for key, mask in mesh.selections.items() if key.kind == kind}


def lasting(mesh: Mesh, name: str, fit: Callable[[Mesh], list[np.ndarray]]) -> list[np.ndarray]:
    """The arrays that the function gives for the user's mesh, which every other inherits."""
    prefix, known = f"{SHAPE} {name} #", mesh.selections
    if not (arrays := [array for key, array in known.items() if key.startswith(prefix)]):
        arrays = lasting(mesh.source, name, fit) if mesh.source else fit(mesh)
        known |= {SelectionKey(f"{prefix}{number}"): a for number, a in enumerate(arrays)}
    return arrays
