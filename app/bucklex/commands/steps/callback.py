"""Calls the user's function after an iteration, so that its failure stops every rank cleanly."""

from math import inf

import numpy as np

from bucklex.errors import BucklexError, SolverError
from bucklex.model.model import Model
from bucklex.optimize.progress import Row
from bucklex.runtime.parallel import WORLD
from bucklex.step import Callback, Step


class CallbackFailure(SolverError):
    """On a rank whose callback raised an error, that is the `__cause__`."""


def call_back(callback: Callback, model: Model, row: Row, density: np.ndarray) -> None:
    step = Step(
        density=model.whole_cell_array(density),
        load_factors=list(row["load_factors"]),
        feasible=bool(row["feasible"]),
        stage=row["stage"],
        iteration=row["iteration"],
        volume_fraction=row["volume_fraction"],
        compliance=row["compliance"],
        objective=row["objective"] if row["objective"] is not None else inf,
    )
    failure = None
    try:
        callback(step)
    except Exception as error:
        failure = error
    described = str(failure) if isinstance(failure, BucklexError) else repr(failure)
    if causes := list(filter(None, WORLD.allgather(failure and described))):
        raise CallbackFailure(f"the callback raised {causes[0]}.") from failure
