"""Compiles our own C files for the CPU at hand, once, into the cache."""

import hashlib
import os
import subprocess
from pathlib import Path

from bucklex.runtime.cache import cache_folder, is_whole_library


def built_library(source: Path, *arguments: str) -> Path:
    """Raises OSError or CalledProcessError. Several processes may build the same one at once."""
    key = hashlib.sha256(source.read_bytes() + os.fsencode(" ".join(arguments))).hexdigest()[:16]
    library = cache_folder() / f"{source.stem}-{key}.so"
    if not is_whole_library(library):
        partial = library.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
        command = [*os.environ.get("CC", "gcc").split(), "-O3", "-shared", "-fPIC", str(source)]
        subprocess.run([*command, *arguments, "-o", str(partial)], check=True, capture_output=True)
        partial.replace(library)
    return library
