"""A unit cell's findings, as metrics and in words."""

import logging

import numpy as np

from bucklex.analysis.periodic.brillouin import LONG_WAVE, Search
from bucklex.jsonlike import Json
from bucklex_forms.elasticity import VOIGT_PAIRS

log = logging.getLogger(__name__)


def strain_names(count: int) -> list[str]:
    return ["xyz"[i] + "xyz"[j] for i, j in VOIGT_PAIRS[2 if count == 3 else 3]]


def name_strains(strains: np.ndarray) -> str:
    """The span of these rows: by its unit strains where it has them, and else as it is."""
    names, span = strain_names(strains.shape[1]), np.linalg.qr(strains.T)[0]
    whole = [name for name, row in zip(names, span, strict=True) if row @ row > 0.98]
    if len(whole) == len(strains):
        return " and ".join(whole)
    return " and ".join(f"the strain {np.round(row, 2).tolist()}" for row in strains)


def engineering_constants(stiffness: np.ndarray, resistless: bool) -> dict[str, float]:
    """poisson_xy is the contraction along y for a pull along x. A limp cell has none of them."""
    if resistless:
        return {}
    compliance, constants = np.linalg.inv(stiffness), {}
    names = strain_names(len(stiffness))
    normal = [index for index, name in enumerate(names) if name[0] == name[1]]
    for i, name in enumerate(names):
        constants[f"young_{name[0]}" if i in normal else f"shear_{name}"] = 1 / compliance[i, i]
    for i in normal:
        for j in set(normal) - {i}:
            constants[f"poisson_{'xyz'[i]}{'xyz'[j]}"] = -compliance[j, i] / compliance[i, i]
    return {name: float(value) for name, value in constants.items()}


def bloch_metrics(search: Search | None) -> Json:
    if search is None or not search.weakest.factors:
        return {"load_factor": None, "wave": None}
    weakest = search.weakest
    return {
        "load_factor": weakest.lowest,
        "wave": list(weakest.phases),
        "long_wave": bool(0 < np.linalg.norm(weakest.phases) < 1.01 * LONG_WAVE),
        "certified": search.certified,
        "seconds_per_wave": search.seconds_per_wave,
        "waves": [
            {"wave": list(w.phases), "load_factors": w.factors} for w in search.waves.values()
        ],
    }


def announce_cell(summary: Json, waves: object) -> None:
    log.info("Homogenized stiffness:")
    for row in summary["homogenized_stiffness"]:
        log.info("%s", "".join(f"{entry * (abs(entry) > 1e-9 * max(row)):z14.6g}" for entry in row))
    if constants := summary["engineering_constants"]:
        log.info("%s", ", ".join(f"{name} {value:.5g}" for name, value in constants.items()))
    if waves == "cell" and summary["strain"]:
        log.warning(
            "Only modes that repeat in every cell were examined. Longer modes were not, and can "
            'buckle several times sooner. Set periodic.waves = "all".'
        )
    elif (bloch := summary["bloch"])["load_factor"]:
        log.info(
            "The weakest of %d waves has the load factor %.6g, at the phases %s%s.",
            len(bloch["waves"]),
            bloch["load_factor"],
            np.round(bloch["wave"], 4).tolist(),
            ": a long wave" * bloch["long_wave"],
        )
