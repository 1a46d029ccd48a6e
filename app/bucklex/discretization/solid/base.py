"""Old names, until their last importer has moved."""

from abc import abstractmethod
from typing import cast

from bucklex.discretization import base
from bucklex.discretization.physics.load_stiffness import LoadStiffness
from bucklex.discretization.physics.prestress import Prestress
from bucklex.discretization.physics.solid import SolidPhysics
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock


class FormDiscretization[G: base.Closable](base.FormDiscretization[G]):
    def __init__(self, model: Model, clock: Clock) -> None:
        super().__init__(model, clock)
        self._owned, self._own = self._resources, self._closing
        self._physics = cast("SolidPhysics", self.physics)

    def _new_geometric(self, prestress: Prestress, load_stiffness: LoadStiffness) -> G:
        return self._geometric_of(prestress, load_stiffness)

    @abstractmethod
    def _geometric_of(self, prestress: Prestress, of_loads: LoadStiffness) -> G: ...
