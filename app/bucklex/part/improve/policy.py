"""What to do about a part that misses a limit, or is much weaker than its model."""

import numpy as np

from bucklex.case.tables.limits import ESTIMATE, OF_THE_PART, ULTIMATE, Limit
from bucklex.case.tables.stage import Stage
from bucklex.optimize.progress import metrics_in
from bucklex.part.improve.attempts import (
    BEYOND_GROWTH,
    OF_VOLUME,
    Attempt,
    Offset,
    Pass,
    efficiency_of_offsets,
    growth_needed,
    miss,
    missed_keys,
    shortfall,
)
from bucklex.responses.results.records import Metrics, PartMetrics
from bucklex.responses.results.summary import DesignMetrics

_WEAK = 0.1  # The fraction of its model's objective that a part may lose.
_FAR = 0.1  # A model that misses a limit by more needs more iterations, not corrections.
_NEAR = 0.04  # A miss that an offset mends for next to no material.
_MARGIN, _STRESS_MARGIN, _MOST_TIGHTENING = 0.015, 0.05, 0.5
_WITHIN_REACH, _HOT = 0.35, 1.5  # Misses that another shape can mend: of any limit, and in a notch.
_LEAST_PROGRESS = 0.01
_HIDDEN = 1.5  # A pass's load factor, over its part's.
_MOST_GROWTH, _LEAST_EFFICIENCY = 1.25, 0.2
_LITTLE_GROWTH, _MOST_STRENGTHENING = 1.1, 3.0
_CALIBRATION_MARGIN, _BINDING = 1.06, 0.1
_WORTH_A_PASS, _IDLE = 0.17, 0.5  # Logarithms of the ratio by which a part beats all its limits.
_WORTH_SHAPING = 0.03  # Likewise.
_FEWER_MEMBERS = 0.7


