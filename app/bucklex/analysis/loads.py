"""The load vector."""

import numpy as np
import ufl

from bucklex.analysis.assembly import VectorAssembler
from bucklex.analysis.physics import Physics
from bucklex.model.model import LocalLoad
from bucklex.runtime.parallel import global_sum
from bucklex_forms.elasticity import surface_work


def load_vector(physics: Physics) -> np.ndarray:
    """All loads, on the owned unknowns, fixed ones included."""
    return np.sum([_one_load(physics, load) for load in physics.model.loads], axis=0)


def _one_load(physics: Physics, load: LocalLoad) -> np.ndarray:
    given, dimension = load.given, physics.model.dimension
    if not given.force:
        return _on_facets(physics, load, given.traction or (0,) * dimension, given.pressure or 0)
    if load.nodes is None:
        shares = _on_facets(physics, load, (1,) * dimension, 0)[::dimension]
    else:
        shares = load.nodes.astype(float)
    return np.outer(shares / global_sum(shares), given.force).ravel()


def _on_facets(
    physics: Physics, load: LocalLoad, traction: tuple[float, ...], pressure: float
) -> np.ndarray:
    model = physics.model
    ds = ufl.ds(1, domain=model.mesh, subdomain_data=[(1, load.facets.ravel())], degree=4)
    work = surface_work(
        physics.constant(traction),
        physics.constant(pressure),
        ufl.FacetNormal(model.mesh),
        ufl.TestFunction(model.space),
    )
    return VectorAssembler(physics.thickness * work * ds)()
