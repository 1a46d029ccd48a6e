"""`Problem`: values and gradients of any density, for an optimizer of one's own."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bucklex.analysis import solution as analysis
from bucklex.analysis.solution import NOT_COMPUTED
from bucklex.analysis.warm_start import WarmStart
from bucklex.case.messages import suggestion
from bucklex.case.schema import Case, require_case
from bucklex.case.tables.settings import Design
from bucklex.commands.steps.initial import checked_densities, initial_design
from bucklex.commands.steps.prepare import prepare
from bucklex.commands.steps.scope import job
from bucklex.diagnostics.words import headline
from bucklex.discretization.density import Penalties
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError
from bucklex.extension import Extension, checked_extensions
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Response
from bucklex.responses.results.fields import Fields, solution_fields
from bucklex.responses.results.records import Metrics
from bucklex.runtime.parallel import WORLD, from_root

log = logging.getLogger(__name__)


class Problem:
    """Analyses any density on a case's mesh. It ignores the stages, and writes no files.

    Use it in a `with` statement, or close it. Under MPI, every rank makes the same calls with the
    same whole arrays, and gets whole arrays back.

    Args:
        case: The mesh, the material, the supports and the loads.
        extensions: The physics of your own that the case uses.
    """

    def __init__(self, case: Case, extensions: Iterable[Extension] = ()) -> None:
        require_case(case, "Problem")
        added = checked_extensions(extensions)
        if case.periodic:
            raise InputError("Problem takes no [periodic] unit cell. Analyse it with bucklex.run.")
        self._is_open, self._start = True, WarmStart()
        with self._scope():
            model = prepare(case, added)
            if case.buckling.solver == "auto":  # Of these, every mode and gradient is exact.
                linear = model.linear_solver
                model = model.solved_by(linear, "shift-invert" if linear == "direct" else "block")
            elif case.buckling.solver == "multilevel":
                log.warning("Multilevel load factors and their gradients are approximate.")
            if case.nonlinear and case.nonlinear.imperfection:
                log.warning("A Problem leaves out nonlinear.imperfection, as a stage does.")
            self._initial = model.whole_cell_array(initial_design(model))
            self._designable = model.whole_cell_array(model.designable)
            self._points = from_root(lambda: model.layout.mesh.points)
            midpoints = from_root(lambda: model.layout.mesh.midpoints)
            self._midpoints = midpoints.reshape(*self._initial.shape, -1)
            self._model, self._discretization = model, discretize(model)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a density: the cells along each axis of a box, or else their number."""
        return self._initial.shape

    @property
    def initial(self) -> np.ndarray:
        """The density that a run of the case would start from."""
        return self._initial.copy()

    @property
    def designable(self) -> np.ndarray:
        """A mask like a density. It is false in the passive regions, which stay solid or void."""
        return self._designable.copy()

    @property
    def midpoints(self) -> np.ndarray:
        """The midpoints of the cells, indexed like a density and then by axis."""
        return self._midpoints.copy()

    @property
    def points(self) -> np.ndarray:
        """The points of a solution's displacement and modes, indexed `[point, axis]`."""
        return self._points.copy()

    def solve(self, density: ArrayLike, *, penalty: float | None = None) -> Solution:
        """Solves for the displacements and the buckling modes of one design.

        Args:
            density: The physical density, which is neither filtered nor projected. It is an
                array of `shape`, or one number for all cells.
            penalty: The SIMP exponent, in place of `design.penalty`.
        """
        with self._scope():
            owned = self._model.with_passive_regions(self._owned_cells_of(density))
            solved = analysis.solve(
                self._discretization, owned, self._penalties(penalty), self._start
            )
            fields, self._start = solution_fields(solved), solved.warm_start()
            return Solution(self, solved, from_root(lambda: fields.value))

    def close(self) -> None:
        """Frees the matrices and the solvers."""
        self._is_open, self._start = False, WarmStart()
        self._discretization.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Problem of {' x '.join(map(str, self.shape))} cells>"

    @contextmanager
    def _scope(self) -> Iterator[None]:
        if not self._is_open:
            raise InputError("the Problem is closed. Solve and take gradients inside its `with`.")
        with job(quiet=True):
            yield

    def _owned_cells_of(self, density: ArrayLike) -> np.ndarray:
        shape, source = self.shape, "solve: the density"
        try:
            array = np.asarray(density, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{source} must be a number, or an array of shape {shape}.") from None
        whole = checked_densities(array if array.ndim else np.full(shape, array), shape, source)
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


class Solution:
    """One analysed design, from `Problem.solve`. It never changes, whatever is solved later.

    `value` and `gradient` need the problem to be open. The attributes do not.
    """

    def __init__(self, problem: Problem, solution: analysis.Solution, fields: Fields) -> None:
        self._scope, self._solution, self._fields = problem._scope, solution, fields
        self._volume_fraction = self.value("volume")

    @property
    def density(self) -> np.ndarray:
        """The density that was analysed, in which the passive regions are solid or void."""
        return self._fields.shaped_density.copy()

    @property
    def volume_fraction(self) -> float:
        """The fraction of the domain that has material."""
        return self._volume_fraction

    @property
    def compliance(self) -> float:
        """The load times the displacement, summed over the load cases."""
        return self._solution.compliance

    @property
    def load_factors(self) -> list[float]:
        """The positive buckling load factors in ascending order.

        The list is empty if nothing buckles, or if `buckling.modes` is 0.
        """
        return list(map(float, self._solution.modes.factors))

    @property
    def certified(self) -> bool:
        """Whether a Sturm sequence check has shown that no lower load factor is missing."""
        return self._solution.modes.certified

    @property
    def displacement(self) -> np.ndarray:
        """The first load case's displacement, indexed `[point, axis]`."""
        assert self._fields.displacement is not None
        return self._fields.displacement.copy()

    @property
    def modes(self) -> np.ndarray:
        """The buckling modes, indexed `[mode, point, axis]`. Each has a largest component of 1."""
        return self._fields.mode_array

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The extensions' fields at the points, by name."""
        return {name: values.copy() for name, values in self._fields.point_values.items()}

    def value(self, name: str, *, mode: int = 0) -> float:
        """Returns the value of a response. A load factor is infinite if nothing buckles.

        Args:
            name: `"load_factor"`, `"compliance"`, `"volume"`, `"stress"`, `"mass"`,
                `"frequency"`, `"ultimate_estimate"`, `"displacement.PROBE"`, or the name of an
                extension's response.
            mode: For `"load_factor"`, the index in `load_factors`. The default is the lowest.
        """
        with self._scope():
            response = self._response(name, mode)
            if (value := response.value(self._solution)) is NOT_COMPUTED:
                remedy = "Raise buckling.modes" if response.needs_modes else "Remove [nonlinear]"
                raise InputError(f"{name} is not computed for this case. {remedy}.")
            return value

    def gradient(self, name: str, *, mode: int = 0) -> np.ndarray:
        """Returns the sensitivity of `value(name, mode=mode)` to the density of each cell.

        It is indexed like the density, and is 0 in the passive regions. A repeated load factor or
        peak stress has no gradient, and gets the mean of the gradients of those that tie.
        """
        if np.isinf(self.value(name, mode=mode)):
            raise InputError(
                f"this design has no load factor number {mode + 1}, so there is no gradient. "
                "Look at solution.load_factors first."
            )
        with self._scope():
            model = self._solution.model
            gradient = self._response(name, mode).gradient(self._solution)
            return model.whole_cell_array(gradient * model.designable)

    def __repr__(self) -> str:
        figures = Metrics(
            volume_fraction=self.volume_fraction,
            compliance=self.compliance,
            load_factors=self.load_factors,
        )
        return f"<Solution: {headline(figures)}>"

    def _response(self, name: str, mode: int) -> Response:
        model = self._solution.model
        known, count = responses_of(model), model.case.buckling.modes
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
