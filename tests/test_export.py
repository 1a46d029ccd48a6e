"""Exported shapes, read back by other libraries."""

import re
from collections import Counter
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
import pyvista
from bucklex.output.export.body import build_body
from bucklex.output.export.surfaces import outward_facets, write_stl
from hypothesis import given, settings
from hypothesis import strategies as st

import bucklex
from bucklex.jobs.export import export_design
from bucklex.model.mesh import TETRAHEDRON, Grid, box_mesh
from bucklex.model.placing import lay_out
from bucklex.model.simplices import signed_volumes
from cases import assert_one_error, bar, command, run, succeed
from meshes import BAR_GEO, pulled, write


def export(result, name, quadratic=False):
    path = result.output / name
    export_design(result.output, path, quadratic=quadratic, overwrite=False)
    return path


def design(tmp_path, size, cells, inside, **tables):
    """A black and white design: the cells whose midpoint is inside."""
    midpoints = box_mesh(Grid(tuple(size), tuple(cells))).midpoints
    np.save(tmp_path / "design.npy", inside(*midpoints.T).reshape(cells))
    tables = {"design": {"initial": tmp_path / "design.npy"}, "buckling": {"modes": 0}} | tables
    return run(bar(size, cells, **tables), tmp_path / "out")


def closed_volume(path):
    """Checks that each edge is run once in each direction, and each vertex has one fan."""
    surface = pyvista.read(path)
    triangles = surface.regular_faces
    edges = Counter(map(tuple, triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()))
    assert set(edges.values()) == {1} and all((b, a) in edges for a, b in edges)
    fans = {}
    for a, b, c in np.vstack([np.roll(triangles, n, axis=1) for n in range(3)]).tolist():
        fans.setdefault(a, {})[b] = c
    for fan in fans.values():
        node = next(iter(fan))
        while node in fan:
            node = fan.pop(node)
        assert not fan
    return np.linalg.det(surface.points[triangles].astype(float)).sum() / 6


def holed(x, y, z=None):
    return np.hypot(x - 2, y - 1) > 0.7


@pytest.mark.parametrize("size", [[4, 2], [4, 2, 0.25]])
def test_stl_is_closed_smooth_and_sharp_at_the_domains_faces(tmp_path, size):
    material = {"young": 1, "poisson": 0.3} | ({"thickness": 0.25} if len(size) == 2 else {})
    result = design(tmp_path, size, [60, 30, 3][: len(size)], holed, material=material)
    path = export(result, "part.STL")
    assert closed_volume(path) == pytest.approx(result.volume_fraction * 2, rel=2e-3)
    surface = pyvista.read(path)
    assert tuple(surface.bounds) == (0, 4, 0, 2, 0, 0.25)
    radii = np.hypot(*(surface.cell_centers().points[:, :2] - [2, 1]).T)
    wall = (radii < 0.9) & (np.abs(surface.face_normals[:, 2]) < 0.9)
    assert np.abs(radii[wall] - 0.7).max() < 0.6 * 4 / 60
    # The cells' own steps would have 27% more area than the circle.
    wall_area = surface.compute_cell_sizes()["Area"][wall].sum()
    assert wall_area == pytest.approx(2 * np.pi * 0.7 * 0.25, rel=0.015)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([(9, 7), (5, 4, 4)]), st.booleans())
def test_any_density_gives_a_closed_manifold(tmp_path_factory, seed, cells, black_and_white):
    size = list(map(float, cells))
    layout = lay_out(bucklex.Case(**bar(size, list(cells))), box_mesh(Grid(tuple(size), cells)))
    density = np.random.default_rng(seed).random(np.prod(cells))
    density = density.round() if black_and_white else density
    path = tmp_path_factory.mktemp("stl") / "part.stl"
    write_stl(path, build_body(layout, density, for_analysis=False).mesh, 1.0)
    assert closed_volume(path) == pytest.approx(density.sum(), rel=0.02)


def test_kept_regions_keep_their_corners(tmp_path):
    regions = [
        {"where": {"x": [3, 4], "y": [0.5, 1.8]}, "keep": "solid"},
        {"where": {"x": [1, 2], "y": [0.3, 0.6]}, "keep": "void"},
    ]
    result = design(tmp_path, [4, 2], [40, 20], lambda x, y: y < 1, region=regions)
    points = pyvista.read(export(result, "part.stl")).points[:, :2]
    for corner in [(3, 1.8), (4, 1.8), (1, 0.3), (2, 0.6), (0, 0)]:
        assert np.linalg.norm(points - corner, axis=1).min() < 1e-3
    assert points[:, 1].max() == pytest.approx(1.8, abs=1e-3)


