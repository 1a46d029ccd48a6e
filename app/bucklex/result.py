"""What `bucklex.run` and `bucklex.open_run` return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from bucklex.commands.export import export_run
from bucklex.commands.verify import verify_run
from bucklex.errors import InputError
from bucklex.extension import Extension, checked_extensions
from bucklex.jsonlike import Json
from bucklex.report.overview import html_table, short_text
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.runtime.parallel import from_root, on_root
from bucklex.store.fields import as_meshio, read_result
from bucklex.store.history import read_columns
from bucklex.store.records import file_contents, from_json, read_summary

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished run, as `run` and `open_run` return it. Under MPI, every rank has all of it.

    Its figures and fields are the model's. The part's figures are in `summary["part"]`.
    """

    output: Path
    """The run folder."""
    summary: Json
    """The contents of `summary.json`."""
    density: np.ndarray
    """The physical density. It is indexed `[ix, iy(, iz)]` on a box, and otherwise by cell."""
    history: list[Json]
    """The rows of `history.csv`, with a dict for each iteration."""
    _fields: Fields
    _extensions: tuple[Extension, ...]

    @property
    def load_factors(self) -> list[float]:
        """The positive buckling load factors in ascending order. It is empty if nothing buckles."""
        return list(self.summary["load_factors"])

    @property
    def volume_fraction(self) -> float:
        """The fraction of the domain that has material."""
        return float(self.summary["volume_fraction"])

    @property
    def compliance(self) -> float:
        """The load times the displacement, summed over the load cases."""
        return float(self.summary["compliance"])

    @property
    def feasible(self) -> bool:
        """Whether the part, or without one the model, was checked and meets every limit."""
        return bool(self.summary["feasible"])

    @property
    def certified(self) -> bool:
        """Whether a Sturm sequence check has shown that no lower load factor is missing."""
        return bool(self.summary["certified"])

    @cached_property
    def mesh(self) -> pyvista.UnstructuredGrid:
        """The model's mesh, with the fields of `result.vtu`."""
        import pyvista

        return pyvista.from_meshio(as_meshio(self._fields)).copy()

    @property
    def displacement(self) -> np.ndarray:
        """The first load case's displacement at the points of `mesh`, indexed `[point, axis]`."""
        displacement = self._fields.displacement
        assert displacement is not None, "a finished run has one"
        return displacement

    @cached_property
    def modes(self) -> np.ndarray:
        """The buckling modes in the order of `load_factors`, indexed `[mode, point, axis]`.

        The largest component of each mode is 1.
        """
        return self._fields.mode_array

    def plot(self, what: Literal["part", "design", "modes", "history"] | None = None) -> Figure:
        """Draws a matplotlib figure. By default it shows the part, or without one the design."""
        from bucklex.commands.plot import plot_run

        self._require_unchanged()
        return plot_run(self.output, self._record, self._fields, what)

    def verify(
        self,
        *,
        threshold: float | None = None,
        thicken: bool = False,
        nonlinear: bool | None = None,
        imperfection: float | None = None,
        extensions: Iterable[Extension] = (),
        quiet: bool = False,
    ) -> Json:
        """Checks the run again, as `bucklex verify` does. Under MPI, call it on every rank.

        Args:
            threshold: The density that divides void from solid in the black and white design.
                By default it is the one that keeps the volume.
            thicken: Also strengthens that design against its local modes.
            nonlinear: Whether to follow the load path with imperfections. By default that is
                done unless the mesh is large.
            imperfection: The size of those imperfections, as a length. By default it is 0.1% of
                the domain's longest side.
            extensions: The run's extensions, if this result was opened without them.
            quiet: Prints warnings only.

        Returns:
            The contents of `verification.json`.
        """
        added = checked_extensions(extensions) or self._extensions
        on_root(self._require_unchanged)
        report = verify_run(
            self.output,
            threshold=threshold,
            thicken=thicken,
            nonlinear=nonlinear,
            imperfection=imperfection,
            extensions=added,
            quiet=quiet,
        )
        return file_contents(report)

    def export(
        self,
        file: str | PathLike[str],
        *,
        quadratic: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        tiles: int | None = None,
        ultimate: bool = False,
    ) -> Path:
        """Writes the part to a file, as `bucklex export` does. Under MPI, call it on every rank.

        Args:
            file: The file to write. Its ending chooses the format.
            quadratic: Gives a mesh second-order cells.
            overwrite: Replaces an existing file.
            quiet: Prints warnings only.
            tiles: Repeats a unit cell this many times along each axis.
            ultimate: Writes the `.inp` of the imperfect body whose ultimate load was found.

        Returns:
            The path of that file.
        """
        on_root(self._require_unchanged)
        export_run(
            self.output,
            Path(file),
            quadratic=quadratic,
            overwrite=overwrite,
            quiet=quiet,
            tiles=tiles,
            ultimate=ultimate,
        )
        return Path(file)

    def __getstate__(self) -> dict[str, object]:
        """Leaves the extensions out of a pickle, which may not be able to name their functions."""
        return vars(self) | {"_extensions": ()}

    def __repr__(self) -> str:
        return short_text(self.output, self._record)

    def _repr_html_(self) -> str:
        return html_table(self.output, self._record)

    @property
    def _record(self) -> Summary:
        return from_json(Summary, self.summary)

    def _require_unchanged(self) -> None:
        """Refuses a folder that was used again, as what is read there would pass for this run's."""
        stored = read_summary(self.output)
        if (stored.compliance, stored.volume_fraction) != (self.compliance, self.volume_fraction):
            raise InputError(
                f"{self.output} now holds another run. Open that with open_run, and give each run "
                "a folder."
            )


def read_run(path: Path, extensions: tuple[Extension, ...]) -> Result:
    summary, fields = from_root(lambda: (read_summary(path), read_result(path)))
    density, history = fields.shaped_density.copy(), from_root(lambda: read_columns(path))
    return Result(path, file_contents(summary), density, history, fields, extensions)
