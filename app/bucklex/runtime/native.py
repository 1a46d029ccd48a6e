"""Compiles the package's C files for the CPU at hand, once, into the cache."""

import hashlib
import os
import subprocess
from pathlib import Path

from bucklex.runtime.cache import cache_folder, is_whole_library


def built_library(source: Path, *arguments: str) -> Path:
    """Builds the library unless it is cached. Raises OSError or CalledProcessError."""
    key = hashlib.sha256(source.read_bytes() + os.fsencode(" ".join(arguments))).hexdigest()[:16]
    library = cache_folder() / f"{source.stem}-{key}.so"
    if not is_whole_library(library):
        # Several processes may build the same one at once.
        partial = library.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
        command = [*os.environ.get("CC", "gcc").split(), "-O3", "-shared", "-fPIC", str(source)]
        subprocess.run([*command, *arguments, "-o", str(partial)], check=True, capture_output=True)
        partial.replace(library)
    return library
