"""What the analysis of one design passes on to that of the next."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bucklex.runtime.snapshot import Snapshot
from bucklex.solvers.pencil import Modes


@dataclass(frozen=True)
class WarmStart:
    """The starting vectors of the solvers. It keeps no earlier solution alive."""

    # By loading. These two only save steps of an iterative solver.
    displacements: Mapping[str | None, np.ndarray] = field(default_factory=dict)
    adjoints: Mapping[tuple[str, str | None], np.ndarray] = field(default_factory=dict)
    # By `modes_key`, with their guard vectors. They decide how the next ones converge.
    modes: Mapping[str, Modes] = field(default_factory=dict)
    # Under large deflection, a load may have several equilibria. This is the one to stay near.
    deflection: np.ndarray | None = None

    def mapped(self, carry: Callable[[np.ndarray], np.ndarray]) -> "WarmStart":
        """The same start on another mesh, to which `carry` takes one vector."""

        def carried(modes: Modes) -> Modes:
            return Modes(modes.factors, np.array(list(map(carry, modes.vectors.T))).T)

        return WarmStart(
            {key: carry(vector) for key, vector in self.displacements.items()},
            {key: carry(vector) for key, vector in self.adjoints.items()},
            {key: carried(modes) for key, modes in self.modes.items() if modes},
            None if self.deflection is None else carry(self.deflection),
        )

    def save(self, snapshot: Snapshot) -> None:
        """Stores the parts on which the results depend."""
        for key, modes in self.modes.items():
            if not modes:
                continue
            snapshot.values[f"load_factors{key}"] = modes.factors.tolist()
            snapshot.vector_blocks[f"modes{key}"] = modes.vectors
        if self.deflection is not None:
            snapshot.vector_blocks["displacement"] = self.deflection[:, None]

    @classmethod
    def restored(cls, snapshot: Snapshot) -> "WarmStart":
        blocks = snapshot.vector_blocks
        keys = [name.removeprefix("modes") for name in blocks if name.startswith("modes")]
        modes = {
            key: Modes(np.array(snapshot.values[f"load_factors{key}"]), blocks[f"modes{key}"])
            for key in keys
        }
        deflection = blocks["displacement"][:, 0] if "displacement" in blocks else None
        return cls(modes=modes, deflection=deflection)


def modes_key(eigenproblem: int | str) -> str:
    """The key for a load case's index, or for an eigenvalue's name. Checkpoints store these."""
    if isinstance(eigenproblem, str):
        return f"_{eigenproblem}"
    return f"_{eigenproblem + 1}" if eigenproblem else ""
