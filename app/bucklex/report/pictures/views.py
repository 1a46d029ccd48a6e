"""Views of a design or its modes. 2D is drawn by matplotlib, 3D by VTK in another process."""

import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.image import imread
from matplotlib.transforms import ScaledTranslation

from bucklex.mesh.geometry.arrays import in_3d
from bucklex.report.pictures.marks import Labels, Marks
from bucklex.store.fields import Fields, write_vtu

_RENDER_SECONDS = 600
_PART_COLOUR = "#8a9bb0"


class CannotDraw(Exception):
    pass


def draw_design(panel: Axes, fields: Fields, marks: Marks, labels: Labels | None = None) -> None:
    """With labels it is drawn as a model: with axes, and with the edges of every cell."""
    mesh, as_model = fields.mesh, labels is not None
    texts = [text for text, _ in labels or ()]
    places = np.reshape([place for _, place in labels or ()], (-1, mesh.dimension))
    if mesh.dimension == 3:
        (image,), pixels = _render(fields, marks, ["model" if as_model else "design"], places)
        _show(panel, image)
        _call_out(panel, texts, pixels)
        return
    shown = fields.density > 0.004
    edges = "#999999" if as_model and len(mesh.cells) < 20_000 else "face"
    colours = (
        to_rgba_array(_PART_COLOUR)
        if fields.is_part
        else colormaps["gray_r"](fields.density[shown])
    )
    _draw_cells(panel, fields, mesh.points, shown, colours, edges)
    panel.plot(*marks.supports.T, "^", color="#1f77b4", markersize=4)
    arrows = 0.08 * mesh.extent.max() * marks.load_directions
    tails = marks.load_points - arrows
    if len(arrows):
        panel.quiver(
            *tails.T,
            *arrows.T,
            color="#d62728",
            width=0.003,
            angles="xy",
            scale_units="xy",
            scale=1,
        )
        panel.update_datalim(tails)
    panel.autoscale_view()
    if as_model:
        panel.set(xlabel="x", ylabel="y")
        panel.set_axis_on()
    _call_out(panel, texts, places)


def _call_out(panel: Axes, texts: list[str], places: np.ndarray) -> None:
    """The texts stand beside the picture, where they hide nothing, with lines to their places."""
    across, up = panel.transLimits.transform(places).T
    inches = panel.figure.dpi_scale_trans
    height = 0.8 * panel.figure.bbox.height / panel.figure.dpi  # A thin model's panel is too low.
    for is_right in (False, True):
        column = [i for i in np.argsort(up, kind="stable") if (across[i] > 0.5) == is_right]
        for row, index in enumerate(column):
            rise = height * ((row + 0.5) / len(column) - 0.5)
            panel.annotate(
                texts[index],
                tuple(places[index]),
                (1.03 if is_right else -0.09, 0.5),
                textcoords=panel.transAxes + ScaledTranslation(0, rise, inches),
                ha="left" if is_right else "right",
                va="center",
                arrowprops={"arrowstyle": "-", "relpos": (0 if is_right else 1, 0.5), "lw": 0.6},
                annotation_clip=False,
                parse_math=False,
            )
    panel.plot(*places.T, ".", color="black", scalex=False, scaley=False)


def draw_shapes(panels: list[Axes], fields: Fields, to_scale: bool) -> None:
    """The material only, deformed by each of `modes` and coloured by how far it moves."""
    mesh = fields.mesh
    if mesh.dimension == 3:
        names = ["deformed"] if to_scale else [f"mode_{n + 1}" for n in range(len(panels))]
        marks = Marks(*[mesh.points[:0]] * 3)
        images, _ = _render(fields, marks, names, mesh.points[:0])
        for panel, image in zip(panels, images, strict=True):
            _show(panel, image)
        return
    shown = fields.density >= 0.3 * fields.density.max()
    for panel, mode in zip(panels, fields.modes, strict=False):
        movement = np.linalg.norm(mode, axis=1)[mesh.cells[shown]].mean(axis=1)
        largest = max(movement.max(), 1e-300)
        moved = mesh.points + mode * (1 if to_scale else 0.03 * mesh.extent.max() / largest)
        _draw_cells(panel, fields, moved, shown, colormaps["viridis"](movement / largest), "face")


def _draw_cells(
    panel: Axes, fields: Fields, points: np.ndarray, shown: np.ndarray, fill: np.ndarray, edge: str
) -> None:
    mesh = fields.mesh
    polygons = points[mesh.cells[shown][:, mesh.shape.meshio_order]]
    panel.add_collection(PolyCollection(polygons, facecolors=fill, edgecolors=edge, linewidths=0.3))
    outline, colour = mesh.points[mesh.boundary.nodes], "#999999"
    if fields.is_part and points is mesh.points:
        colour = "#30363d"
    panel.add_collection(LineCollection(list(outline), colors=colour, linewidths=0.6))
    panel.set_aspect("equal")
    panel.autoscale_view()
    panel.set_axis_off()


def _show(panel: Axes, image: np.ndarray) -> None:
    rows, columns = np.nonzero((image[..., :3] < 0.99).any(axis=-1))
    panel.imshow(image)
    if len(rows):
        panel.set_xlim(columns.min() - 0.5, columns.max() + 0.5)
        panel.set_ylim(rows.max() + 0.5, rows.min() - 0.5)
    panel.set_axis_off()


def _render(
    fields: Fields, marks: Marks, views: list[str], places: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The images, and the pixels at which they show the places.

    Without a working OpenGL, VTK may crash its process instead of raising an error.
    """
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        modes = fields.modes[: len(views)]
        gauges = {key: values for key, values in fields.cell_data.items() if key == "thickness"}
        scene = Fields(fields.mesh, fields.density, modes=modes, cell_data=gauges)
        write_vtu(scratch / "scene.vtu", scene)
        if source := fields.mesh.source:  # Its outline has no steps.
            write_vtu(scratch / "domain.vtu", Fields(source, np.ones(len(source.cells))))
        np.savez(scratch / "marks.npz", *map(in_3d, marks))
        np.save(scratch / "places.npy", places)
        kind = "part" if fields.is_part else "cells"
        command = [sys.executable, "-P", "-m", "bucklex.report.pictures.render", name, kind, *views]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=_RENDER_SECONDS)
            images = [imread(scratch / f"{view}.png") for view in views]
            return images, np.load(scratch / "pixels.npy")
        except (subprocess.SubprocessError, OSError) as error:
            if -getattr(error, "returncode", 0) in (signal.SIGINT, signal.SIGTERM):
                raise CannotDraw("the renderer was stopped by a signal") from None
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").splitlines()
            said = [re.sub(r"\x1b\[[\d;]*m", "", line) for line in said]
            raise CannotDraw(
                "3D pictures need OpenGL (apt-get install libegl1 libgl1-mesa-dri), and the "
                f"renderer failed: {said[-1][:200] if said else type(error).__name__}"
            ) from None
