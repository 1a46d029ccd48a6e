"""Topology optimization of structures that do not buckle.

The names in ``__all__`` are the public API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bucklex.api import load_case, open_run, run
from bucklex.case.schema import Case
from bucklex.errors import BucklexError, InputError, Interrupted, SolverError
from bucklex.extension import Extension, State
from bucklex.step import Step
from bucklex.version import __version__

if TYPE_CHECKING:
    from bucklex.problem import Problem, Solution
    from bucklex.result import Result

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


def __getattr__(name: str) -> object:
    """These load the solvers, which reading a case or printing the help does not need."""
    if module := {"Problem": "problem", "Solution": "problem", "Result": "result"}.get(name):
        return getattr(import_module(f"bucklex.{module}"), name)
    raise AttributeError(f"module 'bucklex' has no attribute {name!r}")
