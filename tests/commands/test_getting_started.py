"""`init`, its page of faces, and what `check` says of a first case."""

import re
import shutil
import tomllib

import numpy as np
import pytest
from matplotlib.text import Text

import bucklex
from browser import drive
from bucklex.case.reader import read_case
from bucklex.commands.check import check_case
from bucklex.commands.init import write_starter
from bucklex.report.face_kinds import group_kind
from bucklex.report.pictures.figures import design_figure, modes_figure
from bucklex.report.pictures.marks import labels_of, marks_of, model_shades
from bucklex.responses.results.fields import Fields
from cases import NO_PART, ROOT, assert_one_error, bar, command, model_of, run, succeed, write_case
from meshes import write

# For each face that can be seen: it clicks there, and notes what the page then says.
CLICK_THE_FACES = """
const table = await facesShown, canvas = table.canvas, box = canvas.getBoundingClientRect();
const places = new Map(), seen = {}, started = performance.now();
for (let x = 0; x < box.width; x += 3) for (let y = 0; y < box.height; y += 3) {
  const event = { clientX: Math.round(box.left + x), clientY: Math.round(box.top + y) };
  const face = table.outlines[table.pick(event)];
  if (face >= 0) places.set(face, event);
}
for (const event of [...places.values()].slice(0, 20)) {
  canvas.dispatchEvent(new MouseEvent("click", event));
  seen[text("#name") + text("#place")] = [text("#name"), text("#kind"), text("#toml")];
}
const seconds = (performance.now() - started) / 1000, before = ink(canvas);
canvas.dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 90 }));
await new Promise((done) => setTimeout(done, 100));
const search = document.getElementById("search");
search.value = "diameter 9";
search.dispatchEvent(new Event("input"));
const found = [...document.getElementById("faces").options].map((option) => option.text);
const turned = ink(canvas) != before;
return { clicked: Object.values(seen), found, seconds, turned, h1: text("h1") };
"""


def started(part):
    write_starter(part, None, overwrite=False)
    return drive(part.with_suffix(".html"), CLICK_THE_FACES)


def with_support_and_load(case):
    """Takes the comment signs off those two tables."""
    text = case.read_text()
    start, end = text.index("# [[support]]"), text.index("# [[region]]")
    case.write_text(text[:start] + re.sub("(?m)^# ", "", text[start:end]) + text[end:])
    return case


@pytest.mark.long
def test_the_starter_passes_check_once_it_has_a_support_and_a_load(tmp_path):
    shutil.copy(ROOT / "meshes/hanger.step", tmp_path)
    assert_one_error(command("check", "hanger.step", cwd=tmp_path), 2, "bucklex init hanger.step")
    assert "bucklex check hanger.toml" in succeed("init", "hanger.step", cwd=tmp_path).stdout
    check = ("check", "hanger.toml", "--set", "mesh.cell_size=5")
    assert_one_error(command(*check, cwd=tmp_path), 2, "there is no load")
    (tmp_path / "results/hanger-check.png").unlink()
    mine = with_support_and_load(tmp_path / "hanger.toml").read_text()
    said = succeed(*check, cwd=tmp_path).stdout
    assert "ready to run" in said
    assert re.findall(r'"surface (\d+)": cylinder, diameter 9,', said) == list("6789")  # As drawn.
    assert_one_error(command("init", "hanger.step", cwd=tmp_path, ranks=2), 2, "--overwrite")
    assert (tmp_path / "hanger.toml").read_text() == mine


