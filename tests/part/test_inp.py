"""The cards of a deck, judged by equilibrium and by the case. test_calculix.py solves decks."""

import re

import numpy as np
import pytest

import bucklex
from bucklex.model.build import stored_layout
from bucklex.model.derived import as_simplices
from bucklex.part.export.inp import Deck
from bucklex.part.export.inp_ultimate import ultimate_deck
from bucklex.part.export.nodes import FittedModel
from bucklex.part.ultimate.meshes import specimen_of
from cases import bar

pytestmark = pytest.mark.quick

WALL = {"where": {"x": 0}}
STEEL = {"young": 210e3, "poisson": 0.3, "expansion": 1e-5, "density": 2, "yield_stress": 300}


def fitted(dimension=2, quadratic=True, **tables):
    """A block of 4 x 2 x 1, without any *BUCKLE step."""
    tables = {"material": STEEL, "buckling": {"modes": 0}} | tables
    case = bucklex.Case(**bar([4, 2, 1][:dimension], [4, 2, 1][:dimension], **tables))
    return FittedModel(case, as_simplices(stored_layout(case))[0], quadratic)


def text_of(model, folder):
    Deck(model).write(path := folder / "part.inp")
    return path.read_text()


def cards(text, keyword):
    """The rows of numbers under each card of that keyword."""
    blocks = re.findall(rf"^\*{keyword}\b.*\n([^*]*)", text, re.M)
    return [np.loadtxt(block.splitlines(), delimiter=",", ndmin=2) for block in blocks]


def totals(rows, dimension):
    return [rows[rows[:, 1] == axis + 1, 2].sum() for axis in range(dimension)]


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_an_inp_carries_the_total_load(tmp_path, dimension, quadratic):
    force = [3.0, -1.0, 2.0][:dimension]
    loads = [
        {"where": {"x": 4}, "force": force},
        {"where": {"y": 2}, "pressure": 0.5},
        {"where": dict(zip("xyz", [4, 0, 0][:dimension], strict=False)), "force": force},
    ]
    (rows,) = cards(text_of(fitted(dimension, quadratic, load=loads), tmp_path), "CLOAD")
    assert totals(rows, dimension) == pytest.approx([6, -2 - 0.5 * 4, 4][:dimension])


def test_a_weight_is_gravity_unless_it_is_mirrored(tmp_path):
    load = [{"gravity": [-3, 0]}]
    assert "load_1, GRAV, 3.0" in text_of(fitted(load=load), tmp_path)
    mirror = {"where": {"y": 0}, "symmetry": True}
    text = text_of(fitted(load=load, support=[WALL, mirror]), tmp_path)
    assert "GRAV" not in text
    assert totals(cards(text, "CLOAD")[0], 2) == pytest.approx([-3 * 2 * 16, 0])


def test_a_support_moves_in_its_load_case_only(tmp_path):
    moved = {"where": {"x": 4}, "displacement": [0.1, 0], "case": "a"}
    load = [{"where": {"y": 2}, "force": [0, 1], "case": "b"}]
    steps = text_of(fitted(load=load, support=[WALL, moved]), tmp_path).split("** Loads: ")[1:]
    found = {step[:3]: cards(step, "BOUNDARY")[0][:, 3].tolist() for step in steps}
    assert found == {"'a'": [0.1] * 5, "'b'": [0] * 5}


def test_heating_other_cells_in_each_load_case_is_refused():
    halves = {"a": [0, 2], "b": [2, 4]}
    loads = [{"temperature": 9, "case": name, "where": {"x": x}} for name, x in halves.items()]
    with pytest.raises(bucklex.InputError, match="cannot heat other cells"):
        Deck(fitted(load=loads))


def test_the_deck_of_a_path_thins_a_sheet_and_its_forces_alike():
    """Its stress is the load factor times F / (h t), and users' text stays in its comments."""
    name = "a\n*INCLUDE"
    load = [{"where": {"x": 4}, "force": [-6, 0], "case": name}]
    model = fitted(load=load, title="é\n*INCLUDE", material=STEEL | {"thickness": 5})
    specimen = specimen_of(model.case, model.layout, np.ones(len(model.cells)))
    text = ultimate_deck(model.case, specimen, 0 * specimen.points, name, 7, peaks=False)
    ((thickness,),) = cards(text, "SOLID SECTION")[0]
    assert thickness < 0.03 and "*PLASTIC" in text
    assert totals(cards(text, "CLOAD")[0], 2)[0] / thickness == pytest.approx(7 * -6 / 5)
    assert text.isascii() and "\n*INCLUDE" not in text
