"""A small case for each method. As a script, it runs each in two parts, into the folder named."""

import sys
from pathlib import Path

from cases import NO_PART, bar, cantilever, column, run

ITERATIONS = 10


def cases(iterations):
    stiff = {"objective": "compliance", "max_volume": 0.5, "iterations": iterations}
    light = {"objective": "volume", "min_load_factor": 3, "iterations": iterations}
    (tip,) = column()["load"]
    loads = [tip | {"case": "a"}, tip | {"case": "b", "force": [0, 3e-4]}]
    loads += [{"gravity": [-1e-4, 0], "preload": True}]
    heavy = column()["material"] | {"density": 1}
    beam = bar([2, 0.6, 1], [20, 4, 8], buckling={"modes": 0})
    return {
        "beso": cantilever(
            (48, 12), 0.3, nonlinear={}, part=NO_PART, optimize=stiff | {"method": "beso"}
        ),
        "nonlinear": cantilever((32, 8), 0.02, nonlinear={}, part=NO_PART, optimize=stiff),
        "level-set": column((46, 23), part=NO_PART, optimize=light | {"method": "level-set"}),
        "level-set-3d": beam | {"optimize": stiff | {"method": "level-set", "holes": [3, 0, 1]}},
        "engineered": column(
            load=loads,
            material=heavy,
            part=NO_PART,
            optimize=light | {"max_stress": 0.03, "min_size": 0.2},
        ),
    }


if __name__ == "__main__":
    for iterations in (4, ITERATIONS):
        for name, tables in cases(iterations).items():
            run(tables, Path(sys.argv[1], name), resume=True)
