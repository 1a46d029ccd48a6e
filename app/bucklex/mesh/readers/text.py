"""The text of a mesh file, and the files that it includes."""

import re
from pathlib import Path

import webencodings

from bucklex.case.tables.values import in_any_letter_case
from bucklex.mesh.readers.raw import Unreadable

_DEEPEST_INCLUDE = 20


def plain_text(content: bytes, errors: str = "backslashreplace") -> str:
    """Decodes UTF-8, or what a byte order mark names, and makes the line ends plain.

    Other bytes are escaped, so a comment may hold any.
    """
    text, _ = webencodings.decode(content, "utf-8", errors)
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def read_text(path: Path, errors: str = "backslashreplace") -> str:
    """The `plain_text` of a file. One of binary data is refused."""
    if "\0" in (text := plain_text(path.read_bytes(), errors))[:16]:
        raise Unreadable(f"{path.name} is not UTF-8 text. Save it as such, or export it again")
    return text


def included_file(name: str, chain: tuple[Path, ...], location: str = "it") -> Path:
    """The file that the last of a chain of files includes, by a name that may be from Windows.

    Solvers start from the first file's folder, and some writers from that of the last.
    """
    for folder in (chain[0].parent, chain[-1].parent):
        path = in_any_letter_case(folder / name.replace("\\", "/"))
        if path.is_file() and len(chain) <= _DEEPEST_INCLUDE + 1:
            return path
    raise Unreadable(f"{location} includes {name}, which cannot be read. Add it")
