"""gmsh's .geo scripts. A copy is run, which can do no harm by accident."""

import re
import shutil
from pathlib import Path

import gmsh
import numpy as np

from bucklex.mesh.readers import gmsh_model
from bucklex.mesh.readers.raw import KINDS, RawMesh, Request, of_dimension
from bucklex.mesh.readers.text import read_text

_STRING_OR_COMMENT = re.compile(r'"[^"]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_SIDE_EFFECT = re.compile(
    r"\b(?:(Save|Print|System|SystemCall|NonBlockingSystemCall|OnelabRun|DeleteFile|RenameFile"
    r"|CreateDir|Exit|Sleep)\b(?!\s*[.=])[^;]*|(Printf)\b[^;]*\)\s*>[^;]*);"
)
# gmsh runs a file of any other kind as a script, unless it is an image or a MED file.
_DATA = {".step", ".stp", ".iges", ".igs", ".brep", ".xao", ".stl", ".msh", ".pos", ".vtk"}


def read(request: Request) -> RawMesh:
    skipped: set[str] = set()
    script = _safe_copy(request.path, skipped)
    gmsh_model.start()
    gmsh.open(str(script.rename(script.with_suffix(".geo"))))
    dimension, scale = gmsh_model.dimension(), gmsh.option.getNumber("Mesh.ScalingFactor")
    is_solved = not gmsh_model.is_under_voxels(request)
    if request.cell_size:
        gmsh_model.set_options(MeshSizeFromPoints=0, MeshSizeMin=0, MeshSizeFactor=1)
        if not is_solved:
            gmsh_model.follow_curves(request.cell_size / scale, request)
        gmsh.model.mesh.clear()
        gmsh_model.generate(request.cell_size / scale, gmsh_model.volume(), request)
    elif not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    mesh = gmsh_model.extract_part(gmsh_model.physical_groups(), curved=is_solved)
    if scale != 1:
        mesh.measure_in(1 / scale)
        mesh.notes.append(f"its lengths are multiplied by its Mesh.ScalingFactor, {scale:g}")
    if skipped:
        mesh.notes.append(f"its commands {', '.join(sorted(skipped))} were skipped")
    if request.cell_size and is_solved:
        _compare_sizes(mesh, dimension, request.cell_size)
    return mesh


def _safe_copy(script: Path, skipped: set[str]) -> Path:
    """Copies a script and the files that it names. Commands with side effects go to `skipped`."""
    copy = Path.cwd() / "copies" / script.relative_to(script.anchor)
    if copy.exists():
        return copy
    copy.parent.mkdir(parents=True, exist_ok=True)
    suffix = shutil.copyfile(script, copy).suffix.lower()
    if suffix in _DATA or (suffix != ".geo" and b"\0" in copy.read_bytes()):
        return copy
    text = read_text(script)
    for match in _SIDE_EFFECT.finditer(_STRING_OR_COMMENT.sub(lambda m: " " * len(m[0]), text)):
        skipped.add(match[1] or match[2])
        blank = re.sub(r"[^\n]", " ", text[match.start() : match.end()])
        text = text[: match.start()] + blank + text[match.end() :]

    def redirect(match: re.Match[str]) -> str:
        if not match[0].startswith('"') or len(match[0]) > 250:
            return match[0]
        named = (script.parent / match[0][1:-1].replace("\\", "/")).resolve()
        if not (named.suffix and named.is_file()):
            return match[0]
        staged = _safe_copy(named, skipped)
        return f'"{staged}"' if match[0][1] == "/" or "\\" in match[0] else match[0]

    # gmsh ignores a last line that has no end.
    copy.write_text(_STRING_OR_COMMENT.sub(redirect, text) + "\n", encoding="utf-8")
    return copy


def _compare_sizes(mesh: RawMesh, dimension: int, cell_size: float) -> None:
    cells = of_dimension(mesh.elements, dimension).items()
    edges = [np.subtract(*mesh.points_of(rows[:, KINDS[kind].edges].T)) for kind, rows in cells]
    longest = np.concatenate([np.linalg.norm(block, axis=2).max(axis=0) for block in edges])
    # gmsh's tetrahedra have edges of up to about twice the size.
    if not 0.4 < (typical := float(np.median(longest))) / cell_size < dimension - 0.4:
        mesh.warnings.append(
            f"its cells are about {typical:.3g} long, and not the {cell_size:g} of mesh.cell_size. "
            "The script's Transfinite lines, Layers or size fields, or its small features, set that"
        )
