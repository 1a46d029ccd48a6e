"""What the log says of the results at the end of a run or a check."""

import logging
from collections.abc import Mapping, Sequence
from math import hypot
from pathlib import Path

from bucklex.case.tables.limits import DISPLACEMENT
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import headline, location_of_the_peak, manufacture, verdict
from bucklex.responses.results.records import LoadCaseMetrics, Metrics, PartMetrics
from bucklex.responses.results.summary import Summary
from bucklex.store import folder

log = logging.getLogger(__name__)


def announce_run(summary: Summary, path: Path) -> None:
    if summary.part or summary.limits or summary.ultimate:
        log.info("%s", verdict(summary).text)
    if summary.part:
        announce_part(summary.part, summary.units)
        log.info("Its model, the density field, has %s.", headline(summary))
        log.info("The part is %s.", path / folder.PART_SURFACE)
    else:
        announce_metrics(summary, summary.units, is_unit_cell=summary.bloch is not None)
    log.info("Results are in %s. Open %s.", path, path / folder.REPORT)
    if pictures := sorted(path.glob("*.png")):
        log.info("Pictures: %s", " ".join(map(str, pictures)))


def announce_part(part: PartMetrics, units: str | None) -> None:
    if not part.collapse:
        announce_metrics(part, units)
    if text := manufacture(part):
        log.info("%s", text)


def announce_metrics(metrics: Metrics, units: str | None, is_unit_cell: bool = False) -> None:
    words = Wording(units)
    log.info(
        "Volume fraction %.4f%s, compliance %s.",
        metrics.volume_fraction,
        "" if metrics.mass is None else f", mass {words.amount(metrics.mass, 'mass')}",
        f"{metrics.compliance:.6g} {words.unit('work')}".strip(),
    )
    for name, value in metrics.responses.items():
        is_said = name.startswith(DISPLACEMENT) or (name, value) == ("mass", metrics.mass)
        if value is not None and not is_said:
            log.info("%s: %s", name, f"{value:.6g} {words.unit(name)}".strip())
    if stress := metrics.max_stress:
        kind = "Peak von Mises stress"
        if not metrics.max_stress_at:
            kind = "Highest von Mises stress of a cell"
        log.info("%s: %s%s", kind, words.amount(stress, "stress"), location_of_the_peak(metrics))
    _announce_probes(metrics.cases or {"": metrics}, words)
    _announce_factors("Cell-periodic load factors" if is_unit_cell else "Load factors", metrics)
    for name, load_case in metrics.cases.items():
        _announce_factors(f"  of the load case {name!r}", load_case)
    if metrics.out_of_plane and metrics.out_of_plane.load_factors:
        log.info("Load factors out of the plane: %s", _listed(metrics.out_of_plane.load_factors))


def _announce_probes(cases: Mapping[str, LoadCaseMetrics], words: Wording) -> None:
    for case, metrics in cases.items():
        for name, move in metrics.probes.items():
            moved = "has no material"
            if move:
                parts = [part if abs(part) > 1e-5 * hypot(*move) else 0 for part in move]
                moved = f"moves {words.amount(hypot(*move), 'length')}: {_listed(parts)}"
            log.info("Probe %r%s %s", name, f" in the load case {case!r}" if case else "", moved)


def _announce_factors(title: str, metrics: LoadCaseMetrics) -> None:
    if metrics.load_factors:
        certified = " (certified)" if metrics.certified else ""
        log.info("%s%s: %s", title, certified, _listed(metrics.load_factors))


def _listed(numbers: Sequence[float]) -> str:
    text = ", ".join(f"{number:.6g}" for number in numbers[:6])
    return f"{text}, ..." if len(numbers) > 6 else text
