"""`bucklex init`: a case to start from, and a page that shows the part's faces."""

import logging
import os
import shlex
import textwrap
from dataclasses import replace
from pathlib import Path

from bucklex.case.mesh_formats import format_of
from bucklex.case.tables.named_materials import MATERIALS
from bucklex.case.tables.units import MILLIMETRES, SYSTEMS
from bucklex.case.writer import toml_value
from bucklex.commands.deck_case import deck_case, states_a_problem
from bucklex.commands.steps.scope import on_root_alone
from bucklex.errors import InputError
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.readers.reader import read_outside
from bucklex.report.console import reporting
from bucklex.report.page.faces import faces_page
from bucklex.runtime.terminal import printable
from bucklex.store.files import write_text, writing_for_user

log = logging.getLogger(__name__)

_CELL_SIZE_HINT = "For a coarse trial. Without it, `check` says which size is chosen."
_STARTER = """\
# Name a support and a load below. Then:
#   bucklex check {case}
#   bucklex run {case}
# The page {page} shows the name of each face, and the lines for it.

title = {title}
units = {units} # So forces are in {system.force}, and stresses in {system.stress}.{doubt}

[mesh]
file = {file}
{cell_size}
[material] # A constant given here, such as young, takes the place of the named one's.
{materials}
name = "aluminium"
{thickness}
# [[support]] # It clamps. A pin has fix = ["radial", "axial"], and a face that slides "normal".
# where = {first}

# [[load]]
# where = {last}
# force = {force} # Or bearing, moment, pressure or gravity.
# case = "main" # Loads of different cases act one at a time.

# [[region]] # Material that stays around a face.
# where = {last}
# offset = {offset:.2g}
# keep = "solid"

# [[probe]] # Its displacement is reported, and can have a limit.
# name = "tip"
# where = {last}

[[optimize]] # Without this table, the whole part is analysed as it is.
objective = "compliance" # The stiffest. "mass" gives the lightest that meets its limits.
max_volume = 0.4
min_load_factor = 3 # It does not buckle below three times its load.
# max_displacement = {{ tip = {sag:.1g} }}
# max_stress = {stress:.3g}
"""


@on_root_alone
def write_starter(part: Path, case: Path | None, *, overwrite: bool) -> None:
    case = case or part.with_suffix(".toml")
    page = case.with_suffix(".html")
    if case.suffix.lower() != ".toml":
        raise InputError(f"-o {case}: a case file ends in .toml. Choose such a name.")
    with reporting(quiet=False):
        mesh, is_solid = read_outside(part)
        if mesh.unit not in (None, *SYSTEMS):
            mesh = replace(mesh, points=mesh.points * MILLIMETRES[mesh.unit or "mm"], unit="mm")
        if is_stated := states_a_problem(mesh):
            files = deck_case(mesh, part, case)
        else:
            files = {case: _starter(part, case, mesh, is_solid)}
        for file in (file for file in (*files, page) if file.exists() and not overwrite):
            raise InputError(
                f"{file} exists. Add --overwrite to replace it, or choose another with -o."
            )
        files[page], count = faces_page(mesh, part.name, case.name)
        with writing_for_user(case, "Choose another place with -o."):
            for file, text in files.items():
                write_text(file, text, is_users=True)
        log.info("%s has %d faces, and spans %s.", part.name, count, mesh.describe_extent())
        if is_stated:
            log.info("%s has the deck's own problem, and %s shows its faces.", case, page)
        else:
            log.info(
                "Open %s to find their names, and write a support and a load in %s.", page, case
            )
        log.info("Then: bucklex check %s", shlex.quote(str(case)))


def _starter(part: Path, case: Path, mesh: Mesh, is_solid: bool) -> str:
    system, size = SYSTEMS[mesh.unit or "mm"], float(mesh.extent.max())
    faces = [g.title for g in mesh.groups if len(g.facets) or (mesh.is_shell and len(g.cells))]
    ends = [{"x": float(f"{x:z.9g}")} for x in (mesh.points[:, 0].min(), mesh.points[:, 0].max())]
    cell_size = thickness = ""
    if format_of(part).is_geometry:
        cell_size = f"# cell_size = {size / 60:.2g} # {_CELL_SIZE_HINT}\n"
    if not (is_solid or any(group.thickness for group in mesh.groups)):
        thickness = f"thickness = {size / 100:.1g} # Write the sheet's own.\n"
    materials = textwrap.fill(f"Also {', '.join(MATERIALS)}.", 88, break_on_hyphens=False)
    return _STARTER.format(
        first=toml_value((faces or ends)[0]),
        last=toml_value((faces or ends)[-1]),
        case=shlex.quote(printable(case.name).replace("\n", " ")),
        page=toml_value(case.with_suffix(".html").name),
        title=toml_value(part.stem),
        units=toml_value(system.length),
        system=system,
        doubt="" if mesh.unit else " The file names none, so check that.",
        file=toml_value(os.path.relpath(part, case.parent)),
        cell_size=cell_size,
        materials=textwrap.indent(materials, "# "),
        thickness=thickness,
        force=toml_value([0, 0, -1000][-mesh.dimension :]),
        offset=size / 40,
        sag=size / 500,
        stress=150e6 / system.pascals,
    )
