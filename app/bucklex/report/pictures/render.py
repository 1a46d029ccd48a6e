"""Renders 3D views off screen: `python -m bucklex.report.pictures.render FOLDER KIND VIEW...`.

KIND is `part` for a smooth solid, and `cells` for a density.
"""

import sys
from pathlib import Path

import numpy as np
import pyvista

_SMALL_BUCKLE = 0.02  # Of the surface's points, which move over half as far as the furthest.


def render(folder: Path, is_part: bool, views: list[str]) -> None:
    scene = pyvista.read(folder / "scene.vtu")
    supports, load_points, load_directions = np.load(folder / "marks.npz").values()
    level = 0.1 if views == ["model"] else 0.5 * scene["density"].max()
    has_gauges = "thickness" in scene.cell_data
    material = scene.threshold(level * (not has_gauges), scalars="density").extract_surface(
        algorithm=None
    )
    domain = pyvista.read(file) if (file := folder / "domain.vtu").exists() else scene
    outline = domain.extract_surface(algorithm=None).extract_feature_edges(30)
    for view in views:
        plotter = pyvista.Plotter(off_screen=True, window_size=[1400, 1000])
        plotter.set_background("white")
        shading = {"smooth_shading": True, "split_sharp_edges": True, "feature_angle": 50}
        if is_part:
            plotter.enable_anti_aliasing("ssaa")
        else:
            shading = {}
            plotter.add_mesh(outline, color="#999999")
        is_low = "area" in scene.cell_data and np.ptp(scene.bounds[4:]) < 0.15 * scene.length
        eye = np.array((0.4, -1.0, 1.1) if is_low else (0.8, -1.0, 0.35))
        if view not in ("design", "model"):
            name = "mode_1" if view == "deformed" else view
            movement = np.linalg.norm(material[name], axis=1)
            factor = 1 if view == "deformed" else 0.04 * scene.length / (movement.max() or 1)
            moved = material.warp_by_vector(name, factor=factor)
            moved["movement"] = movement
            colours = {"scalars": "movement", "cmap": "viridis", "show_scalar_bar": False}
            plotter.add_mesh(moved, **colours, **shading)
            if view != "deformed" and np.mean(movement > movement.max() / 2) < _SMALL_BUCKLE:
                eye = _point_out(plotter, moved, moved.points[movement.argmax()], eye)
        else:
            # See-through, as a support may be on the far side.
            shades = {"scalars": "density", "cmap": "gray_r", "clim": (0, 1), "opacity": 0.6}
            look = shades | {"show_edges": True, "edge_color": "#888888"} if view == "model" else {}
            look = look or shading | {"color": "#c9d1da", "ambient": 0.25}
            if has_gauges:
                look = {"scalars": "thickness", "cmap": "viridis", "ambient": 0.3}
            plotter.add_mesh(material, show_scalar_bar=has_gauges, **look)
            if view == "design":
                plotter.add_mesh(
                    material.extract_feature_edges(60), color="#30363d", line_width=1.5
                )
            if len(supports):
                plotter.add_points(supports, color="#1f77b4", point_size=7)
            if len(arrows := 0.08 * scene.length * load_directions):
                plotter.add_arrows(load_points - arrows, arrows, color="#d62728")
        if view == "model":
            _draw_axes(plotter, domain)
        plotter.view_vector(tuple(eye), (0, 0, 1))
        plotter.screenshot(folder / f"{view}.png")
        np.save(folder / "pixels.npy", _pixels_of(plotter, np.load(folder / "places.npy")))
        plotter.close()


def _point_out(
    plotter: pyvista.Plotter, surface: pyvista.PolyData, place: np.ndarray, eye: np.ndarray
) -> np.ndarray:
    """Rings the place. Returns the direction to look from, turned to the side that it is on."""
    side = np.sign(place - surface.center)
    turned = np.where([side[0], side[1], 0], np.abs(eye) * side, eye)
    radius, towards = 0.06 * surface.length, turned / np.linalg.norm(turned)
    ring = pyvista.Disc(place + radius * towards, 0.9 * radius, radius, towards, c_res=48)
    plotter.add_mesh(ring, color="#d62728", lighting=False)
    return turned


def _pixels_of(plotter: pyvista.Plotter, places: np.ndarray) -> np.ndarray:
    """The column and the row at which the picture shows each place."""
    size = np.array(plotter.window_size)
    matrix = plotter.camera.GetCompositeProjectionTransformMatrix(size[0] / size[1], -1, 1)
    seen = np.column_stack([places, np.ones(len(places))]) @ pyvista.array_from_vtkmatrix(matrix).T
    return np.asarray((seen[:, :2] / seen[:, 3:] * [1, -1] + 1) / 2 * size)


def _draw_axes(plotter: pyvista.Plotter, domain: pyvista.DataSet) -> None:
    titles = {"xtitle": "x", "ytitle": "y", "ztitle": "z"}
    counts = {f"n_{axis}labels": 3 for axis in "xyz"}
    plotter.show_bounds(
        domain,
        location="outer",
        ticks="outside",
        fmt="%.4g",
        font_size=20,
        color="#5a6672",
        **titles,
        **counts,
    )


if __name__ == "__main__":
    render(Path(sys.argv[1]), sys.argv[2] == "part", sys.argv[3:])
