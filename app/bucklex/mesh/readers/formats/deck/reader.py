"""A deck as a mesh with groups, and as the tables of a case. It names all that it leaves out."""

import re
from collections import Counter

import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues, Tie
from bucklex.mesh.readers.formats.deck import constraints, materials, steps
from bucklex.mesh.readers.formats.deck.assembly import SET_LABELS, Assembly, DeckSet
from bucklex.mesh.readers.formats.deck.cards import read_cards
from bucklex.mesh.readers.formats.deck.joints import merge_tied_nodes
from bucklex.mesh.readers.formats.deck.materials import Section
from bucklex.mesh.readers.formats.deck.problem import Problem
from bucklex.mesh.readers.raw import KINDS, RawGroup, RawMesh, Request, Unreadable, by_kind
from bucklex.runtime.doubts import doubt

# A case states these itself.
_OF_THE_CASE = (materials.KEYWORDS | steps.KEYWORDS) - {"SHELL SECTION"}
_HARMLESS = re.compile(
    r"HEADING|PREPRINT|RESTART|CONTROLS|AMPLITUDE|TIME ?POINTS|PHYSICAL ?CONSTANTS|MONITOR|PRINT"
    r"|(\w+ ?)?(OUTPUT|FILE|PRINT)|SECTION ?CONTROLS|CONDUCTIVITY|SPECIFIC ?HEAT|DAMPING|FREQUENCY"
    r"|NO ?ANALYSIS|SOLVER ?CONTROLS|TRANSVERSE ?SHEAR.*|HOURGLASS.*|SURFACE ?INTERACTION"
    r"|FRICTION|SURFACE ?BEHAVIOR"
)


def read(request: Request) -> RawMesh:
    assembly = Assembly(read_cards(request.path))
    sections, joined = materials.read_sections(assembly), constraints.Constraints(assembly)
    points = np.array(list(assembly.nodes.values())).reshape(-1, 3)
    elements = by_kind(element.member for element in assembly.elements.values())
    mesh = RawMesh(np.array(list(assembly.nodes)), points, elements, equations=joined.equations)
    _add_what_its_types_say(mesh, assembly)
    _add_groups(mesh, assembly, sections)
    for secondary, main, reach in joined.ties:
        mesh.ties.append(Tie(len(mesh.groups), len(mesh.groups) + 1, reach))
        for faces, side in ((secondary, "secondary"), (main, "main")):
            mesh.groups.append(RawGroup(f"tie {len(mesh.ties)} {side}", elements=by_kind(faces)))
    problem = Problem(assembly, joined.couplings)
    try:
        _add_materials(problem, assembly, sections, is_plane_stress=mesh.plane != "strain")
        problem.add_steps(steps.History(assembly))
        problem.add_probes()
    except (Unreadable, KeyError) as error:  # A case that the user writes needs only the mesh.
        problem.omissions.append(f"some of its materials and steps, as {error}")
    mesh.groups += problem.groups
    mesh.tables |= {name: table for name, table in problem.tables.items() if table != []}
    mesh.omissions = list(dict.fromkeys(problem.omissions))
    _name_what_is_left_out(mesh, assembly, sections)
    merge_tied_nodes(mesh, assembly.dimension, assembly.components)
    return mesh


def _add_what_its_types_say(mesh: RawMesh, assembly: Assembly) -> None:
    types = {cell.type for cell in assembly.cells.values()}
    mesh.has_shells = assembly.has_shells
    if middles := [node for node in assembly.middles if node in assembly.nodes]:
        points = np.array([assembly.nodes[node] for node in middles])
        mesh.second_order, mesh.midsides = True, NodeValues(assembly.ends_of(middles), points)
    if types and all(re.fullmatch("(CP[SE]4|C3D8)[IR]H?", name) for name in types):
        mesh.element = "incompatible"
    if types and types <= {"C3D8", "C3D8H"}:  # Only these give the deck's results.
        mesh.tables["mesh"] = {"element": "linear"}
    planes = {{"CPE": "strain", "CPS": "stress"}.get(name[:3]) for name in types} - {None}
    if len(planes) > 1:
        doubt("The deck mixes plane stress (CPS) and strain (CPE). A model has only one.")
    elif planes:
        mesh.plane = planes.pop()


