"""Renders 3D views off screen. Only a child process imports it, as VTK is large and may crash."""

import meshio
import numpy as np
import pyvista

type Meshes = tuple[meshio.Mesh, meshio.Mesh | None]  # The cells, and the domain if they differ.

_SMALL_BUCKLE = 0.02  # Of the surface's points, which move over half as far as the furthest.


def design(
    meshes: Meshes, is_part: bool, marks: list[np.ndarray], labelled: np.ndarray, as_model: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The image with the supports and loads, and the pixels at which it shows those points."""
    scene = _Scene(meshes, is_part, as_model)
    material, plotter = scene.material, scene.plotter()
    if "thickness" in material.cell_data:
        plotter.add_mesh(material, scalars="thickness", cmap="viridis", ambient=0.3)
    elif as_model:  # See-through, as a support may be on the far side.
        shades = {"scalars": "density", "cmap": "gray_r", "clim": (0, 1), "show_scalar_bar": False}
        plotter.add_mesh(material, opacity=0.6, show_edges=True, edge_color="#888888", **shades)
    else:
        plotter.add_mesh(material, color="#c9d1da", ambient=0.25, **scene.shading)
    if not as_model:
        plotter.add_mesh(material.extract_feature_edges(60), color="#30363d", line_width=1.5)
    supports, load_points, load_directions = marks
    if len(supports):
        plotter.add_points(supports, color="#1f77b4", point_size=7)
    if len(arrows := 0.08 * scene.size * load_directions):
        plotter.add_arrows(load_points - arrows, arrows, color="#d62728")
    if as_model:
        axes = {f"{axis}title": axis for axis in "xyz"} | {f"n_{axis}labels": 3 for axis in "xyz"}
        font = {"fmt": "%.4g", "font_size": 20, "color": "#5a6672"}
        plotter.show_bounds(scene.domain, location="outer", ticks="outside", **font, **axes)
    plotter.view_vector(tuple(scene.eye), (0, 0, 1))
    image, size = plotter.screenshot(), np.array(plotter.window_size)
    matrix = plotter.camera.GetCompositeProjectionTransformMatrix(size[0] / size[1], -1, 1)
    seen = np.insert(labelled, 3, 1, axis=1) @ pyvista.array_from_vtkmatrix(matrix).T
    return np.array(image), (seen[:, :2] / seen[:, 3:] * [1, -1] + 1) / 2 * size


def shapes(meshes: Meshes, is_part: bool, count: int, to_scale: bool) -> list[np.ndarray]:
    """An image for each of the first modes, coloured by how far it moves."""
    scene, images = _Scene(meshes, is_part), []
    for name in (f"mode_{number + 1}" for number in range(count)):
        plotter, eye = scene.plotter(), scene.eye
        movement = np.linalg.norm(scene.material[name], axis=1)
        factor = 1 if to_scale else 0.04 * scene.size / (movement.max() or 1)
        moved = scene.material.warp_by_vector(name, factor=factor)
        moved["movement"] = movement
        colours = {"scalars": "movement", "cmap": "viridis", "show_scalar_bar": False}
        plotter.add_mesh(moved, **colours, **scene.shading)
        if not to_scale and np.mean(movement > movement.max() / 2) < _SMALL_BUCKLE:
            eye = _point_out(plotter, moved, moved.points[movement.argmax()], eye)
        plotter.view_vector(tuple(eye), (0, 0, 1))
        images.append(np.array(plotter.screenshot()))
        plotter.close()
    return images


class _Scene:
    """What all views have in common. A part is smooth, and a density has its domain's outline."""

    def __init__(self, meshes: Meshes, is_part: bool, as_model: bool = False) -> None:
        cells = pyvista.from_meshio(meshes[0])
        self.domain = cells if meshes[1] is None else pyvista.from_meshio(meshes[1])
        level = 0.1 if as_model else cells["density"].max() / 2
        solid = cells.threshold(0 if "thickness" in cells.cell_data else level, scalars="density")
        self.material, self.size = solid.extract_surface(algorithm=None), cells.length
        is_low = "area" in cells.cell_data and np.ptp(cells.bounds[4:]) < 0.15 * cells.length
        self.eye = np.array((0.4, -1.0, 1.1) if is_low else (0.8, -1.0, 0.35))
        self.shading, self._outline = {}, None
        if is_part:
            self.shading = {"smooth_shading": True, "split_sharp_edges": True, "feature_angle": 50}
        else:
            self._outline = self.domain.extract_surface(algorithm=None).extract_feature_edges(30)

    def plotter(self) -> pyvista.Plotter:
        plotter = pyvista.Plotter(off_screen=True, window_size=[1400, 1000])
        plotter.set_background("white")
        if self._outline is None:
            plotter.enable_anti_aliasing("ssaa")
        else:
            plotter.add_mesh(self._outline, color="#999999")
        return plotter


def _point_out(
    plotter: pyvista.Plotter, surface: pyvista.PolyData, point: np.ndarray, eye: np.ndarray
) -> np.ndarray:
    """Rings the point. Returns the direction to look from, turned to the side that it is on."""
    side = np.sign(point - surface.center)
    turned = np.where([side[0], side[1], 0], np.abs(eye) * side, eye)
    radius, towards = 0.06 * surface.length, turned / np.linalg.norm(turned)
    ring = pyvista.Disc(point + radius * towards, 0.9 * radius, radius, towards, c_res=48)
    plotter.add_mesh(ring, color="#d62728", lighting=False)
    return turned
