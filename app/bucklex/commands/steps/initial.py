"""The design that a run starts from."""

import logging
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bucklex.case.tables.density_array import DensityArray
from bucklex.design.cell_shapes import seeded
from bucklex.errors import InputError
from bucklex.mesh.geometry.shapes import HEXAHEDRON
from bucklex.mesh.mesh import Mesh
from bucklex.model.model import Model
from bucklex.runtime.parallel import global_sum
from bucklex.store.fields import read_design

log = logging.getLogger(__name__)


def initial_design(model: Model) -> np.ndarray:
    initial = model.case.design.initial
    if model.case.material.tile:
        density = model.cell_values(lambda: np.asarray(model.layout.tiling))
    elif isinstance(initial, Path):
        density = model.cell_values(lambda: _stored_design(initial, model.layout.mesh))
    elif isinstance(initial, DensityArray):
        density = model.cell_values(lambda: _given_design(initial, model.layout.mesh))
    else:
        density = np.full(len(model.volume_fractions), initial or _uniform_default(model))
        if model.case.periodic and model.case.optimize:
            density = seeded(model, model.with_passive_regions(density))
    return model.with_passive_regions(density)


def uniform_design(model: Model) -> np.ndarray:
    return model.with_passive_regions(np.full(len(model.volumes), _uniform_default(model)))


def _uniform_default(model: Model) -> float:
    """The density to start from: solid, unless the first stage has a volume to spread."""
    stage = next(iter(model.case.optimize), None)
    if not stage or stage.method != "density":
        return 1.0
    if stage.is_lightest or not stage.max_volume:
        return 1.0
    spare = stage.max_volume - global_sum(model.volume_fractions * model.solid)
    return min(1.0, spare / global_sum(model.volume_fractions * model.designable))


def _stored_design(path: Path, mesh: Mesh) -> np.ndarray:
    source = f"design.initial: {path}"
    if not path.exists():
        raise InputError(f"{source} does not exist. Name a run folder or a .npy file.")
    if path.is_dir():
        return checked_densities(_from_run(path, mesh), (len(mesh.cells),), source)
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(f"{source} is no array of numbers. Write it by numpy.save.")
    return checked_densities(array, mesh.density_shape, source)


def _given_design(given: DensityArray, mesh: Mesh) -> np.ndarray:
    array = np.frombuffer(given.doubles).reshape(given.shape)
    return checked_densities(array, mesh.density_shape, "design.initial: the array")


def checked_densities(array: np.ndarray, shape: tuple[int, ...], source: str) -> np.ndarray:
    """A user's densities by cell. They are refused unless they have that shape and range."""
    if array.shape != shape:
        remedy = "Index the array [ix, iy(, iz)]" if len(shape) > 1 else "Give a value a cell"
        raise InputError(
            f"{source} has the shape {array.shape}, and the mesh's cells {shape}. {remedy}."
        )
    density = np.array(array, dtype=float).ravel()
    if not (np.isfinite(density).all() and density.min() > -1e-6 and density.max() < 1 + 1e-6):
        raise InputError(
            f"{source} has values from {density.min():g} to {density.max():g}. "
            "Densities must be from 0 to 1."
        )
    return np.asarray(np.clip(density, 0, 1))


def _from_run(path: Path, mesh: Mesh) -> np.ndarray:
    earlier = read_design(path)
    if earlier.mesh.fingerprint == mesh.fingerprint:
        return earlier.density
    old, domain = earlier.mesh, mesh.source or mesh
    spans = [np.concatenate([m.points.min(0), m.points.max(0)]) for m in (old, domain)]
    # Voxels reach beyond their part.
    slack = max(0.02 * domain.extent.max(), 1.001 * old.edge if old.shape == HEXAHEDRON else 0)
    if old.dimension != mesh.dimension or np.ptp(spans, axis=0).max() > slack:
        raise InputError(
            f"design.initial: the run in {path} spans {old.describe_extent()}, and this "
            f"mesh {domain.describe_extent()}. Name a run on the same domain."
        )
    log.warning("%s has another mesh, so each cell takes the density of the nearest there.", path)
    # Off the midpoint, so that a tie between two cells is not left to rounding.
    nudge = 1e-9 * mesh.extent
    nearest = earlier.density[KDTree(old.midpoints).query(mesh.midpoints + nudge)[1]]
    # A cell that holds several of the old ones takes their mean, lest it miss a thin member.
    holders, count = KDTree(mesh.midpoints).query(old.midpoints - nudge)[1], len(mesh.cells)
    material, volumes = (np.bincount(holders, v * old.volumes, count) for v in (earlier.density, 1))
    holds_several = volumes > 1.5 * old.volumes.mean()
    return np.asarray(np.divide(material, volumes, nearest, where=holds_several))
