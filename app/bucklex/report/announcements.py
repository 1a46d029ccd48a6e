"""What the log says of the results at the end of a run, a check or a verification."""

import logging
from collections.abc import Mapping, Sequence
from math import hypot
from pathlib import Path

from bucklex.analysis.nonlinear.records import NonlinearCheck
from bucklex.case.tables.limits import DISPLACEMENT
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.words import headline, location_of_the_peak, manufacture, verdict
from bucklex.responses.results.records import LoadCaseMetrics, Metrics, PartMetrics
from bucklex.responses.results.summary import (
    BlackAndWhite,
    ExaminedMode,
    Summary,
    Verification,
    key_figures,
)
from bucklex.store import folder

log = logging.getLogger(__name__)


def announce_run(summary: Summary, path: Path) -> None:
    if summary.part or summary.limits or summary.ultimate:
        log.info("%s", verdict(summary).text)
    if summary.part:
        _announce_part(summary.part, summary.units)
        log.info("Its model, the density field, has %s.", headline(summary))
        log.info("The part is %s.", path / folder.PART_SURFACE)
    else:
        announce_metrics(summary, summary.units, is_unit_cell=summary.bloch is not None)
    log.info("Results are in %s. Open %s.", path, path / folder.REPORT)
    if pictures := sorted(path.glob("*.png")):
        log.info("Pictures: %s", " ".join(map(str, pictures)))


def _announce_part(part: PartMetrics, units: str | None) -> None:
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
    if stress := metrics.singular_stress:
        log.info(
            "At a singular place it is %s. That grows as the cells shrink, and is not judged.",
            words.amount(stress, "stress"),
        )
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


def warn_of_the_verification(report: Verification, summary: Summary) -> None:
    if report.seems_cut and not report.part:
        log.warning("The compliance has more than doubled: the threshold may have cut a load path.")
    if report.load_factors and not report.certified:
        log.warning("The load factors are not certified: a lower one may be missing.")
    if report.nonlinear and not report.nonlinear.meets_limit:
        log.warning("The imperfect design does not reach min_load_factor, or carry its preload.")
    if summary.local_buckling and summary.greyness:
        log.warning("The buckling of single unit cells was examined on the grey design only.")


def announce_verification(
    report: Verification, summary: Summary, path: Path, thicken: bool
) -> None:
    if part := report.part:
        log.info("%s", verdict(summary, report).text)
        _announce_part(part, summary.units)
        log.info(
            "The next figures are those of its model%s. They show how much that relies on grey "
            "cells, and have no bearing on the verdict.",
            " before its corrections" if part.corrections else "",
        )
    log.info(
        "The model's greyness is %.3f. Made black and white, at a density of %.3g, it has:",
        report.greyness,
        report.threshold,
    )
    _describe(report, summary)
    if thicken or not part:
        _list_modes(report.modes)
    if part and report.seems_cut:
        log.info("That threshold cuts a path through grey cells, which the part keeps.")
    if report.thickened:
        log.info("Thickened, and saved in %s:", path / folder.THICKENED)
        _describe(report.thickened, report)
        _list_modes(report.thickened.modes)
    elif thicken and any(mode.local for mode in report.modes):
        log.info("There is no room around the local modes, so nothing was thickened.")
    elif thicken:
        log.info("No member buckles locally, so nothing was thickened.")
    log.info("The details are in %s.", path / folder.VERIFICATION)
    _give_verdict("The part" if part else "The black and white design", part or report)
    if report.nonlinear:
        _describe_path("the part" if part else "the design", report.nonlinear)
    if report.thickened and not part:
        _give_verdict("The thickened design", report.thickened)


def _describe(metrics: BlackAndWhite, before: Metrics) -> None:
    for key, value in key_figures(metrics).items():
        if (change := metrics.change[key]) is not None:
            name, old = key.replace("_", " "), key_figures(before)[key]
            amount = f"{change:+.2%}" if change < 9 else f"{1 + change:.2g} times as much"
            log.info("  %-16s %.5g, from %.5g (%s)", name, value, old, amount)


def _list_modes(modes: Sequence[ExaminedMode]) -> None:
    for number, mode in enumerate(modes, start=1):
        line = f"  mode {number:2}: factor {mode.load_factor:<9.5g} locality {mode.locality:.2f}"
        line += " (local) " if mode.local else " (global)"
        if mode.coarse_mode:
            line += f"  MAC {mode.mac:.2f} with coarse mode {mode.coarse_mode}"
            line += f", of factor {mode.coarse_load_factor:.5g}"
        log.info("%s", line)
    if any(mode.coarse_mode for mode in modes):
        log.info("  A coarse mode is one that the multilevel solver sees. Equal shapes have MAC 1.")


def _describe_path(subject: str, found: NonlinearCheck) -> None:
    log.info(
        "With the worst of %d imperfections, each %.3g long, %s reaches a load factor of %.5g, "
        "%.1f%% of the linear one%s. The path ends because %s.",
        len(found.tried),
        found.imperfection,
        subject,
        found.load_factor,
        100 * found.load_factor / found.linear_load_factor,
        "" if found.instability == "none" else f", at a {found.instability}",
        found.ended_because,
    )


def _give_verdict(subject: str, metrics: Metrics) -> None:
    if metrics.collapse:
        log.info("%s FAILS to carry its load.", subject)
    elif not metrics.limits:
        log.info("%s has no limits to meet.", subject)
    for limit in metrics.limits:
        unknown = "no buckling" if limit.met else "no result"
        value = unknown if limit.value is None else f"{limit.value:.5g}"
        outcome = "MEETS" if limit.met else "FAILS"
        log.info("%s %s %s = %g, with %s.", subject, outcome, limit.key, limit.limit, value)
