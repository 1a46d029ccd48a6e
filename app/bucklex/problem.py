"""`Problem`: values and gradients of any density, for an optimizer of one's own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

from bucklex.case.schema import Case, require_case
from bucklex.extension import Extension, checked_extensions

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

    from bucklex.commands.problem import Analyses, Solved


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
        from bucklex.commands.problem import Analyses

        self._analyses = Analyses(case, added)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a density: the cells along each axis of a box, or else their number."""
        return self._analyses.initial.shape

    @property
    def initial(self) -> np.ndarray:
        """The density that a run of the case would start from."""
        return self._analyses.initial.copy()

    @property
    def designable(self) -> np.ndarray:
        """A mask like a density. It is false in the passive regions, which stay solid or void."""
        return self._analyses.designable.copy()

    @property
    def midpoints(self) -> np.ndarray:
        """The midpoints of the cells, indexed like a density and then by axis."""
        return self._analyses.midpoints.copy()

    @property
    def points(self) -> np.ndarray:
        """The points of a solution's displacement and modes, indexed `[point, axis]`."""
        return self._analyses.points.copy()

    def solve(self, density: ArrayLike, *, penalty: float | None = None) -> Solution:
        """Solves for the displacements and the buckling modes of one design.

        Args:
            density: The physical density, which is neither filtered nor projected. It is an
                array of `shape`, or one number for all cells.
            penalty: The SIMP exponent, in place of `design.penalty`.
        """
        return Solution(self._analyses, self._analyses.solve(density, penalty))

    def close(self) -> None:
        """Frees the matrices and the solvers."""
        self._analyses.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Problem of {' x '.join(map(str, self.shape))} cells>"


class Solution:
    """One analysed design, from `Problem.solve`. It never changes, whatever is solved later.

    `value` and `gradient` need the problem to be open. The attributes do not.
    """

    def __init__(self, analyses: Analyses, solved: Solved) -> None:
        self._analyses, (self._solution, self._fields) = analyses, solved
        self._volume_fraction = analyses.value(self._solution, "volume", 0)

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
                `"frequency"`, `"displacement.PROBE"`, or the name of an extension's response.
            mode: For `"load_factor"`, the index in `load_factors`. The default is the lowest.
        """
        return self._analyses.value(self._solution, name, mode)

    def gradient(self, name: str, *, mode: int = 0) -> np.ndarray:
        """Returns the sensitivity of `value(name, mode=mode)` to the density of each cell.

        It is indexed like the density, and is 0 in the passive regions. A repeated load factor or
        peak stress has no gradient, and gets the mean of the gradients of those that tie.
        """
        return self._analyses.gradient(self._solution, name, mode)

    def __repr__(self) -> str:
        from bucklex.diagnostics.words import headline
        from bucklex.responses.results.records import Metrics

        figures = Metrics(
            volume_fraction=self.volume_fraction,
            compliance=self.compliance,
            load_factors=self.load_factors,
        )
        return f"<Solution: {headline(figures)}>"
