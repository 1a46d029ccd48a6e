"""What docs/architecture.md promises to those who carry the code on."""

import re

import numpy as np
import pytest

import bucklex
from bucklex.analysis.solution import ModeRequest
from bucklex.case.tables.stage import KEYS_OF_METHOD
from bucklex.responses.registry import BUILT_IN
from bucklex.responses.response import Response
from bucklex.responses.results.limits import judge
from bucklex.runtime.parallel import global_sum
from cases import NO_PART, ROOT, bar, column, discretized, run, solved


class Overhang(Response):
    """The material in the last quarter of the column."""

    def value(self, solution):
        return global_sum(self.gradient(solution) * solution.nominal_density)

    def gradient(self, solution):
        model = solution.model
        return model.volume_fractions * model.cell_values(
            lambda: model.layout.mesh.midpoints[:, 0] > 1.5
        )


@pytest.mark.parallel
def test_a_new_response_needs_one_registration(folder, monkeypatch):
    monkeypatch.setitem(BUILT_IN, "overhang", Overhang())
    stage = {"objective": "compliance", "max_volume": 0.6, "at_most": {"overhang": 0.04}}
    tables = column((20, 11), part=NO_PART, optimize=stage | {"iterations": 25})
    result = run(tables, folder)
    overhang = result.density[15:].sum() / 220
    assert result.summary["responses"] == pytest.approx({"overhang": overhang})
    assert overhang == pytest.approx(0.04, rel=0.05)
    with bucklex.Problem(bucklex.Case(**tables)) as problem:
        assert problem.solve(1).gradient("overhang").sum() == pytest.approx(0.25)


def test_the_loop_names_no_response_and_no_method():
    """`density` is also the name of the array that every method gives."""
    loop = (ROOT / "app/bucklex/optimize/loop.py").read_text().lower()
    names = [*BUILT_IN, *KEYS_OF_METHOD.keys() - {"density"}, "densitymethod", "min_size", "eroded"]
    assert re.findall("|".join(names).replace("-", "."), loop) == []


def test_a_load_factor_that_was_not_computed_misses_its_limit_and_an_infinite_one_meets_it():
    stage = {"objective": "volume", "min_load_factor": 2}
    tie = bar([4, 1], [8, 3], 1.0, material={"young": 1, "poisson": 0}, optimize=stage)
    with discretized(tie) as discretization:
        stage = discretization.model.case.optimize[0]
        verdicts = [
            judge(stage.limits, solved(discretization, 1, modes=ModeRequest(count)), 1)
            for count in (0, 2)
        ]
    assert [(verdict.value, verdict.met) for (verdict,) in verdicts] == [
        (None, False),
        (None, True),
    ]


def test_a_solution_keeps_its_own_arrays_and_they_cannot_be_changed():
    with discretized(column((6, 3))) as discretization:
        solution = solved(discretization, density := np.full(18, 0.5))
    density[:] = 1
    assert (solution.design.density == 0.5).all()
    for array in (solution.design.density, solution.load_cases[0].displacement):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
