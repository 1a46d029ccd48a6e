"""What a `where` selects, and how ranks number it. Expected values are counted on small grids."""

import numpy as np
import pytest

from bucklex.case.tables.where import Selector
from bucklex.mesh.distribution import Numbering
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.quadratic import node_points
from bucklex.mesh.rigid import rigid_motions
from bucklex.mesh.selection.where import Selection
from bucklex.mesh.voxels import box_mesh
from bucklex.runtime.parallel import WORLD, from_root, kept_on_root

pytestmark = pytest.mark.quick


def test_a_support_around_a_corner_does_not_hold_the_edge_that_cuts_across_it():
    mesh = box_mesh(Grid((2.0, 2.0), (2, 2))).as_simplices()
    selection = Selection(mesh, (Selector(x=0), Selector(y=2)), "support")
    between, held = (
        np.unique(node_points(mesh)[nodes], axis=0)
        for nodes in (selection.cell_nodes(2), selection.held_cell_nodes(2))
    )
    assert len(held) == 9 and ((held[:, 0] == 0) | (held[:, 1] == 2)).all()
    assert len(between) == 10 and [0.5, 1.5] in between.tolist()


def test_a_shells_nodes_turn_with_its_rigid_rotations():
    points = np.random.default_rng(0).random((4, 3))
    motions = rigid_motions(points, components=6)
    moves, turns = motions[:, :3, 3:], motions[:, 3:, 3:]
    assert moves == pytest.approx(np.cross(turns, points[:, :, None], axis=1))
    assert not motions[:, 3:, :3].any()


@pytest.mark.parallel
def test_rows_go_to_the_ranks_in_the_order_of_their_keys_and_come_back():
    keys = np.arange(7)[::-1][WORLD.rank :: WORLD.size]
    numbering = Numbering(10 * keys)
    owned = numbering.scatter(kept_on_root(lambda: np.arange(7) ** 2))
    whole = numbering.gather(owned)
    assert (owned == keys**2).all()
    assert from_root(whole.tolist) == [n**2 for n in range(7)]
