"""The rigid bodies of a deck. Each has a node for its translation, and one for its rotation."""

from collections.abc import Iterator

import numpy as np

from bucklex.errors import InputError
from bucklex.model.selection import Selection
from bucklex.part.export.cards import reals, set_card
from bucklex.part.export.nodes import FittedModel


def rigid_bodies(model: FittedModel) -> list[str]:
    if model.layout.rigid and (model.mesh.shape.dimension < 3 or len(model.images) > 1):
        raise InputError("an .inp holds [[rigid]] only in a whole 3D solid. Export it as .msh.")
    return list(_cards(model))


def _cards(model: FittedModel) -> Iterator[str]:
    present = (b for b in model.case.rigid if Selection(model.mesh, b.where, "").nodes().any())
    for index, (table, body) in enumerate(zip(present, model.layout.rigid, strict=True)):
        name, reference = (
            f"rigid_{index + 1}",
            5 * len(model.points) + 2 * index + 1,
        )  # Past the springs'.
        yield from ("*NODE", *(f"{reference + n}, {reals(body.point)}" for n in (0, 1)))
        yield from set_card("NSET", name, np.flatnonzero(model.own_nodes_in(table.where)))
        yield f"*RIGID BODY, NSET={name}, REF NODE={reference}, ROT NODE={reference + 1}"
        for turns, axis in np.argwhere(body.directions.reshape(2, 3)):
            yield from ("*BOUNDARY", f"{reference + turns}, {axis + 1}, {axis + 1}")
