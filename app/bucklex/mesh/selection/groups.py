"""Finds the group that a name or number means."""

import numpy as np

from bucklex.case.messages import suggestion
from bucklex.errors import InputError
from bucklex.mesh.mesh import Group, Mesh

_OF_NODES = ("support", "probe", "rigid")


def find_group(mesh: Mesh, wanted: str, key: str, of_cells: bool) -> Group:
    """Where several share the name, a region means the one of cells, and others one that is not."""
    if not mesh.groups:
        raise InputError(
            f"{key}: this mesh has no group {wanted!r}, or any other. Use coordinates: {{ x = 0 }}."
        )
    matches = _matches(mesh.groups, wanted)
    if not matches:
        titles = list(dict.fromkeys(group.title for group in mesh.groups))
        raise InputError(
            f"{key}: the mesh has no group {wanted!r}. {suggestion(wanted, titles[:40])} "
            "`bucklex check` lists the groups."
        )
    matches = [group for group in matches if bool(len(group.cells)) == of_cells] or matches
    if len(matches) > 1 and all(g.name and g.number is not None for g in matches):
        matches = _as_one(matches, wanted, is_of_nodes=key.startswith(_OF_NODES))
    if any(not np.array_equal(group.nodes, matches[0].nodes) for group in matches):
        labels = " or ".join(f'"{group.label}"' for group in matches)
        raise InputError(f"{key}: {len(matches)} groups are called {wanted!r}. Write {labels}.")
    group = max(matches, key=lambda match: len(match.facets))
    if not len(group.nodes):
        raise InputError(
            f"{key}: selects nothing, as no node of the group {wanted!r} is in any cell. "
            "Use another group, or coordinates."
        )
    return group


def _as_one(groups: list[Group], wanted: str, is_of_nodes: bool) -> list[Group]:
    """gmsh has a group for each dimension of a name. A load has to be on just one of them."""
    if {_folded(group.name or "") for group in groups} != {_folded(wanted)}:
        return groups
    nodes = np.unique(np.concatenate([group.nodes for group in groups]))
    if whole := [group for group in groups if len(group.nodes) == len(nodes)]:
        return whole
    if not is_of_nodes:
        return groups
    return [max(groups, key=lambda group: len(group.facets))._replace(nodes=nodes)]


def _matches(groups: list[Group], wanted: str) -> list[Group]:
    """The groups of that name, else of that number or label, else in any letter case."""
    folded = _folded(wanted)
    return (
        [group for group in groups if group.name == wanted]
        or [group for group in groups if wanted in (str(group.number), group.label)]
        or [g for g in groups if folded in (_folded(g.name or ""), _folded(g.label))]
    )


def _folded(name: str) -> str:
    """The name in lower case, with plain spaces."""
    return " ".join(name.split()).casefold()
