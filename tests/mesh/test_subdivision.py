"""Subdivided meshes. Expected counts and volumes are those of the grids that they cover."""

import numpy as np
import pytest

import bucklex
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.geometry.shapes import QUADRILATERAL
from bucklex.mesh.mesh import Mesh, simplex_mesh
from bucklex.mesh.refinement import subdivided
from bucklex.mesh.selection.where import Selection
from bucklex.mesh.voxels import box_mesh
from cases import bar


@pytest.mark.parametrize("times", [1, 2, 3])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("cells", [(3, 2), (3, 2, 2)])
def test_a_subdivided_mesh_conforms_and_inherits_its_selections(cells, simplices, times):
    mesh = box_mesh(Grid(tuple(map(float, cells)), cells))
    mesh = simplex_mesh(mesh.points, mesh.simplices()[0]) if simplices else mesh
    where = bucklex.Case(**bar(list(map(float, cells)), list(cells))).load[0].where
    facets = Selection(mesh, where, "").load_area()[0]
    finer, parents, weights = subdivided(mesh, times).inherit_from(mesh)
    assert len(finer.points) == np.prod(times * np.array(cells) + 1)
    np.testing.assert_allclose(np.bincount(parents, finer.volumes), mesh.volumes)
    np.testing.assert_allclose(weights @ mesh.points, finer.points, atol=1e-12)
    more = times ** (len(cells) - 1)
    assert len(finer.boundary.cells) == more * len(mesh.boundary.cells)
    inherited = Selection(finer, where, "").load_area()[0]
    assert inherited.sum() == more * facets.sum()
    assert (finer.points[finer.boundary.nodes[inherited], 0] == 3).all()


def test_a_quadrilateral_with_a_reflex_corner_is_split_through_it():
    points = np.array([[0, 0], [1, 0.1], [1, 1], [2, 0]])
    for order in ([0, 1, 2, 3], [1, 3, 0, 2]):
        assert Mesh(QUADRILATERAL, points, np.array([order])).volumes == pytest.approx([0.9])
    overlapping = simplex_mesh(points, np.array([[0, 3, 2], [0, 1, 3]]))
    assert subdivided(overlapping, 2).mesh.volumes.sum() == pytest.approx(0.9)
