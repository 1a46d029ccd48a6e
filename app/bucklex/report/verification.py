"""The findings of `bucklex verify`, in words."""

import logging
from pathlib import Path

from bucklex.diagnostics.words import seems_cut
from bucklex.jsonlike import Json
from bucklex.store import folder
from bucklex.store.summary import announce_part, read_if_there

log = logging.getLogger(__name__)


def _headline(metrics: Json) -> dict[str, float | None]:
    lowest = next(iter(metrics["load_factors"]), None)
    return {key: metrics[key] for key in ("volume_fraction", "compliance")} | {
        "load_factor": lowest
    }


def changes(before: Json, after: Json) -> dict[str, float | None]:
    """The relative change of each headline metric."""
    old, new = _headline(before), _headline(after)
    return {key: b / a - 1 if (a := old[key]) and (b := new[key]) else None for key in old}


def verifies(path: Path, summary: Json) -> bool:
    """Whether the folder's verification is still of this part, if the design is the same."""
    earlier = read_if_there(path / folder.VERIFICATION) or {}
    shapes = [
        part and (part["cells"], part["volume_fraction"], part["feasible"])
        for part in (earlier.get("part"), summary["part"])
    ]
    return bool(shapes[0] == shapes[1])


def warn_of_doubts(report: Json, summary: Json) -> None:
    if seems_cut(report) and "part" not in report:
        log.warning("The compliance has more than doubled: the threshold may have cut a load path.")
    if report["load_factors"] and not report["certified"]:
        log.warning("The load factors are not certified: a lower one may be missing.")
    if report["nonlinear"] and not report["nonlinear"]["meets_limit"]:
        log.warning("The imperfect design does not reach min_load_factor, or carry its preload.")
    if summary.get("local_buckling") and summary["greyness"] > 0:
        log.warning("The buckling of single unit cells was examined on the grey design only.")


def announce(report: Json, summary: Json, path: Path) -> None:
    if part := report.get("part"):
        announce_part(summary | {"part": part}, report)
    greyness, threshold = report["greyness"], report["threshold"]
    if part:
        when = " before its corrections" * bool(part.get("corrections"))
        log.info(
            "The next figures are those of its model%s. They show how much that relies on grey "
            "cells, and have no bearing on the verdict.",
            when,
        )
    log.info(
        "The model's greyness is %.3f. Made black and white, at a density of %.3g, it has:",
        greyness,
        threshold,
    )
    _describe(report, summary)
    if not part or "thickened" in report:
        _list_modes(report["modes"])
    if part and seems_cut(report):
        log.info("That threshold cuts a path through grey cells, which the part keeps.")
    if thickened := report.get("thickened"):
        log.info("Thickened, and saved in %s:", path / folder.THICKENED)
        _describe(thickened, report)
        _list_modes(thickened["modes"])
    elif "thickened" in report:
        is_local = any(mode["local"] for mode in report["modes"])
        reason = (
            "There is no room around the local modes" if is_local else "No member buckles locally"
        )
        log.info("%s, so nothing was thickened.", reason)
    log.info("The details are in %s.", path / folder.VERIFICATION)
    _give_verdict("The part" if part else "The black and white design", part or report)
    if report["nonlinear"]:
        _describe_path("the part" if part else "the design", report["nonlinear"])
    if thickened and not part:
        _give_verdict("The thickened design", thickened)


def _describe(metrics: Json, before: Json) -> None:
    for key, value in _headline(metrics).items():
        if (change := metrics["change"][key]) is not None:
            name, old = key.replace("_", " "), _headline(before)[key]
            amount = f"{change:+.2%}" if change < 9 else f"{1 + change:.2g} times as much"
            log.info("  %-16s %.5g, from %.5g (%s)", name, value, old, amount)


def _list_modes(modes: list[Json]) -> None:
    for number, mode in enumerate(modes, start=1):
        line = (
            f"  mode {number:2}: factor {mode['load_factor']:<9.5g} locality {mode['locality']:.2f}"
        )
        line += " (local) " if mode["local"] else " (global)"
        if "mac" in mode:
            line += f"  MAC {mode['mac']:.2f} with coarse mode {mode['coarse_mode']}"
            line += f", of factor {mode['coarse_load_factor']:.5g}"
        log.info("%s", line)
    if any("mac" in mode for mode in modes):
        log.info("  A coarse mode is one that the multilevel solver sees. Equal shapes have MAC 1.")


def _describe_path(subject: str, found: Json) -> None:
    reached, linear = found["load_factor"], found["linear_load_factor"]
    log.info(
        "With the worst of %d imperfections, each %.3g long, %s reaches a load factor of %.5g, "
        "%.1f%% of the linear one%s. The path ends because %s.",
        len(found["tried"]),
        found["imperfection"],
        subject,
        reached,
        100 * reached / linear,
        "" if found["instability"] == "none" else f", at a {found['instability']}",
        found["ended_because"],
    )


def _give_verdict(subject: str, metrics: Json) -> None:
    if "collapse" in metrics:
        log.info("%s FAILS to carry its load.", subject)
    elif not metrics["limits"]:
        log.info("%s has no limits to meet.", subject)
    for limit in metrics["limits"]:
        unknown = "no buckling" if limit["met"] else "no result"
        value = unknown if limit["value"] is None else f"{limit['value']:.5g}"
        verdict = "MEETS" if limit["met"] else "FAILS"
        log.info("%s %s %s = %g, with %s.", subject, verdict, limit["key"], limit["limit"], value)
