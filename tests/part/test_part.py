"""The part's surface and mesh. Expected values are those of the shapes that densities sample."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bucklex
from bucklex.mesh.geometry.arrays import row_positions
from bucklex.mesh.geometry.grid import Frame, Grid
from bucklex.mesh.geometry.simplices import area_vectors, roundness, signed_volumes
from bucklex.mesh.mesh import simplex_mesh
from bucklex.mesh.refinement import submesh
from bucklex.mesh.size import MemoryBudget
from bucklex.mesh.voxels import box_mesh, voxel_mesh
from bucklex.model.build import build_mesh
from bucklex.model.conditions.apply import lay_out
from bucklex.model.derived import on_part
from bucklex.model.resolve import resolve_on
from bucklex.part import build as solid
from bucklex.part.export.surfaces import write_stl
from bucklex.part.meshing import remesh
from bucklex.part.meshing.features import Features
from bucklex.part.meshing.remesh import pinched_nodes, pinches, unpinched
from bucklex.part.meshing.slivers import without_slivers
from bucklex.part.rules import judge_rules
from bucklex.part.surface.cut import cut
from bucklex.responses.results.records import PartMetrics
from bucklex.runtime.child import ChildFailed
from calculix import closed_volume
from cases import ROOT, bar, model_of
from meshes import grid_file


def part_of(tables, density, optimized=True):
    """`density` is a function of the coordinates. Also returns the case, layout and volume."""
    case = bucklex.Case(**tables)
    mesh = build_mesh(case, MemoryBudget(np.inf, 1, False, 0))
    layout = lay_out(case := resolve_on(case, mesh), mesh)
    values = np.where(layout.solid | layout.void, layout.solid, 1.0 * density(*mesh.midpoints.T))
    volume = mesh.volumes @ values
    fraction = volume / mesh.volumes.sum() if optimized else None
    return solid.build_part(case, layout, values, fraction), case, layout, volume


def unit_box(*cells, **tables):
    return bar(list(map(float, cells)), list(cells), **tables)


def fail(*arguments, seconds):
    raise ChildFailed("it ended with status -11")


@pytest.mark.long
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([(9, 7), (5, 4, 4)]), st.booleans(), st.booleans())
def test_any_density_gives_one_closed_manifold_of_its_volume(
    tmp_path_factory, seed, cells, black_and_white, mesher_fails
):
    def noise(x, *_):
        values = np.random.default_rng(seed).random(len(x))
        return values.round() if black_and_white else values

    with pytest.MonkeyPatch.context() as patch:
        if mesher_fails:
            patch.setattr(solid, "in_child", fail)
        part, _, _, volume = part_of(unit_box(*cells), noise)
    assert signed_volumes(part.mesh.points, part.mesh.cells).min() > 0 and part.bodies == 1
    assert any("Mmg failed" in note for note in part.notes) == mesher_fails
    write_stl(path := tmp_path_factory.mktemp("stl") / "part.stl", part.mesh, 1.0)
    assert closed_volume(path) == pytest.approx(volume, rel=2e-3)
    assert ((part.mesh.points >= -1e-12) & (part.mesh.points <= np.add(cells, 1e-12))).all()


@pytest.mark.parametrize("slope", [0, 0.3, 1])
@pytest.mark.parametrize("grey", [1, 0.6])
def test_a_brace_of_one_cell_survives_at_its_thickness(slope, grey):
    """Between two posts. At 45 degrees its cells touch only at corners."""

    def braced(x, y):
        return np.maximum((x < 4) | (x > 20), grey * (np.floor(3 + slope * (x - 4)) == y - 0.5))

    mesh = part_of(unit_box(24, 24), braced, optimized=False)[0].mesh
    assert mesh.points[:, 0].max() == 24  # The far post is held by the brace alone.
    x, y = mesh.midpoints.T
    middle = np.abs(x - 12) < 5
    # A grey one is thickened, but stays under a cell.
    assert (
        0.85 * grey < mesh.volumes[middle].sum() / 10 < max(1.15 * grey, 0.8 * np.hypot(1, slope))
    )
    assert np.abs(y - 3 - slope * (x - 4))[middle].max() < 1.1


@pytest.mark.long
@pytest.mark.parametrize("simplices", [False, True])
def test_a_slanted_strut_in_3d_is_round_and_has_its_section(tmp_path, simplices):
    axis = np.array([16, 3, 2]) / np.linalg.norm([16, 3, 2])

    def radius(*points):
        return np.linalg.norm(np.cross(np.transpose(points) - [0, 2.5, 3], axis), axis=1)

    tables = unit_box(16, 8, 8)
    if simplices:
        tables["mesh"] = {"file": grid_file(tmp_path / "m.msh", [16, 8, 8], [16, 8, 8], True)}
    part = part_of(tables, lambda *x: 1.0 * (radius(*x) < 1.5), optimized=False)[0]
    radii = radius(*part.mesh.points[part.mesh.boundary.nodes[part.free]].mean(axis=1).T)
    assert radii.mean() == pytest.approx(1.5, rel=0.04) and radii.std() < 0.16


@pytest.mark.parametrize("dimension", [2, 3])
def test_regions_are_as_stated_and_not_as_their_cells_are(dimension):
    """A round hole through a kept pad, and a slot whose faces lie inside cells."""
    centre = [11.2, 4.9, 0][:dimension]
    regions = [
        {"where": {"x": [8, 16], "y": [1, 9]}, "keep": "solid"},
        {"where": {"center": centre, "radius": 2.3}, "keep": "void"},
        {"where": {"x": [2.3, 5.6], "y": [3.4, 6.2]}, "keep": "void"},
    ]
    mesh = part_of(
        unit_box(*(16, 10, 4)[:dimension], region=regions), lambda x, *_: 1 + 0 * x, False
    )[0].mesh
    radii = np.linalg.norm(mesh.points[mesh.boundary.nodes].mean(axis=1) - centre, axis=1)
    assert radii.min() > 2.3 - 0.08
    for corner in [(2.3, 3.4), (5.6, 6.2)]:
        assert np.linalg.norm(mesh.points[:, :2] - corner, axis=1).min() < 1e-9
    hole = np.pi * 2.3**2 if dimension == 2 else 2 / 3 * np.pi * 2.3**3
    exact = (160 - 3.3 * 2.8) * (1, 4)[dimension - 2] - hole
    assert mesh.volumes.sum() == pytest.approx(exact, abs=0.02 * hole)


@pytest.mark.long
def test_a_bore_keeps_its_facets_and_a_loose_collar_is_joined():
    tables = bar([1, 1, 1], [1, 1, 1], load=[{"where": "surface 8", "force": [0, 0, -1]}])
    tables["mesh"] = {"file": ROOT / "meshes/lug.step", "cell_size": 9}
    part, _, layout, _ = part_of(tables, lambda x, y, z: 1.0 * ((x < 70) & (z > 45)))
    assert part.bodies == 1 and "joined by struts" in part.notes[0]
    areas = [
        np.linalg.norm(
            area_vectors(on.mesh.points, on.mesh.boundary.nodes[on.loads[0].facets]), axis=1
        ).sum()
        for on in (layout, on_part(layout, part.mesh))
    ]
    assert areas[1] == pytest.approx(areas[0], rel=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_points_lines_and_patches_stay_where_they_are(dimension):
    def at(*point):
        return dict(zip("xyz", point[:dimension], strict=False))

    supports = [{"where": at(0, 0, 0)}, {"where": {"x": 3, "y": 0}}, {"where": {"x": 7}}]
    tables = unit_box(*(12, 6, 4)[:dimension], support=supports)
    tables |= {"load": [{"where": at(12, [1, 4], [1, 3]), "force": [1, 0, 0][:dimension]}]}
    tables |= {"region": [{"where": {"x": [0, 5]}, "young": 2}]}
    part, _, layout, _ = part_of(tables, lambda x, y, *_: 1.0 * (y < 4))
    applied, points = on_part(layout, part.mesh), part.mesh.points
    point, line, plane = (points[support.nodes] for support in applied.supports)
    assert point.tolist() == [[0] * dimension]
    np.testing.assert_allclose(line[:, :2] - [3, 0], 0, atol=1e-9)
    assert np.ptp(line[:, -1]) == (0, 4)[dimension - 2]
    assert np.abs(plane[:, 0] - 7).max() < 1e-9 and np.ptp(plane[:, 1]) == pytest.approx(4, abs=0.2)
    loaded = area_vectors(points, part.mesh.outward_facets()[applied.loads[0].facets]).sum(axis=0)
    assert loaded == pytest.approx([(3, 6)[dimension - 2], 0, 0][:dimension], abs=2e-3)
    assert (applied.sections.young == np.where(part.mesh.midpoints[:, 0] < 5, 2, 1)).all()


@pytest.mark.quick
def test_a_design_that_touches_no_support_is_joined_to_one():
    part = part_of(unit_box(20, 8), lambda x, y: (x > 5) & (np.abs(y - 4) < 2))[0]
    assert part.bodies == 1 and part.mesh.points[:, 0].min() == 0


def test_a_mesh_that_touches_itself_is_made_again_and_never_taken(monkeypatch):
    """Two tetrahedra with one edge in common have four boundary facets at that edge."""
    sound, pinched = (
        remesh.Labelled(None, np.array([[0, 1, 2, 3], other]), None, None, None)
        for other in ([0, 1, 2, 4], [0, 1, 4, 5])
    )
    assert (pinches(sound.cells), pinches(pinched.cells)) == (0, 1)
    monkeypatch.setattr(remesh, "_LEAST_PINCHES", 0)
    monkeypatch.setattr(remesh, "_remeshed", lambda *given: pinched if given[-1].swaps else sound)
    assert remesh.remesh(sound, None, 1) is sound
    assert remesh.remesh(pinched, None, 1) is pinched  # The domain itself may be so.
    monkeypatch.setattr(remesh, "_remeshed", lambda *_: pinched)
    with pytest.raises(RuntimeError, match="touches itself"):
        remesh.remesh(sound, None, 1)


def test_mmg_goes_on_from_where_it_gave_up(monkeypatch):
    """This Mmg fails the first time that it is called on any mesh."""
    import mmgpy

    class GivingUp(mmgpy.MmgMesh2D):
        def remesh(self, **options):
            super().remesh(**options)
            if not vars(self).get("has_failed"):
                self.has_failed = True
                raise RuntimeError("Remeshing failed")

    monkeypatch.setattr(mmgpy, "MmgMesh2D", GivingUp)
    mesh = box_mesh(Grid((2.0, 1.0), (2, 1))).as_simplices()
    features = Features(mesh, np.zeros(len(mesh.boundary.nodes), bool), np.zeros(4, bool))
    new = remesh.remesh(features.labelled, features.constraints, 0.25)
    assert len(new.cells) > 40 and signed_volumes(new.points, new.cells).sum() == pytest.approx(2)


def test_two_tetrahedra_that_share_only_a_corner_are_pinched_there():
    assert pinched_nodes(np.array([[0, 1, 2, 3], [3, 4, 5, 6]])) == 1
    assert pinched_nodes(np.array([[0, 1, 2, 3], [1, 2, 3, 4]])) == 0


@pytest.mark.quick
def test_a_pinched_edge_is_parted_into_a_manifold():
    """A ring of cubes closes on itself at one edge, whose two ends lie in whole layers."""
    present = np.ones((2, 2, 3), dtype=bool)
    present[0, 1, 1] = present[1, 0, 1] = False
    mesh = voxel_mesh(Frame.of(np.zeros(3), np.ones(3), present.shape), present).as_simplices()
    facets = mesh.boundary.nodes
    labels = np.ones(len(mesh.cells), int), np.ones(len(facets), int)
    assert pinches(mesh.cells) == 1
    new = unpinched(remesh.Labelled(mesh.points, mesh.cells, labels[0], facets, labels[1]))
    volumes = signed_volumes(new.points, new.cells)
    assert pinches(new.cells) == 0 and volumes.min() > 0 and 9.9 < volumes.sum() < 10
    boundary = simplex_mesh(new.points, new.cells).boundary.nodes
    assert len(boundary) == len(new.facets) and row_positions(boundary, new.facets).min() >= 0
    assert np.linalg.norm(new.points[-1] - new.points[-2]) > 0.02


def test_mmg_tries_every_cut_before_the_close_fit_that_doubles_the_cells(monkeypatch):
    asked = []

    def failing(function, rough, constraints, cell_size, is_close, seconds):
        asked.append(is_close)
        raise ChildFailed("it gave up")

    monkeypatch.setattr(solid, "in_child", failing)
    model = model_of(bar([4, 2, 2], [4, 2, 2], part={"cell_size": 1}))
    part = solid.build_part(model.case, model.layout, np.ones(16), None)
    assert asked == [False] * 3 + [True] * 3 and part.volume == pytest.approx(16)


def test_a_load_that_is_wider_than_its_member_gets_no_lip_under_min_size():
    stage = {"objective": "compliance", "max_volume": 0.5, "min_size": 6}
    tables = unit_box(40, 20, optimize=stage, load={"where": {"x": 40}, "force": [-1, 0]})
    part, case, layout, _ = part_of(tables, lambda x, y: abs(y - 10) < 7)
    (verdict,) = judge_rules(
        part, case.optimize[0], layout.mesh, PartMetrics(volume_fraction=1, bodies=1, cells=1)
    )
    assert verdict.key == "min_size" and verdict.met


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_most_slivers_are_merged_away_and_the_faces_stay(seed):
    """A plane that grazes a layer of nodes cuts a block into a flat body with slivers."""
    mesh, tilt = box_mesh(Grid((3.0, 3.0, 3.0), (3, 3, 3))), np.random.default_rng(seed).random(2)
    depths = 2.002 + mesh.points[:, :2] @ tilt / 400 - mesh.points[:, 2]
    pieces, _, sides = cut(submesh(mesh, mesh.volumes > 0).as_simplices(), depths, 1e-3)
    body = pieces.only((sides[pieces.mesh.cells] > 0).any(axis=1)).mesh
    free = (body.points[body.boundary.nodes, 2] > 2.001).all(axis=1)
    features = Features(body, free, np.zeros(len(body.cells), dtype=bool))
    merged = features.carried_to(
        without_slivers(features.labelled, features.lone_points, features.plain_label)
    ).mesh
    before, after = (roundness(each.points, each.cells) for each in (body, merged))
    assert np.sum(after < 0.1) < np.sum(before < 0.1) / 10
    assert not (pinches(merged.cells) or pinched_nodes(merged.cells))
    assert merged.volumes.sum() == pytest.approx(body.volumes.sum(), rel=0.01)
    assert merged.extent[:2] == pytest.approx([3, 3])
