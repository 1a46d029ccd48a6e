"""report.html, as headless Chromium shows it."""

import json
import re

import numpy as np
import pytest

import bucklex
from browser import drive
from bucklex.commands.verify import verify_run
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.voxels import box_mesh
from bucklex.model.conditions.apply import lay_out
from bucklex.optimize.loop import Optimization
from bucklex.report.page.frames import Frames, is_kept, shades
from bucklex.report.page.report import write_report
from bucklex.store.records import read_summary
from cases import NO_PART, bar, column, run, two_stages

MARKUP = '</title></script><img src=x onerror="document.body.remove()"> & {{ 1 }}'
# It moves the slider, drags the design, and writes down what each did.
SLIDE = """
const canvas = document.getElementById("design"), seen = [];
const note = () => seen.push([text("#label"), ink(canvas)]);
const handle = slider.oninput;
for (const place of [slider.max, 0]) {
  slider.value = place;
  await new Promise((done) => {
    slider.oninput = () => handle().then(done);
    slider.dispatchEvent(new Event("input"));
  });
  note();
}
canvas.dispatchEvent(new PointerEvent("pointermove", { buttons: 1, movementX: 90 }));
note();
return [seen, ["h1", "#verdict"].map(text), document.images.length];
"""
CLICK_THE_VIEWS = """
await resultsShown;
const seen = {};
for (const button of document.querySelectorAll("#views button")) {
  await button.onclick();
  seen[button.textContent] = ink(document.getElementById("result"));
}
return [seen, document.body.innerText];
"""


def browse(folder):
    return drive(folder / "report.html", SLIDE)


@pytest.mark.long
def test_the_views_switch_and_the_report_speaks_in_units(tmp_path):
    """Theory: 2,000 mm^3 of steel weigh 15.7 g, and 420 N shorten the bar by FL/EA = 0.0004 mm."""
    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1}
    tables = bar([20, 10, 10], [4, 2, 2], force=-420, part={"rounds": 0}, units="mm")
    tables["optimize"] = stage | {"max_displacement": {"tip": 0.0008}}
    tables["material"] = {"name": "steel", "poisson": 0}
    run(tables | {"probe": [{"name": "tip", "where": {"x": 20}}]}, tmp_path)
    views, text = drive(tmp_path / "report.html", CLICK_THE_VIEWS)
    assert {"Stress", "Deflection", "Mode 1"} <= views.keys()
    assert len(set(views.values())) == len(views)
    for words in (
        "The part meets every limit",
        "0.0157 kg",
        "420 N",
        "0.0004 mm",
        "+50.0%",
        "S235",
    ):
        assert words in text


def test_the_slider_shows_earlier_designs_and_markup_stays_text(tmp_path):
    probe = {"name": MARKUP, "where": {"x": 2}}
    run(column(part=NO_PART, optimize=two_stages(3, 3), title=MARKUP, probe=probe), tmp_path)
    verify_run(tmp_path, threshold=0.5, thicken=False, nonlinear=False)
    (last, first, dragged), (title, verdict), images = browse(tmp_path)
    assert (last[0], title, images) == ("The result", MARKUP, 0)
    assert first[0].startswith("Stage 1, iteration 1: volume 1.000")
    assert last[1] != first[1] == dragged[1]
    assert verdict.startswith("The design is INFEASIBLE: max_volume is 0.4, and it has ")
    assert verdict.strip().endswith("The optimizer stopped at its iteration limit.")
    page = (tmp_path / "report.html").read_text()
    assert "<h2>Verification" in page and not re.search(r'(src|href)="(?!data:)', page)


def test_a_threshold_that_cuts_the_load_path_turns_the_verdict(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.4, "iterations": 3}
    assert run(column(part=NO_PART, optimize=stage, buckling={"modes": 0}), tmp_path).feasible
    verify_run(tmp_path, threshold=0.6, thicken=False)
    page = (tmp_path / "report.html").read_text()
    assert 'id="verdict" class="bad"' in page and "may have cut a load path" in page


def test_a_3d_design_turns(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 4}
    run(bar([2, 1, 1], [8, 4, 4], part=NO_PART, optimize=stage, buckling={"modes": 0}), tmp_path)
    (_, first, dragged), _, _ = browse(tmp_path)
    assert first[0] == dragged[0] and first[1] != dragged[1]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_view_opens_on_the_part(tmp_path, dimension):
    stage = {"objective": "compliance", "max_volume": 1, "iterations": 1}
    tables = bar([2, 1, 1][:dimension], [4, 2, 2][:dimension], optimize=stage, part={"rounds": 0})
    run(tables, tmp_path)
    (last, first, _), (_, verdict), _ = browse(tmp_path)
    assert last[0] == "The part" and 0 < last[1] != first[1]
    assert verdict.startswith("The part meets every limit")


def test_a_running_report_is_whole_and_a_resumed_one_keeps_its_frames(tmp_path, monkeypatch):
    def frames():
        scene = re.search('id="scene"[^>]*>(.*?)</script>', (tmp_path / "report.html").read_text())
        return [frame["label"] for frame in json.loads(scene[1])["frames"]]

    pages, iterate = [], Optimization.iterate

    def watched(self):
        if self.progress.iteration == 1:
            pages.append((tmp_path / "report.html").read_text())
        return iterate(self)

    monkeypatch.setattr(Optimization, "iterate", watched)
    run(column(part=NO_PART, optimize=two_stages(3, 2)), tmp_path)
    assert "still going" in pages[0] and pages[0].endswith("</html>")
    before = frames()
    run(column(part=NO_PART, optimize=two_stages(3, 4)), tmp_path, resume=True)
    assert frames()[:5] == before[:5] and len(frames()) == 8


@pytest.mark.quick
def test_frames_thin_out_evenly_and_never_need_one_that_was_dropped():
    kept = []
    for steps in range(1, 800):
        kept = [step for step in [*kept, steps] if is_kept(step, steps)]
        assert kept[0] == 1 and min(steps, 24) <= len(kept) <= 48 and len(set(np.diff(kept))) <= 1


def test_the_most_frames_of_the_largest_grid_leave_room_for_the_pictures(tmp_path):
    """Noise, which does not compress. The limit is 20 MB, and a picture has under 1 MB."""
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 48, "tolerance": 0}
    run(column((6, 3), part=NO_PART, optimize=stage, buckling={"modes": 0}), tmp_path)
    case, grid = bucklex.Case(**column()), Grid((2.0, 1.0), (890, 445))
    frames = Frames(lay_out(case, box_mesh(grid)), tmp_path, 0)
    noise = np.random.default_rng(0).random(890 * 445)
    for step in range(1, 49):
        frames.add(step, shades(noise))
    write_report(tmp_path, read_summary(tmp_path), frames, noise)
    assert 5e6 < (tmp_path / "report.html").stat().st_size < 12e6