def _add_groups(mesh: RawMesh, assembly: Assembly, sections: list[Section]) -> None:
    thicknesses = {s.elements: s.thickness for s in sections if s.card.keyword == "SHELL SECTION"}
    for title, members in assembly.titled_sets():
        mesh.groups.append(assembly.group(f"{SET_LABELS[members.kind]} {title}", title, members))
        mesh.groups[-1].thickness = thicknesses.get(members)
        missing = {n for n in members.numbers if n not in assembly.elements}
        if members.kind == "ELSET" and missing:
            mesh.notes.append(f"the set {title} names {len(missing)} elements that were not read")


def _add_materials(
    problem: Problem, assembly: Assembly, sections: list[Section], *, is_plane_stress: bool
) -> None:
    """Makes the commonest material the case's, and the cells of any other a region."""
    known = materials.read_materials(assembly, is_plane_stress)
    cells: dict[tuple[str, float | None], list[int]] = {}
    for card, elements, thickness in sections:
        depth = thickness if assembly.dimension == 2 and card.keyword != "SHELL SECTION" else None
        if numbers := [n for n in elements.numbers if n in assembly.cells]:
            cells.setdefault((card.options.get("MATERIAL", "").upper(), depth), []).extend(numbers)
    if not cells and len(known) == 1:
        cells[next(iter(known)), None] = []
    if not cells:
        return
    (name, depth), *others = sorted(cells, key=lambda kind: -len(cells[kind]))
    main = known[name]
    problem.tables["material"] = main | ({"thickness": depth} if depth else {})
    for other, thickness in others:
        constants, scale = known[other], (thickness or 1) / (depth or 1)
        differing = (key for key in constants | main if constants.get(key) != main.get(key))
        if lost := ", ".join(key for key in differing if key != "young"):
            problem.omissions.append(f"the {lost} of {other}, which takes that of {name}")
        if scale != 1:
            problem.omissions.append(
                f"the stress and the mass of the thickness {thickness or 1:g}, whose stiffness a "
                "region's modulus gives"
            )
        if "young" in constants and "young" in main and constants["young"] * scale != main["young"]:
            where = problem.named(DeckSet("ELSET", sorted(cells[other, thickness])), "section")
            problem.tables["region"].append({"where": where, "young": constants["young"] * scale})


def _name_what_is_left_out(mesh: RawMesh, assembly: Assembly, sections: list[Section]) -> None:
    keywords = dict.fromkeys(card.keyword for card, _ in assembly.others)
    if unused := [f"*{k}" for k in keywords if k in _OF_THE_CASE]:
        mesh.notes.append(
            f"these cards are not used: {', '.join(unused)}. `bucklex init` makes a case of them"
        )
    known = _OF_THE_CASE | constraints.KEYWORDS | materials.KEYWORDS
    if others := [f"*{k}" for k in keywords if k not in known and not _HARMLESS.fullmatch(k)]:
        doubt(
            "The deck's %s cannot be held and is left out, so this may be another structure.",
            ", ".join(others),
        )
    # Without a section, such an element only marks an edge or a face, as in gmsh's decks.
    carrying = {n for section in sections for n in section.elements.numbers}
    lower = {n: e for n, e in assembly.elements.items() if n not in assembly.cells}
    lines = {n: frozenset(e.member[1]) for n, e in lower.items() if e.kind == "line"}
    if lines and not sections and assembly.dimension > 1:
        edges = {
            frozenset((cell.nodes[first], cell.nodes[second]))
            for cell in assembly.cells.values()
            for first, second in KINDS[cell.kind].edges
        }
        carrying = {n for n, ends in lines.items() if ends not in edges}
    for name, count in Counter(e.type for n, e in lower.items() if n in carrying).items():
        doubt(
            "The deck's %d %s elements are left out, as a model has cells of one dimension only. "
            "So the structure is softer than the deck's.",
            count,
            name,
        )
