"""What `Problem` does: one analysis after another on the same discretization, with no files."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bucklex.analysis.not_computed import NOT_COMPUTED
from bucklex.analysis.solution import Solution, solve
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.messages import suggestion
from bucklex.case.schema import Case
from bucklex.case.tables.settings import Design
from bucklex.commands.steps.initial import by_cell, checked_densities, initial_design
from bucklex.commands.steps.prepare import prepare
from bucklex.commands.steps.scope import job
from bucklex.discretization.density import Penalties
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError
from bucklex.extension import Extension
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Response
from bucklex.responses.results.fields import Fields, solution_fields
from bucklex.runtime.parallel import WORLD, from_root

log = logging.getLogger(__name__)


class Solved(NamedTuple):
    """A solution, with those of its results that every rank gets at once."""

    solution: Solution
    fields: Fields


class Analyses:
    """Solves one design after another. Its arrays are whole, and indexed like a density."""

    def __init__(self, case: Case, extensions: Iterable[Extension]) -> None:
        if case.periodic:
            raise InputError("Problem takes no [periodic] unit cell. Analyse it with bucklex.run.")
        self._is_open, self._start = True, WarmStart()
        with self._scope():
            model = prepare(case, extensions)
            if case.buckling.solver == "auto":  # Of these, every mode and gradient is exact.
                linear = model.linear_solver
                model = model.solved_by(linear, "shift-invert" if linear == "direct" else "block")
            elif case.buckling.solver == "multilevel":
                log.warning("Multilevel load factors and their gradients are approximate.")
            if case.nonlinear and case.nonlinear.imperfection:
                log.warning("A Problem leaves out nonlinear.imperfection, as a stage does.")
            self.initial = model.whole_cell_array(initial_design(model))
            self.designable = model.whole_cell_array(model.designable)
            self.points = from_root(lambda: model.layout.mesh.points)
            midpoints = from_root(lambda: model.layout.mesh.midpoints)
            self.midpoints = midpoints.reshape(*self.initial.shape, -1)
            self._model, self._discretization = model, discretize(model)

    def solve(self, density: ArrayLike, penalty: float | None) -> Solved:
        model = self._model
        with self._scope():
            owned = model.with_passive_regions(self._owned_cells_of(density))
            solution = solve(self._discretization, owned, self._penalties(penalty), self._start)
            fields = solution_fields(solution)
            self._start = solution.warm_start()
            return Solved(solution, from_root(lambda: fields.value))

    def value(self, solution: Solution, name: str, mode: int) -> float:
        with self._scope():
            return self._value(solution, name, mode)

    def gradient(self, solution: Solution, name: str, mode: int) -> np.ndarray:
        with self._scope():
            if np.isinf(self._value(solution, name, mode)):
                raise InputError(
                    f"this design has no load factor number {mode + 1}, so there is no gradient. "
                    "Look at solution.load_factors first."
                )
            gradient = self._response(name, mode).gradient(solution)
            return self._model.whole_cell_array(gradient * self._model.designable)

    def close(self) -> None:
        self._is_open, self._start = False, WarmStart()
        self._discretization.close()

    @contextmanager
    def _scope(self) -> Iterator[None]:
        if not self._is_open:
            raise InputError("the Problem is closed. Solve and take gradients inside its `with`.")
        with job(quiet=True):
            yield

    def _owned_cells_of(self, density: ArrayLike) -> np.ndarray:
        shape, source = self.initial.shape, "solve: the density"
        try:
            array = np.asarray(density, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{source} must be a number, or an array of shape {shape}.") from None
        whole = by_cell(np.full(shape, array) if not array.ndim else array, shape, source)
        whole = checked_densities(whole, source)
        if WORLD.size > 1 and np.ptp(WORLD.allgather(np.sin(np.arange(len(whole))) @ whole)) > 1e-6:
            raise InputError(f"{source} differs between the ranks. Give each the same whole array.")
        return np.asarray(whole[self._model.cells.indices])

    def _penalties(self, penalty: float | None) -> Penalties:
        design = self._model.case.design
        if penalty is None:
            return Penalties.of(design)
        if not (np.isscalar(penalty) and np.isreal(penalty) and 1 <= penalty <= 20):
            raise InputError(f"solve: penalty must be a number from 1 to 20, not {penalty!r}.")
        return Penalties.of(Design(**design.stated | {"penalty": float(penalty)}))

    def _value(self, solution: Solution, name: str, mode: int) -> float:
        response = self._response(name, mode)
        if (value := response.value(solution)) is NOT_COMPUTED:
            remedy = "Raise buckling.modes" if response.needs_modes else "Remove [nonlinear]"
            raise InputError(f"{name} is not computed for this case. {remedy}.")
        return value

    def _response(self, name: str, mode: int) -> Response:
        known, count = responses_of(self._model), self._model.case.buckling.modes
        known = {"load_factor": known["buckling"]} | known
        if name not in known:
            raise InputError(f"there is no response {name!r}. {suggestion(str(name), list(known))}")
        if not mode:
            return known[name]
        if not isinstance(known[name], LoadFactor) or mode not in range(count):
            raise InputError(
                f'mode={mode!r}: it goes with "load_factor", and counts from 0 to buckling.modes '
                f"less one, which is {count - 1}."
            )
        return LoadFactor(int(mode))
