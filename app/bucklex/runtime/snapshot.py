"""The state of a run, in the form in which it is saved."""

from dataclasses import dataclass, field

import numpy as np

from bucklex.jsonlike import Json


@dataclass
class Snapshot:
    """A run's state: JSON `values` that are equal on all ranks, and arrays of the owned entries."""

    values: Json = field(default_factory=dict)
    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    vector_blocks: dict[str, np.ndarray] = field(default_factory=dict)
    whole_arrays: dict[str, np.ndarray] = field(default_factory=dict)  # Rank 0's. Empty elsewhere.
