"""Finds the group that a name or number means."""

import numpy as np

from bucklex.case.messages import suggestion
from bucklex.errors import InputError
from bucklex.model.mesh import Group, Mesh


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


def _matches(groups: list[Group], wanted: str) -> list[Group]:
    """By name, else by number or label, else in any letter case."""
    folded = wanted.casefold()
    return (
        [group for group in groups if group.name == wanted]
        or [group for group in groups if wanted in (str(group.number), group.label)]
        or [g for g in groups if folded in ((g.name or "").strip().casefold(), g.label.casefold())]
    )
