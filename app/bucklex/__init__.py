"""Topology optimization of structures that do not buckle.

The names in ``__all__`` are the public API. Every submodule is private and may change.
"""

from bucklex.api import load_case, open_run, run
from bucklex.case.schema import Case
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.extension import Extension, State
from bucklex.problem import Problem, Solution
from bucklex.result import Result
from bucklex.step import Step
from bucklex.version import __version__

__all__ = [
    "BucklexError",
    "Case",
    "Extension",
    "InputError",
    "Interrupted",
    "Problem",
    "Result",
    "Solution",
    "SolverError",
    "State",
    "Step",
    "__version__",
    "load_case",
    "open_run",
    "run",
]
