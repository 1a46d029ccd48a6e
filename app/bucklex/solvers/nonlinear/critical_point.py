"""The point at which a load path stops carrying more load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# A "collapse" is a failure under the preload alone.
type LossOfStability = Literal["limit point", "bifurcation", "collapse"]
type MaterialFailure = Literal["first yield", "plateau", "strain limit"]


@dataclass(frozen=True, eq=False)
class CriticalPoint[Kind: LossOfStability | MaterialFailure]:
    """The load that a path reaches, the equilibrium there, and the way in which it fails.

    At a limit point the mode is the null vector of the tangent stiffness, and so the adjoint of the
    load factor: d(factor) = -mode . d(residual) / mode . load.
    """

    kind: Kind
    load_factor: float
    state: np.ndarray  # The unknowns at the computed equilibrium that is next to it.
    mode: np.ndarray | None = None  # At a limit point, the direction in which the path passes it.
    location: np.ndarray | None = None  # The coordinates of the failure, if it is local.
