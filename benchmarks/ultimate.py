"""The tables of the ultimate load: published frames, Perry's column, and the examples' parts."""

from concurrent.futures import ThreadPoolExecutor

import bucklex
from calculix import their_ultimate
from collapse_cases import FRAMES, column_length, perrys_load, pinned_column
from examples import example

REAL_EXAMPLES = ("strut", "hanger", "lug", "moulded-arm", "printed-arm")


def analysed(runs, name, tables):
    return bucklex.run(bucklex.Case(**tables), runs / name, overwrite=True, quiet=True)


def collapse_loads(runs):
    yield "Structure", "Quantity", "Reference", "bucklex", "Difference", "Peak in CalculiX"
    for number, (name, (build, published)) in enumerate(FRAMES.items()):
        result = analysed(runs, f"frame-{number}", build(runs / "frame.geo"))
        peak = result.summary["ultimate"]["load_factor"]
        yield name, "Peak", published, f"{peak:.4g}", f"{peak / published - 1:+.1%}", ""
    for slenderness in (0.5, 1, 1.5):
        result = analysed(runs, f"perry-{slenderness}", pinned_column(slenderness))
        ours, theirs = their_ultimate(result.output)
        perry, first = (
            perrys_load(slenderness, column_length(slenderness) / 300),
            ours["first_yield"],
        )
        yield (
            *(
                f"Column of slenderness {slenderness}",
                "First yield",
                f"{perry:.4g}",
                f"{first:.4g}",
            ),
            *(f"{first / perry - 1:+.1%}", f"{theirs:.3g} (bucklex: {ours['load_factor']:.3g})"),
        )


def ultimate_loads(runs):
    yield (
        *("Example", "Mass, kg", "Linear factor", "First yield", "Ultimate factor", "CalculiX"),
        *("Fails by", "Cells", "Seconds"),
    )
    finished = [example(runs, name) for name in REAL_EXAMPLES]  # In turn, as they are timed.
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda run: their_ultimate(run["folder"]), finished)
    for name, run, (ours, theirs) in zip(REAL_EXAMPLES, finished, found, strict=True):
        part, bound, seconds = run["part"], "≥ " * ours["is_lower_bound"], run["seconds"]
        yield (
            *(f"`{name}`", f"{1e3 * part['mass']:.3g}" if "mass" in part else ""),
            *(
                f"{part['load_factors'][0]:.3g}",
                f"{ours['first_yield']:.3g}" if ours["first_yield"] else "",
            ),
            *(f"{bound}{ours['load_factor']:.3g}", f"{bound}{theirs:.3g}", ours["fails_by"] or ""),
            *(f"{ours['cells']:,}", f"{seconds['ultimate']:.0f}"),
        )


TABLES = [collapse_loads, ultimate_loads]
