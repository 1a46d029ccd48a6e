"""A finished run, read back from its folder. Rank 0 only."""

import math
from pathlib import Path

from bucklex.errors import InputError
from bucklex.jsonlike import Json
from bucklex.mesh.geometry.grid import Grid
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.fields import mesh_was_edited, read_fields
from bucklex.store.history import read_columns
from bucklex.store.inputs import read_stored_case
from bucklex.store.summary import read_summary


def read_run(path: Path) -> tuple[Summary, list[Json], Fields]:
    summary, fields = read_summary(path), read_fields(path / folder.FIELDS)
    table = read_stored_case(path).mesh
    if table.size and table.cells:
        if math.prod(table.cells) != len(fields.density):
            raise mesh_was_edited(path)
        if fields.mesh.is_shell:
            fields.mesh.box_cells = table.cells
        else:
            fields.mesh.grid = Grid(table.size, table.cells)
    return summary, read_columns(path), fields


def require_unchanged(path: Path, summary: Summary) -> None:
    """What is read from a folder that was used again would pass for this run's."""
    stored = read_summary(path)
    if (stored.compliance, stored.volume_fraction) != (summary.compliance, summary.volume_fraction):
        raise InputError(
            f"{path} now holds another run. Open that with open_run, and give each run a folder."
        )
