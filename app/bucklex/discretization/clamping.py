"""The nodes at which a sheet is held out of its plane."""

import numpy as np

from bucklex.model.model import Model


def clamped_nodes(model: Model) -> np.ndarray:
    """The owned nodes that supports or a rigid body hold in both directions, or a pin radially."""
    held, is_pinned = np.zeros((len(model.free) // 2, 2), dtype=bool), False
    for index, support in enumerate(model.case.support):
        if not (support.symmetry or support.only == "static"):
            held |= model.held_by(index)[: len(held)]
            is_pinned |= model.nodes_held_by(index)[: len(held)] & ("radial" in (support.fix or ()))
    for index, body in enumerate(model.conditions.rigid):
        if {"x", "y"} <= set(body.fix or ()):
            held[nodes_of_body(model, index)] = True
    return np.asarray(held.all(axis=1) | is_pinned)


def nodes_of_body(model: Model, index: int) -> np.ndarray:
    return model.nodes_within(lambda: model.layout.rigid[index].nodes)[: len(model.free) // 2]
