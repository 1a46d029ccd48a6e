"""The pictures that only a unit cell has. Rank 0 only."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bucklex.analysis.periodic.brillouin import Search
from bucklex.mesh.mesh import Mesh
from bucklex.report.pictures.figures import save_picture, shapes_figure
from bucklex.responses.results.fields import Fields
from bucklex.store import folder

_TILES = {2: 4, 3: 2}


def write_cell_pictures(
    path: Path, fields: Fields, search: Search | None, weakest: np.ndarray | None
) -> None:
    """Draws the characteristic fields, and the search's `weakest` mode: [node, direction, 1]."""
    shapes = Fields(fields.mesh, fields.density, modes=list(fields.point_data.values()))
    titles = [name.replace("characteristic_", "unit strain ") for name in fields.point_data]
    save_picture(path / folder.CHARACTERISTIC_PICTURE, lambda: shapes_figure(shapes, titles))
    if search is None or weakest is None:
        return
    wave, mode = search.weakest, weakest[: len(fields.mesh.points), :, 0]
    title = f"load factor {wave.lowest:.5g}, at the phases {np.round(wave.wave, 3).tolist()}"
    save_picture(
        path / folder.WAVE_PICTURE,
        lambda: shapes_figure(_tiled(fields, mode, wave.wave), [title]),
    )
    if search.path:
        save_picture(path / folder.BANDS_PICTURE, lambda: _bands_figure(search))


def _tiled(fields: Fields, mode: np.ndarray, phases: list[float]) -> Fields:
    mesh = fields.mesh
    tiles = np.array(list(np.ndindex((_TILES[mesh.dimension],) * mesh.dimension)))
    points = np.vstack([mesh.points + tile * mesh.extent for tile in tiles])
    cells = np.vstack([mesh.cells + n * len(mesh.points) for n in range(len(tiles))])
    wave = np.vstack([mode * np.exp(1j * tile @ phases) for tile in tiles])
    # A long wave is mostly a translation. Without that, show it where it deforms the most.
    wave -= wave.mean(axis=0)
    shape = (wave * np.exp(-0.5j * np.angle((wave**2).sum()))).real
    return Fields(
        Mesh(mesh.shape, points, cells), np.tile(fields.density, len(tiles)), modes=[shape]
    )


def _bands_figure(search: Search) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    panel = figure.subplots()
    distances = [distance for distance, _ in search.path]
    for band in range(max(len(wave.load_factors) for _, wave in search.path)):
        factors = [[*wave.load_factors, *[np.nan] * (band + 1)][band] for _, wave in search.path]
        panel.plot(distances, factors, ".-", color="#1f3b57", alpha=0.35 if band else 1)
    panel.axhline(search.weakest.lowest, color="#d62728", linewidth=1, label="weakest wave")
    periodic = next(wave for wave in search.waves.values() if not any(wave.wave))
    if periodic.load_factors:
        panel.axhline(periodic.lowest, color="grey", linestyle="--", label="cell-periodic")
    labels = [", ".join("π" if phase else "0" for phase in corner) for corner in search.corners]
    panel.set_xticks(range(len(labels)), [f"({label})" for label in labels])
    panel.set(xlabel="phases from one cell to the next", ylabel="load factor", ylim=(0, None))
    panel.set_ylim(0, min(panel.get_ylim()[1], 12 * search.weakest.lowest))
    panel.grid(alpha=0.25)
    panel.legend(loc="upper right")
    return figure
