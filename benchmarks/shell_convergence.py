"""The table of docs/shells.md: the tests' standard problems on finer and finer cells."""

import sys
from functools import partial

from examples import HERE

PLATES = {"one way": 4, "both ways": 2, "shear": 9.33, "clamped": 10.07}
CELLS = (4, 8, 16, 32)


def shell_convergence(folder):
    sys.path.append(str(HERE.parent / "tests"))
    import shell_benchmarks as standard

    def plate(name, folder, kind, cells):
        return standard.plate_coefficient(folder, name, kind, cells) / PLATES[name]

    problems = {f"Square plate, {name}": partial(plate, name) for name in PLATES} | {
        "Scordelis-Lo roof": standard.roof,
        "Pinched cylinder": standard.pinched_cylinder,
        "Cylinder in compression": standard.buckled_cylinder,
    }
    yield "Cells along an edge", *CELLS
    for title, ratio in problems.items():
        errors = ([ratio(folder, kind, n) - 1 for kind in ("S4", "S3")] for n in CELLS)
        yield title, *(f"{quads:+.1%} ({triangles:+.1%})" for quads, triangles in errors)


TABLES = [shell_convergence]
