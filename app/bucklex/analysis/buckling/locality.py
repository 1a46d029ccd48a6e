"""How local a mode is, and the thickening of members that buckle locally, on whole meshes."""

import numpy as np
from scipy.spatial import KDTree

# A mode is local when this fraction of the material holds nine tenths of its strain energy.
LOCAL_EXTENT = 0.1


def extent(energies: np.ndarray, material: np.ndarray) -> float:
    """The least fraction of the material that holds 90% of the energy. Both are given by cell."""
    solid = material > 0
    order = np.argsort(-energies[solid] / material[solid])
    energy, volume = (np.append(0, np.cumsum(part[solid][order])) for part in (energies, material))
    return float(np.interp(0.9, energy / energy[-1], volume / volume[-1]))


def thickened(
    solid: np.ndarray, energy_densities: list[np.ndarray], midpoints: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Adds a layer of cells wherever one of the modes has over 1% of its peak energy density."""
    strained = solid & np.any([e > 0.01 * e[solid].max() for e in energy_densities], axis=0)
    tree = KDTree(midpoints[strained])
    distances, _ = tree.query(midpoints, distance_upper_bound=2 * sizes.max())
    return np.asarray(solid | (distances < 1.2 * sizes))
