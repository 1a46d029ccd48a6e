"""A specimen with its imperfection as a deck for CalculiX, whose step time is the load factor."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bucklex.case.schema import Case
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.model.specimen import NodalLoads, Specimen
from bucklex.part.export.cards import (
    element_card,
    equation_cards,
    heading,
    node_card,
    output_cards,
    reals,
    rigid_cards,
    set_card,
    spring_elements,
)
from bucklex.part.export.inp_material import elastic_cards

_BEYOND = 1.25  # Times a peak: where the step would end, so that a stronger body shows as such.
_STEP, _LONG_STEP, _LEAST_STEP = 0.15, 0.5, 0.004  # As shares of the step's end.
_THIN = 0.02  # A sheet in plane stress, beside a cell.
_LAYERS = 2  # One would have only three points across, and 86% of the plastic moment.
# Of a prism's 18 nodes: the deck's 15, and the centres of its sides with the corners and the
# middles around each.
_WEDGE = [0, 1, 2, 12, 13, 14, 3, 4, 5, 15, 16, 17, 6, 7, 8]
_ENDS = ((0, 1), (1, 2), (2, 0))
_SIDES = np.array([[9 + i, i, j, 12 + i, 12 + j, 3 + i, 15 + i, 6 + i, 6 + j] for i, j in _ENDS])


def ultimate_deck(
    case: Case, specimen: Specimen, imperfection: np.ndarray, name: str, factor: float, peaks: bool
) -> str:
    """Of that load case, which reached that factor, and there `peaks` or was left."""
    body, share, notes = specimen, 1.0, []
    if specimen.dimension == 2 and specimen.material.plane != "strain":
        edges = np.subtract(*specimen.points[specimen.cells[:, :2].T])
        thin = _THIN * float(np.median(np.linalg.norm(edges, axis=1)))
        share = min(1.0, 10 ** np.floor(np.log10(thin / specimen.material.depth)))
        notes += [
            "** CalculiX expands a sheet to a solid, which is in plane stress only if it is thin.",
            f"** So the thickness, the springs and all forces are {share:g} times the true ones.",
        ]
    if specimen.sheet:
        body, imperfection = _as_wedges(specimen.sheet, _LAYERS), _on_more_levels(imperfection)
    elif specimen.dimension == 2 and specimen.rigid:
        body, imperfection = _as_a_slice(specimen, share), np.tile(in_3d(imperfection), (3, 1))
    end = factor * (_BEYOND if peaks else 1) or 1.0
    cards = [
        *heading(case),
        f"** The imperfect body under the load case {ascii(name)[:60]}.",
        f"** The time of the last step is the load factor. bucklex reached {factor:.5g}.",
        *notes,
        *_model(replace(body, points=body.points + imperfection), name, share),
        *_steps(body, name, share, end, _STEP if peaks else _LONG_STEP),
    ]
    return "\n".join([*cards, ""])


def _on_more_levels(shape: np.ndarray) -> np.ndarray:
    heights = np.linspace(-1, 1, 2 * _LAYERS + 1)[:, None] ** np.arange(3)
    weights = heights @ np.linalg.inv(np.array([-1, 0, 1.0])[:, None] ** np.arange(3))
    return np.asarray((weights @ shape.reshape(3, -1)).reshape(-1, 3))


def _as_a_slice(flat: Specimen, share: float) -> Specimen:
    """CalculiX has no rigid body on plane cells. These wedges are held in their plane."""
    thin = flat.material.model_copy(update={"thickness": share * flat.material.depth})
    body = _as_wedges(replace(flat, material=thin), 1)
    is_held = np.isin(np.arange(len(body.points)), body.cells)
    is_held &= (body.points[:, 2] == 0) | (thin.plane == "strain")
    is_held[np.concatenate([own.nodes for own in body.rigid])] = False
    body.fixed[:, 2] = is_held
    for own in body.rigid:
        own.directions[2:5] = True
    return body


def _as_wedges(sheet: Specimen, layers: int) -> Specimen:
    """The deck's have no node at the centre of a side, so what acts there goes to the others."""
    body = sheet.extruded(layers)
    sides = body.cells[:, _SIDES].reshape(-1, _SIDES.shape[1])
    sides = sides[np.unique(sides[:, 0], return_index=True)[1]]
    is_used = np.ones(len(body.points), dtype=bool)
    is_used[sides[:, 0]] = False

    def spread(values: np.ndarray, shares: list[float]) -> np.ndarray:
        moved = values * is_used[:, None]
        np.add.at(moved, sides[:, 1:], values[sides[:, :1]] * np.array(shares)[:, None])
        return np.asarray(moved)

    serendipity = [-0.25] * 4 + [0.5] * 4
    loads = {
        name: own._replace(
            forces=spread(own.forces, serendipity), moved=own.moved * is_used[:, None]
        )
        for name, own in body.loads.items()
    }
    return replace(
        body,
        cells=body.cells[:, _WEDGE],
        fixed=body.fixed & is_used[:, None],
        equations=body.equations[abs(body.equations) @ (~is_used).repeat(3) == 0],
        springs=spread(body.springs, [0, 0, 0, 0, 0.5, 0.5, 0, 0]),
        rigid=tuple(own._replace(nodes=own.nodes[is_used[own.nodes]]) for own in body.rigid),
        loads=loads,
        sets={name: nodes & is_used for name, nodes in body.sets.items()},
    )


