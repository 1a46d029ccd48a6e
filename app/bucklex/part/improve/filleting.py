"""The correction that grows a part step by step, wherever its stress is too high."""

import logging

from bucklex.analysis.surface_stress import surface_stress
from bucklex.errors import Collapse
from bucklex.model.model import Model
from bucklex.part.check import CheckedPart, solved_part
from bucklex.part.improve.fillets import grown
from bucklex.part.part import Part
from bucklex.responses.results.limits import FEASIBILITY_TOLERANCE
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root

log = logging.getLogger(__name__)

_STEPS = {2: 20, 3: 10}  # By dimension.
_LEAST_GAIN = 0.01  # Of the limit, in three steps.


def filleted(design: Model, start: CheckedPart, limit: float) -> RootOnly[Part]:
    """The first part that meets the stress limit, or else the nearest.

    The steps leave out the load factors, which would take most of their time.
    """
    best = part = start.part
    stress = kept_on_root(lambda: start.fields.value.point_values["stress"])
    ratios = [(start.metrics.max_stress or 0) / limit]

    def grow() -> Part:
        return grown(part.value, stress.value, limit, design.case, design.layout)

    def peak() -> float:
        return float(stress.value.max())

    for _ in range(_STEPS[design.dimension]):
        is_stuck = len(ratios) > 3 and min(ratios[-3:]) > min(ratios[:-3]) - _LEAST_GAIN
        if ratios[-1] <= 1 + FEASIBILITY_TOLERANCE or is_stuck:
            break
        part = kept_on_root(grow)
        try:
            with solved_part(design, part) as solution:
                stress = surface_stress(solution)
        except Collapse:
            break
        ratio = from_root(peak) / limit
        log.info("Its peak stress is %.4g.", ratio * limit)
        best = part if ratio < min(ratios) else best
        ratios.append(ratio)
    return best
