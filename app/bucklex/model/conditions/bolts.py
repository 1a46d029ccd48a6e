"""A bolt, as the springs that hold its bore and seats, and the collar that a design keeps."""

from functools import partial

import numpy as np

from bucklex.case.combinations import limited_probes
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import Bolt, Region, Spring
from bucklex.errors import InputError
from bucklex.mesh.geometry.arrays import in_3d
from bucklex.mesh.geometry.faces import Face, fit_cylinder, smooth_patches, unit_normals
from bucklex.mesh.mesh import Mesh, as_triangles
from bucklex.mesh.selection.where import Selection
from bucklex.model.layout import Conditions

_WASHER = 1.8  # In diameters of the bore: about a plain washer on its clearance hole.
_CHAMFER, _LIFT = 0.3, 0.01  # Likewise: how far a seat may lie from the bore's end, and a margin.
_FLAT, _WALL = 0.99, 0.5  # Cosines of a normal: with the axis, and with the radius.


class Joint(Spring):
    """The springs of a bolt."""

    name: str
    bore: float  # Its diameter.
    washer: float


def conditions_of(case: Case, mesh: Mesh) -> Conditions:
    """The case's tables. Each bolt is a further spring, and in a design a further kept region."""
    bolts = [_joint_of(case, number + 1, mesh) for number in range(len(case.bolt))]
    springs = (*case.spring, *(joint for joint, _ in bolts))
    regions = (*case.region, *(collar for _, collar in bolts if case.optimize))
    tables = case.support, springs, case.rigid, case.load, case.probe, regions
    watched = tuple(limited_probes(case))
    return Conditions(*tables, watched, case.statics.inertia_relief, case.materials or {})


def _joint_of(case: Case, number: int, mesh: Mesh) -> tuple[Joint, Region]:
    """The springs and the collar of the bolt with that number, from 1."""
    bolt, key = case.bolt[number - 1], f"bolt[{number}]"
    fit = partial(_fitted, bolt, key)
    row = Selection(mesh, bolt.where, key).shape(f"of a bolt with washer {bolt.washer}", fit)
    (start, end), (bore, washer) = row[:6].reshape(2, 3).tolist(), row[6:].tolist()
    collar: object = {"cylinder": {"from": start, "to": end, "radius": washer / 2}}
    held, length = collar, bore
    if mesh.dimension == 2:
        collar = {"center": start[:2], "radius": washer / 2}
        held, length = bolt.where, case.material.depth
    joint = {
        "where": held,
        "stiffness": [bolt.stiffness or case.material.modulus * length] * mesh.dimension,
        "name": bolt.name or f"bolt-{number}",
        "bore": bore,
        "washer": washer,
    }
    return Joint.model_validate(joint), Region.model_validate({"where": collar, "keep": "solid"})


def _fitted(bolt: Bolt, key: str, mesh: Mesh) -> np.ndarray:
    """The middles of the two seats, and the diameters of the bore and of the washer."""
    selected = Selection(mesh, bolt.where, key).whole_facets()
    bore, nodes = _bore(mesh, selected, key)
    diameter = 2 * bore.radius
    if bolt.washer and bolt.washer <= diameter:
        raise InputError(
            f"{key}.washer: it is the outer diameter, so it has to exceed the bore's, which is "
            f"{diameter:.4g}. Raise it."
        )
    washer = bolt.washer or _WASHER * diameter
    if mesh.dimension == 2:
        return np.hstack([bore.point, bore.point, diameter, washer])

    corners, normals = mesh.points[mesh.boundary.nodes], mesh.outward_normals(selected | True)
    centres = corners.mean(axis=1)
    arms, heights = bore.arms(centres), (centres - bore.point) @ bore.direction
    radii, slopes = np.linalg.norm(arms, axis=1), normals @ bore.direction
    if not bolt.washer and (stated := selected & (np.abs(slopes) > _FLAT)).any():
        rim = np.linalg.norm(bore.arms(np.vstack(list(corners[stated]))), axis=1)
        washer = min(washer, 2 * rim.max())
    ends = []
    for sign in (-1, 1):
        end = (sign * (mesh.points[nodes] - bore.point) @ bore.direction).max()
        gaps = (sign * heights - end) / diameter
        is_seat = (sign * slopes > _FLAT) & (radii < diameter) & (np.abs(gaps) < _CHAMFER)
        ends.append(sign * (end + diameter * gaps[is_seat].max(initial=0)))
    # A washer may overhang a boss or an edge, but does not hold its wall.
    is_wall = (np.vecdot(normals, arms) > _WALL * radii) & (ends[0] < heights) & (heights < ends[1])
    washer = min(washer, (2 - 4 * _LIFT) * radii[is_wall].min(initial=np.inf))
    along = np.add(ends, [-_LIFT * diameter, _LIFT * diameter])
    return np.hstack([*(bore.point + np.outer(along, bore.direction)), diameter, washer])


def _bore(mesh: Mesh, selected: np.ndarray, key: str) -> tuple[Face, np.ndarray]:
    """The one hollow cylinder among those facets, and its nodes."""
    facets, outward = as_triangles(mesh.boundary.nodes[selected]), mesh.outward_normals(selected)
    normals, bores = unit_normals(mesh.points, facets), []
    for patch in smooth_patches(mesh.points, facets) if len(facets) else ():
        points = in_3d(mesh.points[nodes := np.unique(facets[patch])])
        is_curved = np.abs(normals[patch] @ normals[patch[0]]).min() < _FLAT
        if is_curved and (face := fit_cylinder(points, normals[patch])):
            arm = face.arms(in_3d(mesh.points[facets[patch[0]]]))[0]
            if in_3d(outward)[patch[0] % len(outward)] @ arm < 0:
                bores.append((face, nodes))
    if not bores:
        raise InputError(f"{key}.where: it has no round bore. Select the faces of the bolt's hole.")
    if len(bores) > 1:
        raise InputError(f"{key}.where: it has {len(bores)} bores. Give each its own [[bolt]].")
    return bores[0]
