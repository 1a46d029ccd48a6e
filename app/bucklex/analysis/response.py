"""What the optimization methods consume."""

from typing import NamedTuple

import numpy as np


class Response(NamedTuple):
    value: float
    gradient: np.ndarray  # With respect to the density of each owned cell.


class Effort(NamedTuple):
    """How much work the modes of one design are worth."""

    tolerance: float  # On the estimated error of a mode. The gradient ends up ten times closer.
    check: bool  # Whether to look for missed modes, which takes a factorization.
