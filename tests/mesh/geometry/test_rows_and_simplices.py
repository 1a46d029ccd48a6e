"""Operations on rows of nodes. Expected values come from plain Python, or from geometry."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bucklex.mesh.geometry.arrays import positions
from bucklex.mesh.geometry.grid import Frame
from bucklex.mesh.geometry.simplices import signed_volumes, split

pytestmark = pytest.mark.quick

NUMBERS = st.lists(st.integers(-3, 9), max_size=8)
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)


@given(NUMBERS, NUMBERS)
def test_positions_are_those_that_a_list_finds(values, among):
    found = positions(np.array(values, dtype=int), np.array(among, dtype=int))
    assert found.tolist() == [among.index(value) if value in among else -1 for value in values]


@pytest.mark.parametrize(
    ("kind", "corners", "volume"),
    [
        ("hexahedron", range(8), 1),
        ("wedge", [0, 1, 2, 4, 5, 6], 1 / 2),
        ("pyramid", range(5), 1 / 3),
    ],
)
def test_the_simplices_of_an_element_fill_it(kind, corners, volume):
    simplices, _ = split(kind, np.array([corners]))
    assert np.abs(signed_volumes(CUBE, simplices)).sum() == pytest.approx(volume)


def test_a_coarser_frame_covers_the_finer_one():
    coarse = Frame.of(np.zeros(3), np.ones(3), np.array([7, 6, 2])).coarsened(3)
    assert coarse.grid == ((9, 6, 2), (3, 2, 1))
