"""`Problem`: values and gradients of any density, for an optimizer of one's own."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

from bucklex.case.schema import Case, require_case
from bucklex.extension import Extension, checked_extensions

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

    from bucklex.jobs.analyses import Analyses, Solved


class Problem:
    """Analyses densities on a case's mesh. It leaves the stages alone, and writes no files.

    Use it in a `with`, or close it. Under MPI, every rank makes the same calls with the same
    whole arrays, and gets whole arrays back.
    """

    def __init__(self, case: Case, extensions: Iterable[Extension] = ()) -> None:
        require_case(case, "Problem")
        added = checked_extensions(extensions)
        from bucklex.jobs.analyses import Analyses

        self._analyses = Analyses(case, added)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a density: the cells of a box along each axis, or the count of any others."""
        return self._analyses.initial.shape

    @property
    def initial(self) -> np.ndarray:
        """The density that a run of the case would start from."""
        return self._analyses.initial.copy()

    @property
    def designable(self) -> np.ndarray:
        """False in the passive regions, which stay solid or void whatever a density says."""
        return self._analyses.designable.copy()

    @property
    def midpoints(self) -> np.ndarray:
        """Of the cells: indexed like a density, and then by axis."""
        return self._analyses.midpoints.copy()

    @property
    def points(self) -> np.ndarray:
        """[point, axis]: where a solution's displacement and modes are given."""
        return self._analyses.points.copy()

    def solve(self, density: ArrayLike, *, penalty: float | None = None) -> Solution:
        """The density is physical: it is neither filtered nor projected. A number fills all cells.

        `penalty` takes the place of `design.penalty`.
        """
        return Solution(self._analyses, self._analyses.solve(density, penalty))

    def close(self) -> None:
        self._analyses.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Problem of {' x '.join(map(str, self.shape))} cells>"


class Solution:
    """What `Problem.solve` returns. It never changes, whatever the problem solves later.

    `value` and `gradient` need the problem to be open. The attributes do not.
    """

    def __init__(self, analyses: Analyses, solved: Solved) -> None:
        self._analyses, (self._solution, self._fields) = analyses, solved
        self._volume_fraction = analyses.value(self._solution, "volume", 0)

    @property
    def density(self) -> np.ndarray:
        """The one that was analysed, with the passive regions."""
        return self._fields.shaped_density.copy()

    @property
    def volume_fraction(self) -> float:
        return self._volume_fraction

    @property
    def compliance(self) -> float:
        """Summed over the load cases."""
        return self._solution.compliance

    @property
    def load_factors(self) -> list[float]:
        """Positive and ascending; empty when nothing buckles, or if buckling.modes is 0."""
        return list(map(float, self._solution.modes.factors))

    @property
    def certified(self) -> bool:
        """Whether the inertia shows that no lower load factor is missing."""
        return self._solution.modes.certified

    @property
    def displacement(self) -> np.ndarray:
        """[point, axis], of the first load case."""
        assert self._fields.displacement is not None
        return self._fields.displacement.copy()

    @property
    def modes(self) -> np.ndarray:
        """[mode, point, axis], each with a largest component of 1."""
        return self._fields.mode_array

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The extensions' fields at the points, by name."""
        return {name: values.copy() for name, values in self._fields.point_values.items()}

    def value(self, name: str, *, mode: int = 0) -> float:
        """Of "load_factor", "compliance", "volume", "stress", or an extension's response.

        The load factor is the lowest, or `load_factors[mode]`. It is infinite if there is none.
        """
        return self._analyses.value(self._solution, name, mode)

    def gradient(self, name: str, *, mode: int = 0) -> np.ndarray:
        """Of that value, indexed like the density. It is 0 in the passive regions.

        A repeated load factor or peak stress has no gradient, and gets the mean of those that tie.
        """
        return self._analyses.gradient(self._solution, name, mode)

    def __repr__(self) -> str:
        from bucklex.output.words import headline

        names = "volume_fraction", "compliance", "load_factors"
        return f"<Solution: {headline({name: getattr(self, name) for name in names})}>"
