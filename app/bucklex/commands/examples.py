"""`bucklex examples`: the cases and the notebook that come with the package."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path

from bucklex.case.messages import suggestion
from bucklex.errors import InputError


def _folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "_bundled" / "examples"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / "examples"


def example_titles() -> dict[str, str]:
    paths = sorted(_folder().glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: tomllib.loads(path.read_text("utf-8"))["title"] for path in paths}


def notebook_titles() -> dict[str, str]:
    paths = sorted(_folder().glob("*.ipynb"))
    return {path.stem: json.loads(path.read_text("utf-8"))["metadata"]["title"] for path in paths}


def _files_of(case: Path) -> Iterator[tuple[str, str]]:
    """The name and text of each file that an example needs. Its extension has its name."""
    text = case.read_text("utf-8")
    yield case.name, text.replace("../meshes/", "")
    if case.suffix != ".toml":
        return
    tables = tomllib.loads(text)
    if mesh := tables["mesh"].get("file"):
        yield Path(mesh).name, (case.parent / mesh).read_text("utf-8")
    if cell := tables["material"].get("cell"):
        yield from _files_of(case.parent / cell)
    if (code := case.with_suffix(".py")).exists():
        yield code.name, code.read_text("utf-8")


def copy_example(name: str, destination: Path) -> list[Path]:
    """Copies the case, and the files that it needs. A file that differs is never replaced."""
    notebooks = notebook_titles()
    names = [*example_titles(), *notebooks]
    stem = name.lower().removesuffix(".toml").removesuffix(".ipynb").replace("_", "-")
    if stem not in names:
        raise InputError(f"there is no example {name!r}. {suggestion(stem, names)}")
    source = _folder() / f"{stem}.{'ipynb' if stem in notebooks else 'toml'}"
    files = {destination / name: text for name, text in _files_of(source)}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content.encode():
                raise InputError(f"{path} exists, and differs from the example. Move it first.")
        for path, content in files.items():
            path.write_bytes(content.encode())
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}.") from None
    return list(files)
