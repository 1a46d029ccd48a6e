"""Topology optimization of structures that do not buckle.

The names in ``__all__`` are the public API. Every submodule is private and may change.
"""

from bucklex.api import load_case, run
from bucklex.case.schema import Case
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.extension import Extension, State
from bucklex.result import Result
from bucklex.version import __version__

__all__ = [
    "BucklexError",
    "Case",
    "Extension",
    "InputError",
    "Interrupted",
    "Result",
    "SolverError",
    "State",
    "__version__",
    "load_case",
    "run",
]
