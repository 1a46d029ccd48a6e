"""Taylor tests of the gradients by a part's shape."""

import numpy as np
import pytest

from bucklex.analysis.solution import ModeRequest
from bucklex.optimize.taylor import taylor_order
from bucklex.part.build import build_part
from bucklex.part.shape.goals import AGGREGATION, counted_stress, responses_of_part, solved_shape
from bucklex.part.shape.morph import Morph
from bucklex.part.shape.room import Room
from bucklex.responses.response import Evaluation
from bucklex.runtime.parallel import IS_ROOT, from_root, kept_on_root
from cases import bar, model_of

pytestmark = pytest.mark.parallel

METAL = {"young": 100.0, "poisson": 0.3, "density": 2.0, "yield_stress": 1.0}
STAGE = {"objective": "buckling", "max_volume": 0.9, "max_displacement": {"tip": 1}}
USUAL = ("mass", "compliance", "stress", "buckling", "ultimate_estimate")


def plate(size, cells, material=(), **tables):
    load = [{"where": {"x": 4}, "force": [-0.1, 0.02, 0.01][: len(size)]}]
    usual = {"load": load, "probe": {"name": "tip", "where": {"x": 4}}, "optimize": STAGE}
    return bar(size, cells, material=METAL | dict(material), **usual | tables)


SECOND_METAL = {"where": {"x": [2, 4]}, "young": 300.0}
WEIGHT_AND_PRELOAD = [
    {"gravity": [0, -0.01]},
    {"where": {"x": 4}, "force": [-0.05, 0], "preload": True},
]
CASES = {
    "2D": (plate([4, 2], [12, 6]), (*USUAL, "volume", "frequency", "displacement.tip")),
    "two materials": (plate([4, 2], [12, 6], region=SECOND_METAL), ("stress", "buckling")),
    "weight and preload": (plate([4, 2], [12, 6], load=WEIGHT_AND_PRELOAD), USUAL[1:4]),
    "a sheet that folds": (plate([4, 2], [12, 6], {"thickness": 0.1}), ("buckling",)),
    "3D": (plate([4, 2, 1], [6, 4, 2], part={"cell_size": 1.2}), USUAL[:4]),
}


@pytest.mark.parametrize("name", [*list(CASES)[:-1], pytest.param("3D", marks=pytest.mark.long)])
def test_second_order(name):
    """The design has a notch at its support, whose foot slides, and a hole."""
    tables, names = CASES[name]
    design = model_of(tables)

    def built():
        x, y = design.layout.mesh.midpoints.T[:2]
        is_void = (np.hypot(x - 2.3, y - 0.9) < 0.5) | (np.hypot(x, y - 2) < 0.7)
        return build_part(design.case, design.layout, 1.0 - is_void, None)

    part = kept_on_root(built)
    morph = kept_on_root(lambda: Morph(part.value, Room(design)))
    counted = kept_on_root(lambda: counted_stress(design, part.value, part.value))
    modes = ModeRequest(4, folds=bool(design.case.buckling.out_of_plane))
    direction, solved = np.cos(np.arange(len(morph.value.nodes) if IS_ROOT else 0)) + 1, {}

    def evaluations(x):
        points = kept_on_root(lambda: part.value.mesh.points + morph.value.moves(x))
        moved = kept_on_root(lambda: part.value.moved_to(points.value))
        with solved_shape(design, moved, modes) as solution:
            responses = responses_of_part(solution.model, part, counted)
            for each in names:
                value, gradient = responses[each](solution, AGGREGATION)
                by_point = solution.model.by_point(gradient)
                by_offset = morph.value.pull_back(by_point.value) if IS_ROOT else x
                yield each, Evaluation(value, by_offset)

    def function(x):
        if (key := from_root(x.tobytes)) not in solved:
            solved[key] = dict(evaluations(x))
        return solved[key]

    for each in names:
        order = taylor_order(lambda x, each=each: function(x)[each], 0 * direction, direction)
        assert order == pytest.approx(2, abs=0.1), each


def test_a_moved_part_is_divided_as_before_so_that_its_vectors_start_the_next_solve():
    design = model_of(CASES["2D"][0])
    solid = np.ones(design.cells.count)
    part = kept_on_root(lambda: build_part(design.case, design.layout, solid, None))
    taller = kept_on_root(lambda: part.value.moved_to(part.value.mesh.points * [1, 3]))
    with solved_shape(design, part, ModeRequest(0)) as first:
        nodes = first.model.nodes.indices
    with solved_shape(design, taller, ModeRequest(0), first.warm_start()) as second:
        assert np.array_equal(second.model.nodes.indices, nodes)
