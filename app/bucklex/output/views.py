"""Views of a design or its modes. 2D is drawn by matplotlib, 3D by VTK in another process."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.image import imread

from bucklex.case.schema import Case
from bucklex.model.layout import Layout
from bucklex.output.fields import Fields, in_3d, write_vtu

_MOST_ARROWS = 17
_RENDER_SECONDS = 600


class CannotDraw(Exception):
    pass


class Marks(NamedTuple):
    """Supported points, and loaded points with the direction of their load."""

    supports: np.ndarray
    load_points: np.ndarray
    load_directions: np.ndarray


def marks_of(case: Case, layout: Layout) -> Marks:
    mesh, points, directions = layout.mesh, [], []
    for load, placed in zip(case.load, layout.loads, strict=True):
        if placed.facets.any():
            corners = mesh.points[mesh.boundary.nodes[placed.facets]]
            at = corners.mean(axis=1)
        else:
            at = mesh.points[placed.nodes]
        if load.pressure is None:
            along = np.tile(load.force or load.traction or (), (len(at), 1))
        else:
            along = -load.pressure * mesh.outward_normals(placed.facets)
        some = _spread_evenly(at)
        points.append(at[some])
        directions.append(along[some] / max(np.linalg.norm(along, axis=1).max(), 1e-300))
    return Marks(mesh.points[layout.fixed.any(axis=1)], np.vstack(points), np.vstack(directions))


def _spread_evenly(points: np.ndarray) -> list[int]:
    """A few of the points, each as far as can be from those before."""
    chosen, distances = [], np.full(len(points), np.inf)
    for _ in range(min(_MOST_ARROWS, len(points))):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen


def draw_design(panel: Axes, fields: Fields, marks: Marks, as_model: bool = False) -> None:
    """As a model, every cell that is not void shows, with its edges."""
    mesh = fields.mesh
    if mesh.dimension == 3:
        _show(panel, _render(fields, marks, ["model" if as_model else "design"])[0])
        return
    shown = fields.density > 0.004
    edges = "#999999" if as_model and len(mesh.cells) < 20_000 else "face"
    colours = colormaps["gray_r"](fields.density[shown])
    _draw_cells(panel, fields, mesh.points, shown, colours, edges)
    panel.plot(*marks.supports.T, "^", color="#1f77b4", markersize=4)
    arrows = 0.08 * mesh.extent.max() * marks.load_directions
    tails = marks.load_points - arrows
    panel.quiver(
        *tails.T, *arrows.T, color="#d62728", angles="xy", scale_units="xy", scale=1, width=0.003
    )
    panel.update_datalim(tails)
    panel.autoscale_view()


def draw_modes(panels: list[Axes], fields: Fields, marks: Marks) -> None:
    """The material only, deformed by each mode and coloured by how far it moves."""
    mesh = fields.mesh
    if mesh.dimension == 3:
        names = [f"mode_{number + 1}" for number in range(len(panels))]
        for panel, image in zip(panels, _render(fields, marks, names), strict=True):
            _show(panel, image)
        return
    shown = fields.density >= 0.3 * fields.density.max()
    for panel, mode in zip(panels, fields.modes, strict=False):
        movement = np.linalg.norm(mode, axis=1)[mesh.cells[shown]].mean(axis=1)
        largest = max(movement.max(), 1e-300)
        moved = mesh.points + 0.03 * mesh.extent.max() / largest * mode
        _draw_cells(panel, fields, moved, shown, colormaps["viridis"](movement / largest), "face")


def _draw_cells(
    panel: Axes, fields: Fields, points: np.ndarray, shown: np.ndarray, fill: np.ndarray, edge: str
) -> None:
    mesh = fields.mesh
    polygons = points[mesh.cells[shown][:, mesh.shape.meshio_order]]
    panel.add_collection(PolyCollection(polygons, facecolors=fill, edgecolors=edge, linewidths=0.3))
    outline = mesh.points[mesh.boundary.nodes]
    panel.add_collection(LineCollection(list(outline), colors="#999999", linewidths=0.6))
    panel.set_aspect("equal")
    panel.autoscale_view()
    panel.set_axis_off()


def _show(panel: Axes, image: np.ndarray) -> None:
    drawn = np.nonzero((image[..., :3] < 0.99).any(axis=-1))
    if len(drawn[0]):
        image = image[drawn[0].min() : drawn[0].max() + 1, drawn[1].min() : drawn[1].max() + 1]
    panel.imshow(image)
    panel.set_axis_off()


def _render(fields: Fields, marks: Marks, views: list[str]) -> list[np.ndarray]:
    """Without a working OpenGL, VTK may crash its process instead of raising an error."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        modes = fields.modes[: sum(view.startswith("mode_") for view in views)]
        write_vtu(scratch / "scene.vtu", Fields(fields.mesh, fields.density, modes=modes))
        np.savez(scratch / "marks.npz", *map(in_3d, marks))
        command = [sys.executable, "-P", "-m", "bucklex.output.render", name, *views]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=_RENDER_SECONDS)
            return [imread(scratch / f"{view}.png") for view in views]
        except (subprocess.SubprocessError, OSError) as error:
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").splitlines()
            raise CannotDraw(
                "3D pictures need OpenGL (apt-get install libegl1 libgl1-mesa-dri), and the "
                f"renderer failed: {said[-1][:200] if said else type(error).__name__}"
            ) from None
