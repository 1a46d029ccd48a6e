"""The modes of one eigenproblem, (K + factor G) mode = 0, in all their families.

A model with mirror planes has a family for each choice of symmetric or antisymmetric about each.
A family that is free to move as a rigid body is solved in the frame of its mean motion.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bucklex.analysis.inertia_relief import FreeBody
from bucklex.discretization.density import DensityField
from bucklex.discretization.interface import Discretization
from bucklex.runtime.parallel import global_max
from bucklex.solvers.eigen.block import Accuracy
from bucklex.solvers.linear.direct import System
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Modes, merged

type Matrices = Callable[[Discretization], tuple[System, Operator]]


class Families:
    """An eigenproblem, solved at once. The starts have the first family's modes under `key`."""

    def __init__(
        self,
        discretization: Discretization,
        design: DensityField,
        matrices: Matrices,
        request: tuple[int, Accuracy | None],
        starts: Mapping[str, Modes],
        key: str,
    ) -> None:
        self.next_starts: dict[str, Modes] = {}
        self._frames: list[tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]] = []
        self.is_final, (count, accuracy), found = True, request, []
        for number, family in enumerate([discretization, *discretization.antisymmetric_variants]):
            (system, geometric), free = matrices(family), family.model.free
            if body := FreeBody(family, design) if family.model.floating else None:
                images = body.project(geometric)
                self._frames.append((~free, partial(body.frame_sensitivity, images=images)))
            family_key = f"{key}~{number}" if number else key
            start = starts.get(family_key)
            if start and discretization.antisymmetric_variants:  # It may come from other cells.
                start = replace(start, vectors=start.vectors * free[:, None])
            solver = family.eigensolver(system, geometric)
            with family.clock.phase("eigensolver"):
                modes, next_start, is_final = solver.solve(count, accuracy, start)
            if next_start is not None:
                self.next_starts[family_key] = next_start
            self.is_final &= accuracy is None or is_final
            found.append(replace(modes, vectors=body.centred(modes.vectors)) if body else modes)
        self.modes = merged(*found).lowest(count)

    def frame_sensitivity(self, weights: np.ndarray) -> np.ndarray | float:
        """What the frames of free families add to the sensitivity of sum(weights / factors)."""
        sensitivity: np.ndarray | float = 0.0
        for is_fixed, of_mode in self._frames:
            for weight, mode in zip(weights, self.modes.vectors.T, strict=True):
                if weight and global_max(np.abs(mode[is_fixed])) <= 1e-9 * global_max(np.abs(mode)):
                    sensitivity = sensitivity + weight * of_mode(mode)
        return sensitivity
