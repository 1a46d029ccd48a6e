"""Measures the tables of the docs, writes them there, and redraws the pictures.

    python benchmarks/tables.py [--runs FOLDER] [TABLE | pictures]...

All of them take about six hours on an idle machine. The examples' runs are kept in FOLDER, by
default results/benchmarks, and a finished one is used again: delete it to measure anew.
"""

import argparse
import re
from pathlib import Path

import defaults
import gallery
import large
import load_paths
import manufacture
import parts
import shell_convergence
import speed
import stl_reading
import ultimate
import unit_cells
import validation
import voxels

DOCS = Path(__file__).parents[1] / "docs"
MODULES = (
    *(validation, defaults, parts, ultimate, load_paths, manufacture, unit_cells, gallery),
    *(speed, large, voxels, shell_convergence, stl_reading),
)
TABLES = {table.__name__: table for module in MODULES for table in module.TABLES}
NAMES = [*TABLES, "pictures"]


def markdown(rows):
    header, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def publish(name, text):
    place = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if place.search(old := page.read_text()):
            page.write_text(place.sub(lambda found: f"{found[1]}{text}\n{found[2]}", old))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=Path, default=DOCS.parent / "results/benchmarks")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(NAMES))
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(NAMES):
        parser.error(f"there is no table {', '.join(unknown)}")
    arguments.runs.mkdir(parents=True, exist_ok=True)
    for name in arguments.tables or NAMES:
        if name == "pictures":
            gallery.pictures(arguments.runs.resolve())
            continue
        text = markdown(list(TABLES[name](arguments.runs.resolve())))
        print(f"{name}\n{text}\n", flush=True)
        publish(name, text)


if __name__ == "__main__":
    main()