def area(loop):
    x, y = np.array(loop).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def test_outlines_enclose_the_designs_area(tmp_path):
    title = "</title><script>&"
    result = design(tmp_path, [4, 2], [60, 30], holed, title=title)
    svg = ElementTree.parse(export(result, "part.svg")).getroot()
    assert svg[0].text == title
    loops = [
        [point.split(",") for point in loop.split()]
        for loop in re.findall("M (.*?) Z", svg[1].get("d"))
    ]
    expected = pytest.approx(8 * result.volume_fraction, rel=2e-3)
    assert -sum(area(np.array(loop, dtype=float)) for loop in loops) == expected
    polylines = list(ezdxf.readfile(export(result, "part.dxf")).modelspace())
    assert sum(area(line.get_points("xy")) for line in polylines) == expected
    assert all(line.closed for line in polylines) and min(map(len, polylines)) == 4


def with_island(x, y, z=0):
    return (y < 1) | (np.hypot(x - 2, y - 1.6) < 0.25)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("name", ["part.msh", "part.inp"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_fitted_mesh_has_its_groups_and_no_islands(tmp_path, log, dimension, name, quadratic):
    """What is left is a bar of length 4 and section 1."""
    result = design(tmp_path, [4, 2, 1][:dimension], [24, 12, 2][:dimension], with_island)
    path = export(result, name, quadratic)
    assert re.search(r"islands.*: 1, .* left out", log.text)
    assert pulled(path, "support_1", "load_1", dimension).compliance == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_an_inp_carries_the_total_load(tmp_path, dimension, quadratic):
    force = [3.0, -1.0, 2.0][:dimension]
    loads = [
        {"where": {"x": 4}, "force": force},
        {"where": {"y": 2}, "pressure": 0.5},
        {"where": dict(zip("xyz", [4, 0, 0][:dimension], strict=False)), "force": force},
    ]
    result = design(tmp_path, [4, 2, 1][:dimension], [24, 12, 2][:dimension], holed, load=loads)
    cards = export(result, "part.inp", quadratic).read_text().split("*CLOAD\n")[1].split("*")[0]
    _, axes, values = np.loadtxt(cards.splitlines(), delimiter=",").T
    totals = [values[axes == axis + 1].sum() for axis in range(dimension)]
    assert totals == pytest.approx([6, -2 - 0.5 * 4, 4][:dimension])


def test_a_design_on_a_mesh_file_exports_the_same_from_two_ranks(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.6, "iterations": 15, "beta": 8}
    load = [{"where": "Tip", "force": [0, -1]}]
    path = write(tmp_path / "bar.geo", BAR_GEO)
    result = pulled(path, "wall", "Tip", mesh={"cell_size": 0.08}, optimize=stage, load=load)
    path.unlink()
    succeed("export", result.output, tmp_path / "two.stl", ranks=2)
    assert (tmp_path / "two.stl").read_bytes() == export(result, "one.stl").read_bytes()
    assert closed_volume(tmp_path / "two.stl") == pytest.approx(
        4 * result.volume_fraction, rel=0.02
    )


def test_an_infeasible_design_is_exported_with_a_warning(tmp_path, log):
    stage = {"objective": "volume", "max_compliance": 1e-3, "iterations": 1}
    result = run(bar([2, 1], [4, 2], buckling={"modes": 0}, optimize=stage), tmp_path)
    log.clear()
    export(result, "part.svg")
    assert "INFEASIBLE" in log.text


def test_refusals(tmp_path):
    result = run(bar([2, 1, 1], [2, 1, 1], buckling={"modes": 0}), tmp_path / "out")
    for name, message in [
        ("a.obj", "must be .stl"),
        ("a.svg", "needs a 2D design"),
        ("run.log/a.stl", "cannot write"),
    ]:
        with pytest.raises(bucklex.InputError, match=message):
            export(result, name)
    export(result, "a.stl")
    with pytest.raises(bucklex.InputError, match="--overwrite"):
        export(result, "a.stl")
    assert_one_error(command("export", tmp_path, tmp_path / "a.stl"), 2, "folder of a run")


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_mesh_for_analysis_conforms_and_has_no_slivers(seed):
    grid = Grid((6.0, 5.0, 4.0), (6, 5, 4))
    layout = lay_out(bucklex.Case(**bar(*map(list, grid))), box_mesh(grid))
    mesh = build_body(layout, np.random.default_rng(seed).random(120), for_analysis=True).mesh
    volumes = signed_volumes(mesh.points, mesh.cells)
    assert volumes.min() > 0.999 * 0.15**3 / 6
    # Cells that did not share whole faces would leave a boundary whose edges do not pair up.
    edges = outward_facets(mesh)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    assert Counter(map(tuple, edges)) == Counter(map(tuple, edges[:, ::-1]))
    faces = np.sort(mesh.cells[:, TETRAHEDRON.facets].reshape(-1, 3))
    assert np.unique(faces, axis=0, return_counts=True)[1].max() == 2
