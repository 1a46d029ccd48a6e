"""A unit cell's findings, as metrics and in words."""

import logging

import numpy as np

from bucklex.analysis.periodic.records import Bloch
from bucklex_forms.elasticity import VOIGT_PAIRS

log = logging.getLogger(__name__)


def strain_names(count: int) -> list[str]:
    return ["xyz"[i] + "xyz"[j] for i, j in VOIGT_PAIRS[2 if count == 3 else 3]]


def name_strains(strains: np.ndarray) -> str:
    """Names the span of these rows: by its unit strains where it has them, and else as it is."""
    names, span = strain_names(strains.shape[1]), np.linalg.qr(strains.T)[0]
    whole = [name for name, row in zip(names, span, strict=True) if row @ row > 0.98]
    if len(whole) == len(strains):
        return " and ".join(whole)
    return " and ".join(f"the strain {np.round(row, 2).tolist()}" for row in strains)


def _engineering_constants(stiffness: np.ndarray) -> dict[str, float]:
    """The moduli and Poisson's ratios: poisson_xy is the contraction along y for a pull along x."""
    compliance, constants = np.linalg.inv(stiffness), {}
    names = strain_names(len(stiffness))
    normal = [index for index, name in enumerate(names) if name[0] == name[1]]
    for i, name in enumerate(names):
        constants[f"young_{name[0]}" if i in normal else f"shear_{name}"] = 1 / compliance[i, i]
    for i in normal:
        for j in set(normal) - {i}:
            constants[f"poisson_{'xyz'[i]}{'xyz'[j]}"] = -compliance[j, i] / compliance[i, i]
    return {name: float(value) for name, value in constants.items()}


def announce_stiffness(stiffness: np.ndarray, mechanisms: np.ndarray) -> dict[str, float]:
    """Logs the stiffness, and returns its engineering constants, which a mechanism lacks."""
    if len(mechanisms):
        log.warning(
            "The cell is disconnected: it has no stiffness in %s.", name_strains(mechanisms)
        )
    log.info("Homogenized stiffness:")
    for row in stiffness:
        shown = np.where(np.abs(row) > 1e-9 * row.max(), row, 0)
        log.info("%s", "".join(f"{entry:z14.6g}" for entry in shown))
    if constants := {} if len(mechanisms) else _engineering_constants(stiffness):
        log.info("%s", ", ".join(f"{name} {value:.5g}" for name, value in constants.items()))
    return constants


def announce_waves(bloch: Bloch, only_periodic: bool) -> None:
    if only_periodic:
        log.warning(
            "Only modes that repeat in every cell were examined. Longer modes were not, and can "
            'buckle several times sooner. Set periodic.waves = "all".'
        )
    elif bloch.wave:
        log.info(
            "The weakest of %d waves has the load factor %.6g, at the phases %s%s.",
            len(bloch.waves),
            bloch.load_factor,
            np.round(bloch.wave, 4).tolist(),
            ": a long wave" if bloch.long_wave else "",
        )
