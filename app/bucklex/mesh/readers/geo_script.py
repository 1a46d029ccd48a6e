"""Copies a .geo script, and the files it names, to where it can do no harm by accident."""

import re
import shutil
from pathlib import Path

from bucklex.case.text import decode

_STRING_OR_COMMENT = re.compile(r'"[^"]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_SIDE_EFFECT = re.compile(
    r"\b(?:(Save|Print|System|SystemCall|NonBlockingSystemCall|OnelabRun|DeleteFile|RenameFile"
    r"|CreateDir|Exit|Sleep)\b(?!\s*[.=])[^;]*|(Printf)\b[^;]*\)\s*>[^;]*);"
)
# gmsh runs a file of any other kind as a script.
_DATA = {".step", ".stp", ".iges", ".igs", ".brep", ".xao", ".stl", ".msh", ".pos", ".vtk"}


def stage_script(script: Path, scratch: Path, skipped: set[str]) -> Path:
    """The copy. Commands that write files or run programs are left out, and added to `skipped`."""
    copy = scratch / script.relative_to(script.anchor)
    if copy.exists():
        return copy
    copy.parent.mkdir(parents=True, exist_ok=True)
    if script.suffix.lower() in _DATA:
        return Path(shutil.copyfile(script, copy))
    copy.touch()
    try:
        text = _without_side_effects(decode(script.read_bytes(), script), skipped)
    except UnicodeError:
        return Path(shutil.copyfile(script, copy))

    def redirect(match: re.Match[str]) -> str:
        if not match[0].startswith('"') or len(match[0]) > 250:
            return match[0]
        named = (script.parent / match[0][1:-1].replace("\\", "/")).resolve()
        if not (named.suffix and named.is_file()):
            return match[0]
        staged = stage_script(named, scratch, skipped)
        return f'"{staged}"' if match[0][1] == "/" or "\\" in match[0] else match[0]

    # gmsh ignores a last line that has no end.
    copy.write_text(_STRING_OR_COMMENT.sub(redirect, text) + "\n", encoding="utf-8")
    return copy


def _without_side_effects(text: str, skipped: set[str]) -> str:
    code = _STRING_OR_COMMENT.sub(lambda match: " " * len(match[0]), text)
    for match in _SIDE_EFFECT.finditer(code):
        skipped.add(match[1] or match[2])
        blank = re.sub(r"[^\n]", " ", text[match.start() : match.end()])
        text = text[: match.start()] + blank + text[match.end() :]
    return text
