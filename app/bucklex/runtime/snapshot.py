"""The state of a run, in the form in which it is saved."""

from dataclasses import dataclass, field

import numpy as np

from bucklex.jsonlike import Json


@dataclass
class Snapshot:
    """`values` are JSON and equal on all ranks. The arrays hold the entries that this rank owns."""

    values: Json = field(default_factory=dict)
    cell_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    vector_blocks: dict[str, np.ndarray] = field(default_factory=dict)
    whole_arrays: dict[str, np.ndarray] = field(default_factory=dict)  # Rank 0's. Empty elsewhere.