class Policy:
    """Chooses the next correction, from the figures of the model and of the parts so far.

    The flags say whether a pass has finer cells than the model, cells of a higher order, and voxels
    that the domain's faces cut, and whether the model's members are thinner than its filter.
    """

    def __init__(
        self,
        stage: Stage,
        model: DesignMetrics,
        *,
        refines: bool,
        raises_order: bool,
        has_cut_cells: bool = False,
        is_too_coarse: bool = False,
    ) -> None:
        self._stage, self._model = stage, model
        self._refines, self._errs_less = refines, refines or raises_order
        self._has_cut_cells, self._is_too_coarse = has_cut_cells, is_too_coarse and refines
        self._most_volume = stage.max_volume or 1
        self.limits = {limit.key: limit.value for limit in stage.aims}

    def weakness(self, part: PartMetrics) -> float:
        """The fraction of the model's objective that the part loses, if that is over a tenth."""
        lost = 1 - self._merit(part) / self._merit(self._model)
        return lost if lost > _WEAK else 0.0

    def change_of_objective(self, part: PartMetrics) -> float:
        """The change from the model to the part, as a fraction of the model's."""
        ratio = self._merit(part) / self._merit(self._model)
        return (ratio if self._stage.maximizes else 1 / ratio) - 1

    def is_better(self, part: PartMetrics, other: PartMetrics) -> bool:
        ranks = [(each.feasible, -miss(each), self._merit(each)) for each in (part, other)]
        return ranks[0] > ranks[1]

    def next_step(
        self, attempts: list[Attempt], best: PartMetrics, rounds: int
    ) -> Pass | Offset | str:
        """The next correction, or the reason to stop, which is empty if all is well."""
        last, left = attempts[-1], rounds - len(attempts) + 1
        is_strengthened = any(attempt.kind == "strengthening" for attempt in attempts)
        if left > 0 and (layout := self._another_layout(last)):
            return layout
        if left > 0 and not miss(best) and self._is_worth_mending(last.part, best):
            step = self._strengthening(attempts, left)
            return "" if isinstance(step, str) else step
        if not miss(best) and (is_strengthened or not self.weakness(best)):
            return (self._lighter(attempts) if left > 0 else None) or ""
        if miss(self._model) > _FAR and self._model.out_of_reach:
            return "Even with all its material it misses that: relax the limit"
        if miss(self._model) > _FAR:
            return "Its model is far from the limits too: run more iterations, or relax them"
        if left <= 0:
            return f"That is after part.rounds = {rounds} corrections: allow more"
        is_weak = not last.part.collapse and (is_strengthened or shortfall(last.part) > 1)
        if is_weak and miss(best):
            return self._strengthening(attempts, left)
        passes = sum(
            attempt.kind in ("refining", "finishing", "stiffening") for attempt in attempts
        )
        if self._has_eroded(last) and all(attempt.kind != "stiffening" for attempt in attempts):
            return Pass(last.targets, last.hot_spots, is_long=True, kind="stiffening")
        if last.kind == "finishing" and (thinner := self._trimmed(last.part)):
            return thinner
        # Where the limits are met, one pass has to do. Only a load factor gains much from a second,
        # and only on finer cells.
        can_gain = self._stage.goal == "buckling" and (self._refines or last.kind == "stiffening")
        if passes and not miss(best) and not can_gain:
            return ""
        is_stuck = passes > 1 and last.kind != "stiffening" and not self._has_gained(attempts)
        is_last_resort = passes > 1 or (passes and (left <= 2 or last.kind == "offset"))
        is_near = miss(last.part) < _NEAR
        offset = self._offset(attempts)
        if offset and (is_near or is_last_resort or self._has_a_skin(last)):
            return offset
        if is_stuck:
            return f"Corrections gain no more: {self._remedy(best)}"
        is_first_on_better_cells = not passes and self._errs_less
        targets = self._targets(last, by_part=not is_first_on_better_cells)
        most_for_a_short_pass = 0.15 if passes else 0 if self._errs_less else _NEAR
        spots = last.hot_spots
        if last.stress_peaks and not is_first_on_better_cells:
            spots = [*spots, last.stress_peaks]
        return Pass(targets, spots, is_long=not 0 < miss(last.part) < most_for_a_short_pass)

    def is_for_shaping(self, step: Pass | Offset | str, part: PartMetrics) -> bool:
        """Whether moving that part's surface should do better than the step, which follows it."""
        missed = set(missed_keys(part))
        if missed & (set(OF_THE_PART) - {ULTIMATE}):
            return False
        if missed == {"max_stress"}:
            return miss(part) < _HOT
        if isinstance(step, Pass) and not (missed and step.kind in ("finishing", "strengthening")):
            return False
        return miss(part) < _WITHIN_REACH

    def is_close_enough(self, part: PartMetrics) -> bool:
        """Whether it meets its limits, with little waste of material or of its model's merit."""
        has_slack = self._stage.is_lightest and _slack(part, "min_size") > _WORTH_SHAPING
        return not (miss(part) or has_slack or self.weakness(part))

    def _another_layout(self, last: Attempt) -> Pass | None:
        """A pass for a design whose cells, or whose least size, have decided its members."""
        stage, part = self._stage, last.part
        if last.kind == "stiffening" and stage.is_lightest:
            return Pass(self.limits, last.hot_spots, is_long=True)
        if last.kind != "model":
            return None
        if self._is_too_coarse:
            return Pass(self.limits, [], is_long=True, kind="refining")
        # Members of the least size cannot give material back. The stiffest layout has fewer.
        is_idle = set(missed_keys(part)) <= {"min_size"} and _slack(part, "min_size") > _IDLE
        if stage.is_lightest and stage.min_size and is_idle:
            volume = _rounded(_FEWER_MEMBERS * part.volume_fraction)
            return Pass({"max_volume": volume}, [], True, "stiffening", is_fresh=True)
        return None

    def _strengthening(self, attempts: list[Attempt], left: int) -> Pass | Offset | str:
        """A pass that sees what the part lacks. More material mends a small miss, or the last."""
        last, part = attempts[-1], attempts[-1].part
        misses = [miss(attempt.part) for attempt in attempts if attempt.kind == "strengthening"]
        growth = _growth(part)
        may_help = bool(set(missed_keys(part)) - {"min_size"})
        is_far = growth >= _LITTLE_GROWTH or last.kind == "offset"
        is_pass_first = may_help and not misses and left > 1 and is_far
        if self._can_grow(attempts) and not is_pass_first:
            if left == 1 or last.kind == "offset":
                growth **= 1.5  # With few rounds left, too much is better than too little.
            wanted = part.volume_fraction * min(growth, _MOST_STRENGTHENING)
            return Offset(_rounded(min(wanted, self._most_volume)))
        if not may_help or (misses and self._stage.goal == ESTIMATE):
            return "Allow more material"
        if len(misses) > 1 and misses[-1] > misses[-2] - _LEAST_PROGRESS:
            return "Corrections gain no more: allow more material, or lower the load"
        is_seen = not self._stage.idealized or bool(misses)
        return Pass(self._targets(last, by_part=is_seen), last.hot_spots, True, "strengthening")

    def _is_worth_mending(self, part: PartMetrics, best: PartMetrics) -> bool:
        """Whether a part that misses its limits should still be the lightest once it meets them."""
        can_grow = 0 < miss(part) < np.inf and growth_needed(part, OF_THE_PART) is not None
        is_lighter = can_grow and part.volume_fraction * _growth(part) < 0.98 * best.volume_fraction
        return self._stage.is_lightest and is_lighter

    def _can_grow(self, attempts: list[Attempt]) -> bool:
        """Whether the volume limit leaves room, and the surface has followed the last offset."""
        last, volume = attempts[-1], attempts[-1].part.volume_fraction
        if last.kind == "offset" and volume <= 1.005 * attempts[-2].part.volume_fraction:
            return False
        return volume < 0.99 * min(self._most_volume, last.volume_asked / 0.98)

    def _targets(self, last: Attempt, by_part: bool) -> dict[str, float]:
        """What the next pass is asked, by the key of each limit."""
        targets = {x.key: self._tightened(x, last, by_part) for x in self._stage.limits}
        if ULTIMATE in last.targets or ULTIMATE in missed_keys(last.part):
            targets[ULTIMATE] = _calibrated(last, by_part)
        return {key: _rounded(value) for key, value in targets.items()}

    def _lighter(self, attempts: list[Attempt]) -> Pass | Offset | None:
        """The next step for a part that meets its limits, and may have material to give back."""
        last, stage = attempts[-1], self._stage
        if not stage.is_lightest or miss(last.part) or last.kind == "offset":
            return None
        if _slack(last.part, "min_size") > _WORTH_A_PASS and last.targets == self.limits:
            targets = {limit.key: _rounded(self._loosened(limit, last)) for limit in stage.aims}
            if targets != last.targets:
                return Pass(targets, last.hot_spots, is_long=True)
        return self._trimmed(last.part)

    def _loosened(self, limit: Limit, last: Attempt) -> float:
        """A limit that binds the model, scaled so that it should bind the part."""
        verdict, seen = last.part.verdict_on(limit.key), self._seen(limit, last)
        # With min_size, it is the stress of a member that is too thin which keeps that away.
        is_stress = limit.response == "stress" or (limit.key == ULTIMATE and self._stage.min_size)
        if limit.key in OF_VOLUME or is_stress:
            return limit.value
        if not (seen and verdict and verdict.value) or abs(seen / limit.value - 1) > _BINDING:
            return limit.value
        sense = -1 if limit.is_upper else 1
        ratio = np.clip(abs(verdict.value / limit.value) ** sense / _CALIBRATION_MARGIN, 1, 2)
        return float(limit.value / ratio ** (sense * np.sign(limit.value)))

    def _seen(self, limit: Limit, last: Attempt) -> float | None:
        """The value that the optimizer had for that limit."""
        seen = _value(metrics_in(last.row), limit.response)
        return seen and seen / (self._model.first_compliance if limit.is_relative else 1)

    def _merit(self, metrics: Metrics) -> float:
        """The objective, as a positive number that is the higher the better."""
        goal = self._stage.goal
        if metrics.collapse:
            return 0.0
        if goal == "buckling":
            return min(metrics.lowest_factor, metrics.lowest_out_of_plane, 1e300)
        if goal == ESTIMATE and metrics.ultimate:
            return metrics.ultimate.load_factor
        value = max(abs(_value(metrics, goal) or 0), 1e-300)
        return value if self._stage.maximizes else 1 / value

    def _has_a_skin(self, attempt: Attempt) -> bool:
        """A wall in cut voxels is thinner than those cells, so it buckles far sooner than a pass
        can see. A tighter pass would add material everywhere else.
        """
        part, seen = attempt.part, attempt.row.get("load_factor") or 0
        is_local = bool(part.lowest_mode and part.lowest_mode.local)
        is_hidden = is_local and seen > _HIDDEN * part.lowest_factor
        only_buckles = missed_keys(part) == ["min_load_factor"]
        return self._has_cut_cells and attempt.kind == "finishing" and only_buckles and is_hidden

    def _has_eroded(self, attempt: Attempt) -> bool:
        """A stocky part's lowest modes are countless wrinkles at its stress peaks. Removing the
        material at each makes them go, and weakens the part: what it needs is lower stresses.
        """
        is_unused = attempt.row["volume_fraction"] < 0.99 * (self._stage.max_volume or 0)
        return self._stage.goal == "buckling" and attempt.kind == "finishing" and is_unused

    def _has_gained(self, attempts: list[Attempt]) -> bool:
        """Whether one of the last two attempts has gained, as a single one may be unlucky."""
        earlier, recent = ([a.part for a in some] for some in (attempts[:-2], attempts[-2:]))
        if (before := min(map(miss, earlier))) > 0:
            return min(map(miss, recent)) < before - min(_LEAST_PROGRESS, before / 2)
        before, now = (
            max((self._merit(part) for part in parts if not miss(part)), default=0)
            for parts in (earlier, recent)
        )
        return now > (1 + _LEAST_PROGRESS) * before

    def _remedy(self, part: PartMetrics) -> str:
        if "max_stress" in missed_keys(part):
            return "use more cells, or raise max_stress"
        if self._stage.max_volume:
            return "allow more material, or use more cells"
        return "use more cells"

    def _offset(self, attempts: list[Attempt]) -> Offset | None:
        part, efficiency = attempts[-1].part, efficiency_of_offsets(attempts)
        is_stuck = part.volume_fraction < 0.99 * attempts[-1].volume_asked  # It can go no further.
        if not (needed := growth_needed(part)) or efficiency < _LEAST_EFFICIENCY or is_stuck:
            return None
        growth = (1.003 * np.exp(needed)) ** (1 / efficiency)
        wanted = part.volume_fraction * min(growth, _MOST_GROWTH)
        return Offset(_rounded(wanted)) if wanted <= self._most_volume else None

    def _trimmed(self, part: PartMetrics) -> Offset | None:
        """The inward offset that takes most of the slack out of a lightest part."""
        if not self._stage.is_lightest or miss(part):
            return None
        slack = _slack(part)
        # A thin wall's load factor falls as the cube of its thickness.
        return Offset(_rounded(part.volume_fraction * np.exp(-slack / 3))) if slack > 0.1 else None

    def _tightened(self, limit: Limit, last: Attempt, by_part: bool) -> float:
        """Tightens a limit by model over part. A first pass on better cells gets only a margin."""
        target, sense = last.targets[limit.key], -1 if limit.is_upper else 1
        verdict = last.part.verdict_on(limit.key)
        if limit.key in OF_VOLUME or (by_part and (not verdict or verdict.met)):
            return target
        fraction = _STRESS_MARGIN if limit.response == "stress" else _MARGIN
        if by_part and verdict and verdict.value is not None:
            fraction += abs(verdict.value - limit.value) / max(abs(verdict.value), 1e-300)
            if (seen := self._seen(limit, last)) is not None:
                target = sense * max(sense * target, sense * seen)
            if limit.response == "stress" and last.stress_peaks:
                return target  # Their weights tighten it.
        return target + sense * abs(target) * min(fraction, _MOST_TIGHTENING)


