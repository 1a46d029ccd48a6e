"""The answer for a quantity that nobody asked to have computed."""

from enum import Enum
from typing import Final

from bucklex.errors import SolverError


class NotComputed(Enum):
    """A value that is no number, so it cannot pass for an infinite load factor, or a limit met."""

    NOT_COMPUTED = "not computed"


NOT_COMPUTED: Final = NotComputed.NOT_COMPUTED


def computed[T](answer: T | NotComputed) -> T:
    if answer is NOT_COMPUTED:
        raise SolverError("a response needs a result that this analysis does not compute.")
    return answer
