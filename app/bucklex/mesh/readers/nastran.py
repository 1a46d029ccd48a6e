"""Nastran bulk data: grid points, solids and shells, with a group for each property.

meshio's reader is not used: it takes large fields for grid points only, and passes over INCLUDE
and coordinate systems without a word.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bucklex.case.text import decode
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.readers.raw import (
    EDGES,
    KINDS,
    RawGroup,
    RawMesh,
    Unreadable,
    add_elements,
    included_file,
)

_KINDS = {"CTETRA": "tetra", "CPYRAM": "pyramid", "CPENTA": "wedge", "CHEXA": "hexahedron"}
_KINDS |= dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), "triangle")
_KINDS |= dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8"), "quad")
_WITHOUT_MIDSIDES = {"CTRIA3", "CTRIAR", "CQUAD4", "CQUADR"}  # Angles and offsets follow there.
# Nastran numbers the upright edges before those of the top.
_EDGE_ORDER = {
    "wedge": [0, 1, 2, 6, 7, 8, 3, 4, 5],
    "hexahedron": [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7],
}
_STRUCTURAL = re.compile(r"C(?!ORD)\w+|R(BE|BAR|ROD|SPLINE|TRPLT|JOINT)\w*|MPC|PCOMP\w*|BG\w+|DMIG")
_DEEPEST_INCLUDE = 20


def read_nastran(path: Path) -> RawMesh:
    cards = defaultdict(list)
    for name, *fields in _cards(path):
        cards[name].append(fields + [""] * (22 - len(fields)))
    if any(fields[1].strip("0") for fields in cards["GRID"] + cards["GRDSET"]):
        raise Unreadable(
            "its GRID points are in local coordinates. Export them in the basic system"
        )
    nodes = {int(fields[0]): [*map(_real, fields[2:5])] for fields in cards["GRID"]}
    mesh = RawMesh(np.array(list(nodes)), np.array(list(nodes.values())).reshape(-1, 3))
    gauges = {int(fields[0]): _real(fields[2]) for fields in cards["PSHELL"]}
    groups: dict[int, RawGroup] = {}
    middles: dict[tuple[int, int], list[float]] = {}
    for name, kind in _KINDS.items():
        corners, by_property = KINDS[kind][1], defaultdict(list)
        edges = [EDGES[kind][n] for n in _EDGE_ORDER.get(kind, range(len(EDGES[kind])))]
        for number, own, *fields in cards[name]:
            by_property[int(own or number)].append(row := list(map(int, fields[:corners])))
            for (first, second), middle in zip(edges, fields[corners:], strict=False):
                if name not in _WITHOUT_MIDSIDES and middle.strip("0"):
                    middles[row[first], row[second]] = nodes[int(middle)]
        for tag, rows in by_property.items():
            new = RawGroup(f"property {tag}", None, tag, thickness=gauges.get(tag) or None)
            for elements in (mesh.elements, groups.setdefault(tag, new).elements):
                add_elements(elements, kind, np.array(rows))
    mesh.groups, mesh.second_order = list(groups.values()), bool(middles)
    if middles:
        mesh.midsides = NodeValues(np.array(list(middles)), np.array(list(middles.values())))
    has_solids = any(KINDS[kind][0] == 3 for kind in mesh.elements)
    mesh.has_shells = bool(gauges) and not has_solids
    read = _KINDS.keys() - (
        {n for n in _KINDS if KINDS[_KINDS[n]][0] == 2} if gauges and has_solids else set()
    )
    counts = Counter({name: len(own) for name, own in cards.items() if own and name not in read})
    if lost := [f"{count} {name}" for name, count in counts.items() if _STRUCTURAL.fullmatch(name)]:
        mesh.doubts.append(
            f"The deck's {', '.join(lost)} cards are left out, so this is another structure."
        )
    if unused := [
        name
        for name in counts
        if name not in ("GRID", "PSHELL") and not _STRUCTURAL.fullmatch(name)
    ]:
        mesh.notes.append(f"these cards are not used: {', '.join(unused)}")
    return mesh


def _real(text: str) -> float:
    """2.1+5 is 210000."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", text.replace("D", "E")) or 0)


def _lines(path: Path, main_folder: Path, depth: int = 0) -> Iterator[str]:
    for line in decode(path.read_bytes(), path).replace("\u00a0", " ").split("\n"):
        if include := re.match(r"""\s*include\s+['"]?([^'"]+)""", line, re.IGNORECASE):
            target = included_file(include[1].strip(), (main_folder, path.parent))
            if not target or depth > _DEEPEST_INCLUDE:
                raise Unreadable(f"it includes {include[1]}, which cannot be read. Add it")
            yield from _lines(target, main_folder, depth + 1)
        elif line := line.partition("$")[0].upper().expandtabs(8).rstrip():
            yield line


def _cards(path: Path) -> list[list[str]]:
    """Each one's name and fields, from small, large or free fields."""
    lines = list(_lines(path, path.parent))
    start = next((n + 1 for n, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line)), 0)
    cards: list[list[str]] = []
    for line in lines[start:]:
        if line.strip().startswith("ENDDATA"):
            break
        name, *fields = line.split(",") if "," in line else [line[:8]]
        width = 16 if "*" in name else 8
        if not fields:
            fields = [line[first : first + width] for first in range(8, 72, width)]
        elif len(fields) <= 64 // width + 1:  # The last may only mark a continuation.
            fields = [*fields, *[""] * 8][: 64 // width]
        if name.strip()[:1] not in ("", "+", "*") or not cards:
            cards.append([name.strip().rstrip("*")])
        cards[-1] += [field.strip() for field in fields]
    return cards
