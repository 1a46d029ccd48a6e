"""Each cell's modulus, for elements whose matrix is that times one that never changes."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import ufl

from bucklex.discretization.assembly import VectorAssembler
from bucklex.discretization.density import DensityField, read_only
from bucklex.discretization.physics.base import Physics
from bucklex_forms.adjoint import partial


class CellModuli:
    """The `values`, with SIMP and any thickness, and their `derivatives` by the density."""

    def __init__(self, physics: Physics) -> None:
        forms, dx = physics.coefficients, physics.stress_dx
        modulus = forms.scale * forms.thickness * physics.material.young
        cell = ufl.TestFunction(physics.model.cell_space)
        volumes = VectorAssembler(cell * dx)()

        def per_volume(form: ufl.Form) -> Callable[[DensityField], np.ndarray]:
            integrals = forms.vector(form)
            return lru_cache(maxsize=1)(lambda design: read_only(integrals(design) / volumes))

        self.values = per_volume(modulus * cell * dx)
        self.derivatives = per_volume(partial(modulus * dx, forms.density))