def _growth(part: PartMetrics) -> float:
    """The factor on its volume that should make it meet its limits."""
    return float(max(shortfall(part), 1.01 * np.exp(growth_needed(part, OF_THE_PART) or 0)))


def _slack(part: PartMetrics, *apart: str) -> float:
    """The logarithm of the least ratio by which it beats a limit that material is needed for."""
    verdicts = (verdict for verdict in part.limits if verdict.key not in (*BEYOND_GROWTH, *apart))
    return min((abs(np.log(abs(v.value / v.limit))) for v in verdicts if v.value), default=0)


def _calibrated(last: Attempt, by_part: bool) -> float:
    """The estimate at which the true ultimate factor should reach its limit."""
    verdict, estimate = last.part.verdict_on(ULTIMATE), last.row["responses"].get(ESTIMATE)
    if by_part and estimate and verdict and verdict.value and not verdict.met:
        ratio = min(verdict.limit / verdict.value, 1 + _MOST_TIGHTENING)
        return max(estimate, last.targets.get(ULTIMATE, 0)) * ratio
    return last.targets.get(ULTIMATE) or (verdict.limit if verdict else 1)


def _rounded(value: float) -> float:
    """The last digits of a large part's figures differ from run to run under MPI."""
    return float(f"{value:.6g}")


def _value(metrics: Metrics, response: str) -> float | None:
    keyed = {
        "buckling": next(iter(metrics.load_factors), None),
        "stress": metrics.max_stress,
        "volume": metrics.volume_fraction,
        "compliance": metrics.compliance,
        "mass": metrics.mass,
    }
    return metrics.responses.get(response, keyed.get(response))
