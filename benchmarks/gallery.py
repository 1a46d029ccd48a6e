"""The pictures of the docs."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pyvista
from PIL import Image

from bucklex.commands.examples import example_titles
from bucklex.model.build import stored_layout
from bucklex.store.inputs import read_stored_case
from examples import EXAMPLES, HERE, bucklex, example
from validation import (
    ANALYSE,
    BESO_LOADS,
    LEVEL_SET_MODES,
    beam_runs,
    beso_run,
    cantilever_runs,
    level_set_run,
)

IMAGES = HERE.parent / "docs/images"
TELLING = {
    "beso": "deformed",
    "cell-": "wave",
    "cell-hole": "characteristic",
    "cell-optimized": "design",
    "cellular": "modes",
    "beam-on": "modes",
}


def shrink(source, name, width):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, width))
    picture.quantize(64).save(IMAGES / f"{name}.png", optimize=True)


def save(figure, name, runs):
    figure.savefig(runs / "figure.png", dpi=130, bbox_inches="tight")
    shrink(runs / "figure.png", name, 1200)


def draw_example(runs, name):
    run = example(runs, name)
    kinds = [kind for start, kind in TELLING.items() if name.startswith(start)]
    source = run["folder"] / f"{(kinds or ['part' if run['part'] else 'design'])[-1]}.png"
    shrink(source, f"gallery/{name}", 560)


def gallery(runs):
    (IMAGES / "gallery").mkdir(exist_ok=True)
    yield "Example", "Picture"
    for name, title in example_titles().items():
        draw_example(runs, name)
        yield f"`{name}`: {title}", f"![{name}](images/gallery/{name}.png)"


def cad_to_part(runs):
    """The picture of the README."""
    folder = example(runs, "hanger")["folder"]
    domain = stored_layout(read_stored_case(folder)).mesh.source
    faces = domain.boundary.nodes
    shapes = (
        pyvista.PolyData.from_regular_faces(domain.points, faces),
        pyvista.read(folder / "part.stl"),
    )
    plotter = pyvista.Plotter(shape=(1, 2), off_screen=True, window_size=(1300, 520), border=False)
    for column, (shape, title) in enumerate(zip(shapes, ("hanger.step", "part.stl"), strict=True)):
        plotter.subplot(0, column)
        plotter.add_mesh(
            shape, color="#9fb3c8", smooth_shading=bool(column), split_sharp_edges=True
        )
        plotter.add_text(title, position="upper_edge", font_size=13)
        plotter.camera_position = [(235, -205, 150), (55, 0, 45), (0, 0, 1)]
        plotter.camera.zoom(1.15)
    plotter.screenshot(runs / "figure.png")
    shrink(runs / "figure.png", "cad-to-part", 1300)


def draw_deformed(panel, run, title):
    panel.set_axis_off()
    if run["status"] != "done":
        panel.set_title(f"{title} collapses")
        return
    grid = pyvista.read(run["folder"] / "result.vtu")
    corners = grid.cells.reshape(-1, 5)[grid["density"] > 0.5, 1:]
    polygons = (grid.points + grid["displacement"])[corners][..., :2]
    panel.add_collection(
        plt.matplotlib.collections.PolyCollection(polygons, color="#1f3b57", lw=0.3)
    )
    panel.set(xlim=(-5, 215), ylim=(-45, 55), aspect=1, title=f"{title}: {run['compliance']:.4g}")


def beso_pairs(runs):
    pairs = {
        f"PL²/EI = {load}": (beso_run(runs, v), beso_run(runs, v, linear=True))
        for v, load in BESO_LOADS.items()
    }
    for name in ("beso-holes", "beso-clamped"):
        design = example(runs, name, "linear", "nonlinear=false")["folder"]
        loaded = example(
            runs, name, "linear-loaded", ANALYSE, f"design.initial={design}", may_fail=True
        )
        pairs[name] = example(runs, name), loaded
    figure, panels = plt.subplots(
        len(pairs), 2, figsize=(9, 2.2 * len(pairs)), layout="constrained"
    )
    for (left, right), (title, (nonlinear, linear)) in zip(panels, pairs.items(), strict=True):
        draw_deformed(left, nonlinear, f"{title}, end compliance")
        draw_deformed(right, linear, "The linear design")
    save(figure, "beso", runs)


def cantilever_sections(runs):
    figure, panels = plt.subplots(2, 4, figsize=(9, 7), layout="constrained")
    titles = "Without the limit", "With the limit"
    for row, title, run in zip(panels, titles, cantilever_runs(runs), strict=True):
        design = np.load(run["folder"] / "density.npy")
        for panel, share in zip(row, (0.05, 0.3, 0.55, 0.8), strict=True):
            section = design[int(share * len(design))].T
            panel.imshow(
                section, cmap="gray_r", origin="lower", vmin=0, vmax=1, extent=(0, 1, 0, 2)
            )
            panel.set(title=f"x = {share:g} L", xticks=[], yticks=[])
        row[0].set_ylabel(title)
    save(figure, "cantilever-sections", runs)


def histories(runs, name, labelled, keys):
    figure, panels = plt.subplots(1, len(keys), figsize=(11, 3.4), layout="constrained")
    for panel, key in zip(panels, keys, strict=True):
        for label, run in labelled.items():
            panel.plot([row[key] for row in run["history"]], label=label, linewidth=1.2)
        panel.set(xlabel="iteration", ylabel=key.replace("_", " "))
        panel.grid(alpha=0.25)
    panels[0].set_ylim(0.85, 1.25)
    panels[0].legend()
    save(figure, name, runs)


def beam_designs(runs):
    designs = [([30, 8], example(runs, "beam")), *beam_runs(runs)]
    figure, panels = plt.subplots(2, 2, figsize=(11, 3.6), layout="constrained")
    for panel, (cells, run) in zip(panels.flat, designs, strict=True):
        panel.imshow(np.load(run["folder"] / "density.npy").T, cmap="gray_r", origin="lower")
        radius = 0.2 if run is designs[0][1] else 0.8
        panel.set(
            title=f"{cells[0]} x {cells[1]} cells, filter radius {radius}", xticks=[], yticks=[]
        )
    save(figure, "beams", runs)


def trade_off(runs):
    names = {}
    for cell in json.loads((EXAMPLES / "trade-off.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code" and "figure" not in names:
            exec("".join(cell["source"]), names)
    save(names["figure"], "trade-off", runs)


def pictures(runs):
    """Those of the pages other than the gallery."""
    cad_to_part(runs)
    beso_pairs(runs)
    beam_designs(runs)
    trade_off(runs)
    cantilever_sections(runs)
    by_count = {f"{n} modes": level_set_run(runs, v) for v, n in LEVEL_SET_MODES.items()}
    histories(runs, "level-set-modes", by_count, ["load_factor", "volume_fraction"])
    one = example(runs, "beam-on-springs", "1", "buckling.modes=1", "buckling.max_modes=1")
    springs = {"1 mode": one, "3 modes": example(runs, "beam-on-springs")}
    histories(runs, "springs", springs, ["load_factor", "objective"])
    shrink(example(runs, "cell-frame")["folder"] / "bands.png", "bands", 800)
    arch = example(runs, "arch")["folder"]
    bucklex("verify", arch)
    shrink(arch / "path.png", "arch", 800)


TABLES = [gallery]
