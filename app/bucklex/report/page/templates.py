"""What the pages share: their templates, and the packing of the arrays that they hold."""

import base64
import zlib
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bucklex.diagnostics.descriptions import location_of
from bucklex.diagnostics.words import location_of_the_peak
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.mesh import Mesh

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "assets"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["location_of_the_peak"] = location_of_the_peak
TEMPLATES.filters["location"] = location_of
TEMPLATES.filters["figure"] = lambda value: "none" if value is None else f"{value:.5g}"


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def packed(array: np.ndarray, kind: str) -> str:
    """Packs an array for the script's `unpack`. `kind` is NumPy's name of a type."""
    return as_text(zlib.compress(array.astype(kind).tobytes()))


def packed_surface(points: np.ndarray, triangles: np.ndarray) -> dict[str, str]:
    """Packs a surface about its middle, so that single precision serves far from the origin."""
    return {
        "points": packed(in_3d(points - points.mean(axis=0)), "<f4"),
        "triangles": packed(triangles, "<u4"),
    }


def visible_triangles(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The triangles to draw, and the boundary facet or 2D cell that each lies in."""
    if mesh.shape.dimension == 2:
        return mesh.simplices()
    rows = mesh.boundary.nodes
    if rows.shape[1] == 3:
        return rows, np.arange(len(rows))
    return np.vstack([rows[:, :3], rows[:, 1:]]), np.tile(np.arange(len(rows)), 2)
