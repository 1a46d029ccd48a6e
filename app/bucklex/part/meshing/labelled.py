"""The mesh that goes to Mmg and comes back."""

from typing import NamedTuple

import numpy as np


class Labelled(NamedTuple):
    """A mesh whose cells and facets have equal labels where the same selections hold them."""

    points: np.ndarray
    cells: np.ndarray
    cell_labels: np.ndarray
    facets: np.ndarray
    facet_labels: np.ndarray
