"""The `State` that an extension's functions are given."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import ufl

from bucklex_forms import elasticity

if TYPE_CHECKING:
    from bucklex.analysis.physics import Physics


class FormState:
    def __init__(self, physics: Physics, u: Any, scale: Any) -> None:
        self._physics, model = physics, physics.model
        self.u, self.scale = u, scale
        self.x = ufl.SpatialCoordinate(model.mesh)
        self.density, self.mass, self.thickness = physics.density, physics.mass, physics.thickness
        self.dx = ufl.dx(domain=model.mesh, degree=2 * model.degree)
        self.constant, self.hooke = physics.constant, physics.hooke
        self.inside, self.ds, self.mean = (
            physics.places.inside,
            physics.places.ds,
            physics.places.mean,
        )

    @property
    def strain(self) -> Any:
        return elasticity.strain(self.u)

    @property
    def stress(self) -> Any:
        law = self._physics.law
        return law(self) if law else self.scale * self.hooke(self.strain)