def test_a_click_names_a_face_and_its_lines_select_it(tmp_path):
    """The hanger was drawn with four bolt holes of diameter 9."""
    name = '<img src=x onerror=alert(1)> "it\'s".step'
    seen = started(shutil.copy(ROOT / "meshes/hanger.step", tmp_path / name))
    assert seen["turned"] and seen["h1"] == f"The faces of {name}"
    assert sum("circle, diameter 9" in line for line in seen["found"]) == 8  # Their rims.
    assert [line.partition(", length")[0] for line in seen["found"] if "surface" in line] == [
        f"surface {number}: cylinder, diameter 9" for number in (6, 7, 8, 9)
    ]
    kinds = {kind.partition(",")[0] for _, kind, _ in seen["clicked"]}
    assert kinds == {"plane", "cylinder", "line", "circle"}
    for face, kind, lines in seen["clicked"]:
        (load,) = tomllib.loads(lines)["load"]
        assert load["where"] == face and ("bearing" in load) == kind.startswith("cylinder")
    assert read_case((tmp_path / name).with_suffix(".toml"), {}, True).mesh.file.name == name


def test_the_page_stays_quick_with_500_faces(tmp_path):
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 100, 100, 2};
    For n In {0:99}
      Box(2 + n) = {10 * Floor(n / 10) + 3, 10 * (n % 10) + 3, 2, 4, 4, 4};
    EndFor
    BooleanUnion{ Volume{1}; Delete; }{ Volume{2:101}; Delete; }"""
    write(tmp_path / "studs.geo", script)
    seen = started(tmp_path / "studs.geo")
    assert "506 faces" in (tmp_path / "studs.html").read_text()
    assert len(seen["clicked"]) == 20 and seen["seconds"] < 20


@pytest.mark.long
@pytest.mark.parametrize("kind", ["2D", "shell", "unnamed"])
def test_other_kinds_of_part_get_a_starter_whose_lines_work(tmp_path, kind):
    bodies = {
        "2D": "Rectangle(1) = {0, 0, 0, 20, 10};",
        "shell": "Circle(1) = {0, 0, 0, 5}; Extrude {0, 0, 10} { Curve{1}; }",
        "unnamed": 'Box(1) = {0, 0, 0, 9, 6, 3}; Physical Volume("body") = {1};',
    }
    part = tmp_path / "part.geo"
    write(part, f'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 2; {bodies[kind]}')
    clicked = started(part)["clicked"]
    tables = tomllib.loads(with_support_and_load(part.with_suffix(".toml")).read_text())
    tables |= {"mesh": {"file": str(part)}, "optimize": [], "buckling": {"modes": 0}}
    assert len(clicked) >= 3 and model_of(tables).dofs > 100
    for _, _, lines in clicked:
        support = tomllib.loads(lines)["support"]
        assert model_of(tables | {"support": support}).layout.supports[0].nodes.sum() > 1


def test_check_and_run_say_that_a_limit_is_out_of_reach(tmp_path, log):
    """Euler: the solid has pi^2 / 12 / (4 * 20^2) / 1e-4 = 5.14."""
    stage = {"objective": "volume", "min_load_factor": 1000, "iterations": 2}
    tables = bar([20, 1], [20, 2], -1e-4, "quadratic", part=NO_PART, optimize=stage)
    check_case(bucklex.Case(**tables), tmp_path / "check.png", gradients=False, extensions=())
    assert "OUT OF REACH" in log.text and "ready to run" not in log.text
    summary = run(tables, tmp_path / "out").summary
    assert summary["out_of_reach"] == {"min_load_factor": pytest.approx(5.14, rel=0.01)}
    assert "more iterations" not in (tmp_path / "out/run.log").read_text()


@pytest.mark.long
@pytest.mark.parallel
@pytest.mark.parametrize(("limit", "said"), [(50, "is OUT OF REACH"), (110, "ready to run")])
def test_check_holds_a_stress_limit_against_the_surface_and_not_the_voxels(
    folder, log, limit, said
):
    """Theory: 6 M / (b h^2) = 60 at the clamp, of which the centres of two voxels see a half."""
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 10, 1, 1};'
    case = bucklex.Case(
        mesh={"file": write(folder / "bar.geo", script), "cell_size": 0.5},
        material={"young": 1e5, "poisson": 0},
        support={"where": {"x": 0}},
        load={"where": {"x": 10}, "force": [0, 0, 1]},
        optimize={"objective": "volume", "max_stress": limit},
    )
    check_case(case, folder / "check.png", gradients=False, extensions=())
    assert said in log.text
    (peak,) = re.findall(r"(?:surface is|the part has) ([\d.]+), at", log.text)
    assert float(peak) == pytest.approx(60, rel=0.05)


def test_check_draws_what_it_can_of_a_wrong_case(tmp_path):
    tables = bar([2, 1], [4, 2], load=[{"where": {"x": 7}, "force": [1, 0]}])
    del tables["material"]
    case = write_case(tmp_path / "case.toml", tables)
    assert_one_error(command("check", case, "-o", tmp_path / "check.png"), 2)
    assert (tmp_path / "check.png").exists()


@pytest.mark.parametrize("size", [[4, 1], [4, 1, 1]])
def test_labels_stand_beside_the_model_and_point_at_their_selections(size):
    model = model_of(bar(size, [2 * length for length in size]))
    case, layout = model.case, model.layout
    fields = Fields(layout.mesh, model_shades(layout))
    figure = design_figure(fields, marks_of(layout), "", labels_of(layout, case.units))
    figure.draw_without_rendering()
    (panel,) = figure.axes
    support, load = panel.texts
    assert Text.get_window_extent(support).x1 < panel.bbox.x0
    assert Text.get_window_extent(load).x0 > panel.bbox.x1
    assert load.get_text() == "load 1: 1 along -x"
    if len(size) == 2:
        assert support.xy == (0, 0.5) and load.xy[0] == 4
        return
    for label, channel in ((support, 2), (load, 0)):  # Supports are blue, and loads red.
        column, row = np.round(label.xy).astype(int)
        near = panel.images[0].get_array()[row - 9 : row + 9, column - 9 : column + 9] / 255
        assert (near[..., channel] - near[..., 2 - channel]).max() > 0.1


def test_check_tells_a_fillet_from_a_bore_and_draws_a_bearing_where_it_presses(tmp_path):
    script = """SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 1;
    Cylinder(1) = {0, 0, 0, 0, 0, 2, 9, Pi / 2}; Cylinder(2) = {4, 4, 0, 0, 0, 2, 1.5};
    BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"""
    bore = {"cylinder": {"from": [4, 4, 0], "to": [4, 4, 2], "radius": 1.5}}
    model = model_of(
        {
            "mesh": {"file": write(tmp_path / "sector.geo", script), "element": "linear"},
            "material": {"young": 1.0, "poisson": 0.3},
            "support": {"where": {"x": 0}},
            "load": {"where": bore, "bearing": [0, -5, 0]},
            "probe": {"name": "pin", "where": bore},
        }
    )
    case, layout, mesh = model.case, model.layout, model.layout.mesh
    kinds = {group_kind(mesh, group) for group in mesh.groups}
    assert {"cylinder, diameter 18, length 2, arc 90°", "cylinder, diameter 3, length 2"} < kinds
    _, points, directions = marks_of(layout)
    assert points[:, 1] == pytest.approx(4 - 1.5, abs=0.1)
    assert np.allclose(directions, [0, -1, 0])
    assert labels_of(layout, case.units)[-1][0] == "probe 1: “pin”"


@pytest.mark.parametrize(("width", "is_ringed"), [(0.3, True), (30, False)])
def test_a_small_buckle_on_the_far_side_is_shown_and_ringed(width, is_ringed):
    mesh = model_of(bar([4, 1, 4], [16, 2, 16])).layout.mesh
    bump = np.exp(-((mesh.points - [1, 1, 2]) ** 2).sum(axis=1) / width**2)
    fields = Fields(mesh, np.ones(len(mesh.cells)), modes=[np.outer(bump, [0, 1, 0])])
    (panel,) = modes_figure(fields, [1.0]).axes
    red, green, blue = np.moveaxis(panel.images[0].get_array()[..., :3] / 255, 2, 0)
    assert ((red > 0.7) & (green < 0.3)).any() == is_ringed
    assert (green - blue > 0.25).any()  # The colour map's top.
