"""The forces of supports, bolts, springs and rigid bodies, and how they balance the loads."""

from collections.abc import Iterator, Sequence

import numpy as np

from bucklex.analysis.records import Reaction
from bucklex.analysis.statics import LinearStatics, LoadCase
from bucklex.case.combinations import support_names
from bucklex.mesh.mesh import any_of
from bucklex.mesh.rigid import rigid_motions
from bucklex.model.conditions.bolts import Joint
from bucklex.model.model import Model
from bucklex.runtime.parallel import from_root, global_max, global_min, global_sum, total


def reactions_of(statics: LinearStatics, case: LoadCase) -> tuple[dict[str, Reaction], float]:
    """The reactions by name, and what they leave of the loads, as a fraction of all the forces."""
    model, loadings = statics.discretization.model, statics.discretization.loadings
    loads = np.sum([loadings[name].whole_force(statics.design) for name in case.loadings], axis=0)
    reactions = dict(_each_reaction(statics, case, loads))
    applied = _resultant(model, loads, _middle(model, np.ones(len(model.nodes.indices), bool)))
    left, size = np.zeros(len([*applied.force, *applied.moment])), global_sum(np.abs(loads))
    for each in (applied, *reactions.values()):
        (motions,) = rigid_motions(np.subtract([each.at], applied.at))
        wrench = each.force @ motions + np.append(np.zeros(model.dimension), each.moment)
        wrench[model.dimension :] /= model.extent.max()
        left, size = left + wrench, size + float(np.abs(wrench).sum())
    return reactions, float(np.abs(left).max() / (size or 1))


def _each_reaction(
    statics: LinearStatics, case: LoadCase, loads: np.ndarray
) -> Iterator[tuple[str, Reaction]]:
    discretization, u = statics.discretization, case.displacement
    model, stiffness = discretization.model, discretization.stiffness
    ground = stiffness.ground_forces(statics.design, u, case.loadings)
    imposed = stiffness.imposed(case.loadings).force
    held = (stiffness.internal_force(statics.design, u) - loads - imposed) * ~model.free
    shares = _by_support(model, held + ground.sliding)
    for name, (nodes, forces) in zip(support_names(model.case), shares, strict=True):
        if global_sum(nodes):
            yield name, _resultant(model, forces, _middle(model, nodes))
    present = model.conditions.spring
    names = [f"spring-{number}" for number, _ in _numbered(model.case.spring, present)]
    names += [spring.name for spring in present if isinstance(spring, Joint)]
    places = from_root(lambda: [model.layout.mesh.points[s.nodes] for s in model.layout.springs])
    for name, points, forces in zip(names, places, ground.springs, strict=True):
        yield name, _resultant(model, forces, (points.min(axis=0) + points.max(axis=0)) / 2)
    bodies = _numbered(model.case.rigid, model.conditions.rigid)
    for (number, body), (point, wrench) in zip(bodies, ground.bodies, strict=True):
        if body.fix:
            force, moment = np.split(wrench, [model.dimension])
            yield f"rigid-{number}", Reaction(force.tolist(), moment.tolist(), point.tolist())


def _numbered[T](stated: Sequence[T], present: Sequence[T]) -> list[tuple[int, T]]:
    """A part has only those springs and bodies that find material."""
    return [(number, table) for number, table in enumerate(stated, start=1) if table in present]


def _by_support(model: Model, forces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each support's nodes and forces. Two that hold a node in one direction share its force."""
    supports, count = model.owned_supports(), model.components
    projectors = [support.projectors(model.node_coordinates[support.nodes]) for support in supports]
    held = np.flatnonzero(any_of((support.nodes for support in supports), len(forces) // count))
    sums = np.zeros((len(held), count, count))
    for support, own in zip(supports, projectors, strict=True):
        sums[support.nodes[held]] += own
    each = np.linalg.pinv(sums, 1e-6) @ forces.reshape(-1, count, 1)[held]
    for support, own in zip(supports, projectors, strict=True):
        share = np.zeros((len(support.nodes), count))
        share[support.nodes] = (own @ each[support.nodes[held]])[..., 0]
        yield support.nodes, share.ravel()


def _middle(model: Model, nodes: np.ndarray) -> np.ndarray:
    """That of their bounding box, which unlike their mean does not depend on the mesh."""
    along = model.node_coordinates[nodes].T
    return np.array([(global_min(each) + global_max(each)) / 2 for each in along])


def _resultant(model: Model, forces: np.ndarray, at: np.ndarray) -> Reaction:
    by_node = forces.reshape(-1, model.components)
    nodes = by_node.any(axis=1)
    motions = rigid_motions(model.node_coordinates[nodes] - at, model.components)
    wrench = total(np.tensordot(by_node[nodes], motions, 2))
    return Reaction(*(part.tolist() for part in (*np.split(wrench, [model.dimension]), at)))
