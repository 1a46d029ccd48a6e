"""What `bucklex.run` and `bucklex.open_run` return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bucklex.extension import Extension, checked_extensions
from bucklex.jsonlike import Json

if TYPE_CHECKING:
    import numpy as np
    import pyvista
    from matplotlib.figure import Figure

    from bucklex.output.fields import Fields


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished run. Under MPI, every rank has all of it."""

    output: Path
    """The run folder."""
    summary: Json
    """The contents of summary.json."""
    density: np.ndarray
    """Indexed [ix, iy(, iz)] on a box; otherwise by cell, as in result.vtu."""
    history: list[Json]
    """The rows of history.csv."""
    _fields: Fields | None = None
    _extensions: tuple[Extension, ...] = ()

    @property
    def load_factors(self) -> list[float]:
        """Positive and ascending; empty when nothing buckles."""
        return list(self.summary["load_factors"])

    @property
    def volume_fraction(self) -> float:
        return float(self.summary["volume_fraction"])

    @property
    def compliance(self) -> float:
        return float(self.summary["compliance"])

    @property
    def feasible(self) -> bool:
        return bool(self.summary["feasible"])

    @property
    def certified(self) -> bool:
        return bool(self.summary["certified"])

    @cached_property
    def mesh(self) -> pyvista.UnstructuredGrid:
        """The model's mesh, with the fields of result.vtu."""
        import pyvista

        from bucklex.output.fields import as_meshio

        return pyvista.from_meshio(as_meshio(self._stored_fields)).copy()

    @property
    def displacement(self) -> np.ndarray:
        """[point, axis], of the first load case, at the points of `mesh`."""
        displacement = self._stored_fields.displacement
        assert displacement is not None, "a finished run has one"
        return displacement

    @cached_property
    def modes(self) -> np.ndarray:
        """[mode, point, axis], in the order of `load_factors`, with a largest component of 1."""
        return self._stored_fields.mode_array

    def plot(self, what: Literal["part", "design", "modes", "history"] | None = None) -> Figure:
        """A matplotlib figure. By default it shows the part, or without one the design."""
        from bucklex.jobs.plot import plot_run

        return plot_run(self.output, self.summary, self._stored_fields, what)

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
        """As `bucklex verify`. Returns the contents of verification.json.

        Under MPI, call it on every rank.
        """
        added = checked_extensions(extensions) or self._extensions
        from bucklex.jobs.stored_run import require_unchanged
        from bucklex.jobs.verify import verify_run
        from bucklex.runtime.parallel import on_root

        on_root(lambda: require_unchanged(self.output, self.summary))
        return verify_run(
            self.output,
            threshold=threshold,
            thicken=thicken,
            nonlinear=nonlinear,
            imperfection=imperfection,
            extensions=added,
            quiet=quiet,
        )

    def export(
        self,
        file: str | PathLike[str],
        *,
        quadratic: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        tiles: int | None = None,
    ) -> Path:
        """As `bucklex export`, by the file's ending. Under MPI, call it on every rank."""
        from bucklex.jobs.export import export_run
        from bucklex.jobs.stored_run import require_unchanged
        from bucklex.runtime.parallel import on_root

        on_root(lambda: require_unchanged(self.output, self.summary))
        export_run(
            self.output,
            Path(file),
            quadratic=quadratic,
            overwrite=overwrite,
            quiet=quiet,
            tiles=tiles,
        )
        return Path(file)

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out the extensions, whose functions it may not be able to name."""
        return vars(self) | {"_extensions": ()}

    def __repr__(self) -> str:
        from bucklex.output.overview import short_text

        return short_text(self.output, self.summary)

    def _repr_html_(self) -> str:
        from bucklex.output.overview import html_table

        return html_table(self.output, self.summary)

    @cached_property
    def _stored_fields(self) -> Fields:
        from bucklex.jobs.stored_run import read_run

        return self._fields or read_run(self.output)[2]
