"""Each cell's modulus, for elements whose matrix is that times one that never changes."""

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
        integrals = forms.vector(modulus * cell * dx)
        derivatives = forms.vector(partial(modulus * dx, forms.density))

        @lru_cache(maxsize=1)
        def values_of(design: DensityField) -> np.ndarray:
            return read_only(integrals(design) / volumes)

        @lru_cache(maxsize=1)
        def derivatives_of(design: DensityField) -> np.ndarray:
            return read_only(derivatives(design) / volumes)

        self.values, self.derivatives = values_of, derivatives_of
