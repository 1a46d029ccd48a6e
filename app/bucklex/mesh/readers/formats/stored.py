"""A run folder's copy of its mesh, from which `tidy` gives that mesh back unchanged."""

import json
from pathlib import Path

import numpy as np

from bucklex.mesh.geometry.node_values import NodeValues, Tie
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.readers.raw import FACET_KINDS, RawGroup, RawMesh, Request, Unreadable

FORMAT = 1


def write(mesh: Mesh, path: Path) -> None:
    """Saves the mesh. Its cells are the array "0/KIND", and the groups' elements count from 1."""
    header = {
        "format": FORMAT,
        "unit": mesh.unit,
        "doubts": mesh.stated.doubts,
        "groups": [[group.label, group.name, group.number] for group in mesh.groups],
        "thicknesses": [group.thickness for group in mesh.groups],
        "ties": mesh.ties,
    }
    kind, cells = mesh.shape.meshio_name, mesh.cells[:, mesh.shape.meshio_order]
    arrays = {f"0/{kind}": cells, "node_numbers": np.arange(len(mesh.points))}
    at_nodes = {"equations": mesh.equations}
    if mesh.bulges is not None:
        ends, offsets = mesh.bulges
        at_nodes["midsides"] = NodeValues(ends, mesh.points[ends].mean(axis=1) + offsets)
    for index, group in enumerate(mesh.groups):
        facets = mesh.boundary.nodes[group.facets]
        parts = {"vertex": group.nodes[:, None], kind: cells[group.cells]}
        parts[FACET_KINDS[facets.shape[1]]] = facets
        arrays |= {f"{index + 1}/{name}": rows for name, rows in parts.items() if len(rows)}
        at_nodes[f"shares {index}"] = group.weights
    for name, values in at_nodes.items():
        if values is not None:
            arrays |= {f"{name} ends": values.ends, f"{name} values": values.values}
    np.savez(path, header=json.dumps(header), points=mesh.points, allow_pickle=False, **arrays)


def read(request: Request) -> RawMesh:
    return load(request.path)


def load(path: Path) -> RawMesh:
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    if header["format"] > FORMAT:
        raise Unreadable("it was written by a later bucklex. Upgrade to read it")

    def at_nodes(name: str) -> NodeValues | None:
        parts = [arrays.pop(f"{name} {part}", None) for part in NodeValues._fields]
        return None if parts[0] is None else NodeValues._make(parts)

    mesh = RawMesh(arrays.pop("node_numbers"), arrays.pop("points"), unit=header.get("unit"))
    mesh.groups = [RawGroup(*entry) for entry in header["groups"]]
    for index, thickness in enumerate(header.get("thicknesses", ())):
        mesh.groups[index].thickness = thickness
        mesh.groups[index].weights = at_nodes(f"shares {index}")
    mesh.midsides, mesh.equations = at_nodes("midsides"), at_nodes("equations")
    mesh.ties, mesh.doubts = [Tie(*tie) for tie in header.get("ties", ())], header.get("doubts", [])
    parts = [mesh.elements, *(group.elements for group in mesh.groups)]
    for key, rows in arrays.items():
        index, kind = key.split("/")
        parts[int(index)][kind] = rows
    return mesh
