"""Times real iterations of the column from a mid-run design. `speed.py` starts it.

    python timed_run.py FOLDER CELLS_ALONG SOLVER WARM_UP TIMED COMPARED

It writes FOLDER/report.json, and FOLDER/problem.npz for the baseline.
"""

import json
import resource
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import ndimage

import bucklex
from bucklex.analysis.solution import solve
from bucklex.discretization.density import Penalties
from bucklex.discretization.discretize import discretize
from bucklex.optimize.loop import Optimization
from bucklex.responses.load_factor import LoadFactor
from bucklex.runtime.parallel import IS_ROOT, WORLD, global_sum

HERE = Path(__file__).parent


def mid_run_case(folder, along, solver, iterations):
    saved = np.load(HERE / "column-mid-run.npz")
    if IS_ROOT:
        variables = saved["variables"] / 255
        np.save(folder / "start.npy", ndimage.zoom(variables, along / len(variables), order=1))
    WORLD.barrier()
    stage = {"objective": "buckling", "max_volume": 0.25, "max_compliance_ratio": 2.5}
    stage |= {"filter_radius": 0.01667, "iterations": iterations, "tolerance": 0}
    stage |= {key: float(saved[key]) for key in ("beta", "ks")}
    changes = {"mesh.cells": [along, along // 2], "design.initial": str(folder / "start.npy")}
    changes |= {"optimize": stage, "buckling.max_modes": 12, "buckling.solver": solver}
    changes |= {"mesh.element": "linear", "buckling.modes": 12}
    changes["solver.skip_void"] = solver == "auto"  # The eigensolvers are compared on all cells.
    return bucklex.load_case(HERE.parent / "examples/column.toml", changes)


class Enough(bucklex.BucklexError):
    """Ends the run before its final analysis, which is not what is timed."""


def record(case, folder, iterations):
    """Each iteration's start time and phases, and the design, factor and gradient that it had."""
    marks, designs = [], []
    iterate, respond = Optimization.iterate, LoadFactor.__call__

    def marked(self):
        marks.append((time.perf_counter(), self._clock.report()))
        if len(marks) > iterations:
            raise Enough
        designs.append({"variables": vars(self._method).get("_variables"), "model": self._model})
        row = iterate(self)
        designs[-1] |= {"density": self.density, "factors": row["load_factors"]}
        return row

    def watched(self, solution, aggregation):
        response = respond(self, solution, aggregation)
        designs[-1] |= {"aggregation": aggregation, "gradient": response.gradient}
        return response

    Optimization.iterate, LoadFactor.__call__ = marked, watched
    with suppress(Enough):
        bucklex.run(case, folder / "run", quiet=True)
    Optimization.iterate, LoadFactor.__call__ = iterate, respond
    return marks, designs


def errors(designs):
    """The worst errors of the lowest factor and of the gradient, against tight shift-invert."""
    discretization, worst = discretize(designs[0]["model"]), np.zeros(2)
    for design in designs:
        solution = solve(discretization, design["density"], Penalties(3, 3))
        modes, exact = solution.modes, LoadFactor()(solution, design["aggregation"]).gradient
        found, exact = (g[design["model"].designable] for g in (design["gradient"], exact))
        gap = np.sqrt(global_sum((found - exact) ** 2) / global_sum(exact**2))
        worst = np.maximum(worst, [abs(design["factors"][0] / modes.factors[0] - 1), gap])
    discretization.close()
    return worst.tolist()


def save_problem(path, designs):
    model = designs[0]["model"]
    stage, cells = model.case.optimize[0], model.grid.cells
    load = np.zeros_like(model.layout.mesh.points)
    facets = model.layout.mesh.boundary.nodes[model.layout.loads[0].facets]
    np.add.at(load, facets, np.divide(model.case.load[0].force, facets.size))
    np.savez(
        path,
        size=model.grid.size,
        solid=model.layout.solid.reshape(cells),
        young=model.layout.sections.young,
        fixed=model.layout.fixed,
        load=load,
        variables=[model.cells.gather(design["variables"]).reshape(cells) for design in designs],
        betas=[stage.beta.start] * len(designs),
        radius=stage.filter_radius,
        ks=stage.ks.start,
        max_volume=stage.max_volume,
        modes=model.case.buckling.modes,
    )


def main(folder, along, solver, warm_up, timed, compared):
    case = mid_run_case(folder, along, solver, warm_up + timed + 1)
    marks, designs = record(case, folder, warm_up + timed)
    (began, before), (ended, after) = marks[warm_up], marks[-1]
    report = {
        "seconds": (ended - began) / timed,
        "phases": {name: (after[name] - before.get(name, 0)) / timed for name in after},
        "peak_bytes": WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
        "factors": [design["factors"] for design in designs[warm_up:]],
    }
    if compared:
        save_problem(folder / "problem.npz", designs[warm_up:][:compared])
        report["errors"] = errors(designs[warm_up:][:compared])
    if IS_ROOT:
        (folder / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3], *map(int, sys.argv[4:]))