def _model(body: Specimen, name: str, share: float) -> Iterator[str]:
    material, count = body.material, body.cells.shape[1]
    yield from node_card(body.points)
    family = "C3D" if body.dimension == 3 else "CPE" if material.plane == "strain" else "CPS"
    yield from element_card(f"{family}{count}", body.cells)
    heated = _heating(body, name)[0]
    by_cell = np.column_stack([body.young, body.scale.round(3).clip(min=1e-3), heated])
    kinds, kind_of_cell = np.unique(by_cell, axis=0, return_inverse=True)
    for index, (young, scale, expansion) in enumerate(kinds):
        own = f"material_{index + 1}"
        yield from set_card("ELSET", own, np.flatnonzero(kind_of_cell == index))
        yield f"*MATERIAL, NAME={own}"
        if material.poisson is None:
            scaled = (scale * np.array(material.stiffness)).tolist()
            yield from elastic_cards(material.model_copy(update={"stiffness": scaled}), young, 3)
        else:
            yield from ("*ELASTIC", reals([scale * young, material.poisson]))
        if curve := material.plastic_curve:
            yield from ("*PLASTIC", *(reals([scale * stress, strain]) for strain, stress in curve))
        if heated.any():
            yield from ("*EXPANSION", reals([expansion]))
        yield f"*SOLID SECTION, ELSET={own}, MATERIAL={own}"
        if body.dimension == 2:
            yield reals([share * material.depth])
    yield from spring_elements(share * body.springs, len(body.cells))
    for own, nodes in body.sets.items():
        yield from set_card("NSET", own, np.flatnonzero(nodes))
    yield from equation_cards(body.equations, body.dimension)
    for number, (nodes, points, directions) in enumerate(body.rigid):
        held = directions | _turns_held(points, directions)
        yield from rigid_cards(number, len(body.points), nodes, points.mean(axis=0), held)
    if heated.any():
        yield from ("*INITIAL CONDITIONS, TYPE=TEMPERATURE", "all_nodes, 0")
    yield "*BOUNDARY"
    yield from (f"{node}, {axis}, {axis}" for node, axis in np.argwhere(body.fixed) + 1)


def _turns_held(points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """By holding those mirror images of a point in those directions."""
    arms = np.ptp(points, axis=0) > 0
    pairs = ((1, 2), (2, 0), (0, 1))
    turns = [(arms[i] and directions[j]) or (arms[j] and directions[i]) for i, j in pairs]
    return np.array([False] * 3 + turns)


def _heating(body: Specimen, name: str) -> tuple[np.ndarray, dict[str | None, float]]:
    """Each cell's strain for a temperature of 1, and the temperature of each loading."""
    strains = {own: body.loads[own].expansion for own in (name, None) if own in body.loads}
    unit = max(strains.values(), key=lambda strain: float(np.abs(strain).max()))
    return unit, {own: float(unit @ strain / (unit @ unit or 1)) for own, strain in strains.items()}


def _steps(body: Specimen, name: str, share: float, end: float, step: float) -> Iterator[str]:
    rest = NodalLoads(0 * body.points, 0 * body.points, 0 * body.young)
    scaled, preload = body.loads[name], body.loads.get(None, rest)
    heated, temperatures = _heating(body, name)
    for factor, period in [(0.0, 1.0)] * (None in body.loads) + [(end, end)]:
        yield from ("** The preload.",) * (not factor)
        yield from ("*STEP, NLGEOM, INC=1000", "*STATIC")
        yield reals([step * period, period, _LEAST_STEP * period, step * period])
        forces = share * (preload.forces + factor * scaled.forces)
        yield "*CLOAD"
        for node, axis in np.argwhere(np.abs(forces) > 1e-13 * np.abs(forces).max()):
            yield f"{node + 1}, {axis + 1}, {reals([forces[node, axis]])}"
        moved = preload.moved + factor * scaled.moved
        yield from ["*BOUNDARY"] * bool(moved.any())
        for node, axis in np.argwhere(moved):
            yield f"{node + 1}, {axis + 1}, {axis + 1}, {reals([moved[node, axis]])}"
        if heated.any():
            rise = temperatures.get(None, 0) + factor * temperatures[name]
            yield from ("*TEMPERATURE", f"all_nodes, {reals([rise])}")
        yield from output_cards(body.sets)
        fields = "S, PEEQ" if body.material.plastic_curve else "S"
        yield from ("*NODE FILE", "U", "*EL FILE", fields, "*END STEP")
