"""Views of a design or its modes. 2D is drawn by matplotlib, 3D by VTK in another process."""

from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.transforms import ScaledTranslation

from bucklex.errors import Interrupted
from bucklex.report.pictures.marks import Labels, Marks
from bucklex.responses.results.fields import Fields
from bucklex.runtime.child import ChildFailed, in_child
from bucklex.store.fields import as_meshio

_SECONDS = 600  # That the renderer may take.
_PART_COLOUR = "#8a9bb0"


class CannotDraw(Exception):
    """A 3D view could not be rendered. The message says why."""


def draw_design(panel: Axes, fields: Fields, marks: Marks, labels: Labels | None = None) -> None:
    """Draws a design or a part. With labels it is a model, with axes and its cells' edges."""
    mesh, as_model = fields.mesh, labels is not None
    texts = [text for text, _ in labels or ()]
    anchors = np.reshape([point for _, point in labels or ()], (-1, mesh.dimension))
    if mesh.dimension == 3:
        view = _render("design", fields, [], list(marks), anchors, as_model)
        image, pixels = cast(tuple[np.ndarray, np.ndarray], view)
        _show(panel, image)
        _call_out(panel, texts, pixels)
        return
    shown = fields.density > 0.004
    edges = "#999999" if as_model and len(mesh.cells) < 20_000 else "face"
    greys = colormaps["gray_r"](fields.density[shown])
    colours = to_rgba_array(_PART_COLOUR) if fields.is_part else greys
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
    _call_out(panel, texts, anchors)


def _call_out(panel: Axes, texts: list[str], anchors: np.ndarray) -> None:
    """Sets the texts beside the picture, where they hide nothing, with lines to their points."""
    across, up = panel.transLimits.transform(anchors).T
    inches = panel.figure.dpi_scale_trans
    height = 0.8 * panel.figure.bbox.height / panel.figure.dpi  # A thin model's panel is too low.
    for is_right in (False, True):
        column = [i for i in np.argsort(up, kind="stable") if (across[i] > 0.5) == is_right]
        for row, index in enumerate(column):
            rise = height * ((row + 0.5) / len(column) - 0.5)
            panel.annotate(
                texts[index],
                tuple(anchors[index]),
                (1.03 if is_right else -0.09, 0.5),
                textcoords=panel.transAxes + ScaledTranslation(0, rise, inches),
                ha="left" if is_right else "right",
                va="center",
                arrowprops={"arrowstyle": "-", "relpos": (0 if is_right else 1, 0.5), "lw": 0.6},
                annotation_clip=False,
                parse_math=False,
            )
    panel.plot(*anchors.T, ".", color="black", scalex=False, scaley=False)


def draw_shapes(panels: list[Axes], fields: Fields, to_scale: bool) -> None:
    """Draws the material, deformed by each of `modes` and coloured by how far it moves."""
    mesh = fields.mesh
    if mesh.dimension == 3:
        images = _render("shapes", fields, fields.modes[: len(panels)], len(panels), to_scale)
        for panel, image in zip(panels, cast(list[np.ndarray], images), strict=True):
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
    rows, columns = np.nonzero((image[..., :3] < 253).any(axis=-1))
    panel.imshow(image)
    if len(rows):
        panel.set_xlim(columns.min() - 0.5, columns.max() + 0.5)
        panel.set_ylim(rows.max() + 0.5, rows.min() - 0.5)
    panel.set_axis_off()


def _render(view: str, fields: Fields, modes: list[np.ndarray], *arguments: object) -> object:
    """Calls that function of render.py. Without a working OpenGL, VTK may crash its process."""
    thickness = {key: values for key, values in fields.cell_data.items() if key == "thickness"}
    cells = as_meshio(Fields(fields.mesh, fields.density, modes=modes, cell_data=thickness))
    source = fields.mesh.source  # Its outline has no steps.
    domain = as_meshio(Fields(source, np.ones(len(source.cells)))) if source else None
    function = f"bucklex.report.pictures.render:{view}"
    try:
        return in_child(function, (cells, domain), fields.is_part, *arguments, seconds=_SECONDS)
    except Interrupted:
        raise CannotDraw("the renderer was stopped by a signal") from None
    except ChildFailed as error:
        raise CannotDraw(
            "3D pictures need OpenGL (apt-get install libegl1 libgl1-mesa-dri), and the "
            f"renderer failed: {(error.last_words or str(error))[:200]}"
        ) from None
