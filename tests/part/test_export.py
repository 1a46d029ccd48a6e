"""Exported shapes, read back by other libraries."""

import re
import zipfile
from collections import Counter
from xml.etree import ElementTree

import ezdxf
import gmsh
import numpy as np
import pytest
import pyvista

import bucklex
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.voxels import box_mesh
from calculix import closed_volume
from cases import NO_PART, assert_one_error, bar, command, export, run, succeed
from meshes import BAR_GEO, pulled, write


def design(tmp_path, size, cells, inside, **tables):
    """A black and white design: the cells whose midpoint is inside."""
    midpoints = box_mesh(Grid(tuple(size), tuple(cells))).midpoints
    np.save(tmp_path / "design.npy", inside(*midpoints.T).reshape(cells))
    tables = {"design": {"initial": tmp_path / "design.npy"}, "buckling": {"modes": 0}} | tables
    return run(bar(size, cells, **tables), tmp_path / "out")


def holed(x, y, z=None):
    return np.hypot(x - 2, y - 1) > 0.7


@pytest.mark.parametrize("size", [[4, 2], pytest.param([4, 2, 0.25], marks=pytest.mark.long)])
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
    radius = np.sqrt(8 * (1 - result.volume_fraction) / np.pi)  # Of the void cells' area.
    assert wall_area == pytest.approx(2 * np.pi * radius * 0.25, rel=0.01)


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


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("name", ["part.msh", "part.inp"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_fitted_mesh_has_its_groups_and_no_islands(tmp_path, log, dimension, name, quadratic):
    """What is left is a bar of length 4 and section 1."""
    result = design(tmp_path, [4, 2, 1][:dimension], [24, 12, 2][:dimension], with_island)
    path = export(result, name, quadratic)
    assert re.search(r"islands are left out: 1,", log.text)
    assert pulled(path, "support_1", "load_1", dimension).compliance == pytest.approx(4, rel=0.02)


@pytest.mark.long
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
    result = run(bar([2, 1], [4, 2], buckling={"modes": 0}, part=NO_PART, optimize=stage), tmp_path)
    log.clear()
    export(result, "part.svg")
    assert "INFEASIBLE" in log.text


def test_refusals(tmp_path):
    result = run(bar([2, 1, 1], [2, 1, 1], buckling={"modes": 0}), tmp_path / "out")
    for name, message in [
        ("a.obj", "must be .stl"),
        ("a.svg", "needs a 2D design"),
        ("a.step", "optimized with extrude"),
        ("run.log/a.stl", "cannot write"),
    ]:
        with pytest.raises(bucklex.InputError, match=message):
            export(result, name)
    export(result, "a.stl")
    with pytest.raises(bucklex.InputError, match="--overwrite"):
        export(result, "a.stl")
    assert_one_error(command("export", tmp_path, tmp_path / "a.stl"), 2, "folder of a run")


def test_a_3mf_holds_the_stls_surface_and_its_title_as_text(tmp_path):
    result = design(tmp_path, [4, 2], [30, 15], holed, title="</metadata>&")
    with zipfile.ZipFile(export(result, "part.3mf")) as package:
        target = ElementTree.fromstring(package.read("_rels/.rels"))[0].get("Target")
        model = ElementTree.fromstring(package.read(target.removeprefix("/")))
        assert "3dmodel" in package.read("[Content_Types].xml").decode()
    assert (model.get("unit"), model[0].text) == ("millimeter", "</metadata>&")
    points, triangles = (
        np.array([list(node.attrib.values()) for node in model.iterfind(f".//{{*}}{name}")], kind)
        for name, kind in (("vertex", float), ("triangle", int))
    )
    volume = np.linalg.det(points[triangles]).sum() / 6
    assert volume == pytest.approx(closed_volume(export(result, "part.stl")), rel=1e-6)


def read_step(path):
    """The volume and the bounding box of its one solid, and the kinds of its edges."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        (solid,) = gmsh.model.occ.importShapes(str(path))
        gmsh.model.occ.synchronize()
        kinds = Counter(gmsh.model.getType(*edge) for edge in gmsh.model.getEntities(1))
        return gmsh.model.occ.getMass(*solid), gmsh.model.getBoundingBox(*solid), kinds
    finally:
        gmsh.finalize()


def test_a_step_of_a_plate_with_a_hole_has_few_edges_and_the_designs_volume(tmp_path):
    material = {"young": 1, "poisson": 0.3, "thickness": 0.25}
    result = design(tmp_path, [4, 2], [60, 30], holed, material=material)
    volume, box, kinds = read_step(export(result, "part.step"))
    assert volume == pytest.approx(2 * result.volume_fraction, rel=1e-3)
    assert box == pytest.approx((0, 0, 0, 4, 2, 0.25), abs=1e-6)
    assert kinds == {"Line": 12 + 2, "BSpline": 4}  # The box, and the hole in two halves.


@pytest.mark.long
@pytest.mark.parametrize("axis", "xyz")
def test_a_step_of_an_extruded_design_is_its_prism(tmp_path, axis):
    order = np.roll([0, 1, 2], "xyz".index(axis) + 1)
    size, cells = np.array([4, 2, 0.5])[order].tolist(), np.array([24, 12, 3])[order].tolist()
    along = "xyz"[order.argmin()]
    midpoints = box_mesh(Grid(tuple(size), tuple(cells))).midpoints
    np.save(tmp_path / "start.npy", holed(*midpoints.T[order.argsort()]).reshape(cells))
    stage = {"objective": "compliance", "max_volume": 0.9, "iterations": 1, "extrude": axis}
    tables = bar(size, cells, design={"initial": tmp_path / "start.npy"}, buckling={"modes": 0})
    tables |= {"support": {"where": {along: 0}}, "optimize": stage | {"beta": 32}}
    result = run(tables | {"load": {"where": {along: 4}, "force": [1, 1, 1]}}, tmp_path / "out")
    volume, box, kinds = read_step(export(result, "part.step"))
    assert volume == pytest.approx(4 * result.volume_fraction, rel=0.01)
    assert box == pytest.approx((0, 0, 0, *size), abs=1e-6) and kinds["BSpline"] == 4
