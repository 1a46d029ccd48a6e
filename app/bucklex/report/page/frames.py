"""The design at some of its iterations, sampled on a grid for the report's viewer. Rank 0 only."""

import logging
import zlib
from pathlib import Path

import numpy as np

from bucklex.jsonlike import Json
from bucklex.mesh.geometry.simplices import bisected
from bucklex.mesh.locate import containing_cells
from bucklex.mesh.mesh import Mesh
from bucklex.model.layout import Layout
from bucklex.part.export.surfaces import closed_surface
from bucklex.part.part import Part
from bucklex.report.page.templates import as_text, packed
from bucklex.report.pictures.marks import marks_of, model_shades, spread_evenly
from bucklex.store import folder
from bucklex.store.files import DAMAGE, replacing

log = logging.getLogger(__name__)

FORMAT = 1
_MOST_FRAMES = 48
_MOST_BYTES = 8e6
_MOST_VOXELS = {2: 400_000, 3: 700_000}
_VOXELS_PER_CELL = 20  # On a mesh file.
_VOXELS_ALONG_A_SHELL = 87
_SHADES, _OUTSIDE = 31, 255
_MOST_SUPPORTS = 200


def shades(density: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(density * _SHADES).astype(np.uint8))


def is_kept(step: int, steps: int) -> bool:
    """Whether it is every first, second or fourth step, ..., so that no run has too many."""
    return (step - 1) % (1 << ((steps - 1) // _MOST_FRAMES).bit_length()) == 0


class Frames:
    """A run's frames. It takes over the folder's, up to the step that the run goes on from."""

    def __init__(self, layout: Layout, path: Path, steps: int) -> None:
        self._file, mesh = path / folder.FRAMES, layout.mesh
        origin = self._origin = mesh.points.min(axis=0)
        self._shape, size, self._cells = (_around_shell if mesh.is_shell else _within_solid)(mesh)
        supports, points, directions = marks_of(layout, whole=False)
        self._scene = {
            "shape": self._shape,
            "size": size.tolist(),
            "supports": (supports[spread_evenly(supports, _MOST_SUPPORTS)] - origin).tolist(),
            "loads": np.stack([points - origin, directions], axis=1).tolist(),
            "model": as_text(self._packed(shades(model_shades(layout)))),
        }
        stored = self._read() if steps else {}
        self._frames = {n: frame for n, frame in stored.items() if n <= steps}

    def add(self, step: int, cell_shades: np.ndarray) -> None:
        self._frames = {n: frame for n, frame in self._frames.items() if is_kept(n, step)}
        self._frames[step] = self._packed(cell_shades)

    def save(self) -> None:
        arrays: Json = {str(n): np.frombuffer(f, np.uint8) for n, f in self._frames.items()}
        with replacing(self._file) as partial:
            np.savez(partial, format=FORMAT, shape=self._shape, **arrays)

    def for_viewer(self, labels: list[str], result: np.ndarray | None, part: Part | None) -> Json:
        """The viewer's data. `labels` has one for each step."""
        steps = sorted(step for step in self._frames if step <= len(labels))
        while sum(len(self._frames[step]) for step in steps) > _MOST_BYTES:
            steps = steps[::2]
        frames = [{"label": labels[n - 1], "voxels": as_text(self._frames[n])} for n in steps]
        if result is not None:
            label = "The model's result" if part else "The result"
            frames.append({"label": label, "voxels": as_text(self._packed(shades(result)))})
        if part:
            frames.append({"label": "The part", **self._surface(part.mesh)})
        return self._scene | {"frames": frames, "solid": _SHADES, "outside": _OUTSIDE}

    def _surface(self, mesh: Mesh) -> dict[str, str]:
        """A part's edges in 2D, and its triangles in 3D."""
        if mesh.is_shell:
            points, rows = closed_surface(mesh, 0)
        else:
            points, rows = mesh.points, mesh.outward_facets()
        used, facets = np.unique(rows, return_inverse=True)
        from_origin = points[used] - self._origin
        return {"points": packed(from_origin, "<f4"), "facets": packed(facets, "<u4")}

    def _packed(self, cell_shades: np.ndarray) -> bytes:
        return zlib.compress(np.append(cell_shades, np.uint8(_OUTSIDE))[self._cells].tobytes())

    def _read(self) -> dict[int, bytes]:
        try:
            with np.load(self._file, allow_pickle=False) as archive:
                if archive["format"] == FORMAT and list(archive["shape"]) == self._shape:
                    return {int(n): archive[n].tobytes() for n in archive if n.isdecimal()}
        except FileNotFoundError:
            return {}
        except DAMAGE:
            pass
        log.warning("%s cannot be read, so the report lacks the earlier designs.", self._file)
        return {}


def _within_solid(mesh: Mesh) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The grid's shape and size, and the cell that each voxel shows, or -1."""
    most = _MOST_VOXELS[mesh.dimension]
    if mesh.grid and len(mesh.cells) <= most:
        shape = list(mesh.grid.cells)
    else:
        volume = mesh.extent.prod() / min(most, _VOXELS_PER_CELL * len(mesh.cells))
        shape = [max(int(count), 1) for count in mesh.extent // volume ** (1 / mesh.dimension)]
    fractions = (np.indices(shape).reshape(mesh.dimension, -1).T + 0.5) / shape
    centres = mesh.points.min(axis=0) + fractions * mesh.extent
    return shape, mesh.extent, containing_cells(mesh, centres)


def _around_shell(mesh: Mesh) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The grid's shape and size, and the cell that runs through each voxel, or -1."""
    edge = mesh.extent.max() / _VOXELS_ALONG_A_SHELL
    shape, (triangles, parents) = (mesh.extent // edge).astype(int) + 1, mesh.simplices()
    pieces, owners, _ = bisected(mesh.points[triangles] - mesh.points.min(axis=0), edge)
    cells = np.full(shape, -1)
    cells[*(pieces.mean(axis=1) // edge).astype(int).clip(0, shape - 1).T] = parents[owners]
    return shape.tolist(), shape * edge, cells.ravel()
