"""A `where`, as something that a form can be integrated over."""

from collections.abc import Callable
from typing import Any

import basix
import numpy as np
import ufl
from pydantic import TypeAdapter, ValidationError

from bucklex.analysis.assembly import VectorAssembler, integral, set_field
from bucklex.case.messages import explain
from bucklex.case.where import Where
from bucklex.errors import InputError
from bucklex.model.model import Area, Model
from bucklex.model.placing import place_area
from bucklex.model.selection import Selection
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_sum

_KEY, _WHERE = "state", TypeAdapter(Where)


def at_corners(model: Model) -> ufl.Measure:
    """A rule with its points at the cells' corners sees a field there alone."""
    corners = np.array(basix.geometry(model.mesh.basix_cell()))
    rule = {"quadrature_rule": "custom", "quadrature_points": corners}
    return ufl.dx(domain=model.mesh, metadata=rule | {"quadrature_weights": np.ones(len(corners))})


class Places:
    def __init__(self, model: Model) -> None:
        self._model = model
        # DOLFINx wants one object for all the facet integrals of a form.
        self._facets: list[tuple[int, np.ndarray]] = []
        self._known: dict[tuple[Callable, Where], Any] = {}

    def inside(self, where: Any) -> Any:
        return self._once(self._indicator, where)

    def ds(self, where: Any) -> Any:
        _, measure, on_nodes = self._once(self._spread, where)
        if on_nodes:
            raise InputError("single nodes have no area. Select facets.")
        return measure

    def mean(self, expression: Any, where: Any) -> ufl.Form:
        weight, measure, _ = self._once(self._spread, where)
        return expression * weight * measure

    def _once(self, make: Callable[[Where], Any], where: Any) -> Any:
        try:
            checked = _WHERE.validate_python(where)
        except ValidationError as error:
            raise InputError(f"where{explain(error).text.removeprefix('[1]')}") from None
        if (make, checked) not in self._known:
            self._known[make, checked] = make(checked)
        return self._known[make, checked]

    def _indicator(self, where: Where) -> Any:
        model, indicator = self._model, fem.Function(self._model.cell_space)
        indicator.x.array[:] = model.cell_values(
            lambda: Selection(model.layout.mesh, where, _KEY).cells()
        )
        return indicator

    def _spread(self, where: Where) -> tuple[Any, Any, bool]:
        """A weight and a measure that together integrate 1 to 1, and whether they are on nodes."""
        model = self._model
        area = model.area(lambda: place_area(model.layout.mesh, where, _KEY))
        if area.nodes is not None:
            return (*self._on_nodes(area), True)
        self._facets.append((len(self._facets) + 1, area.facets.ravel()))
        ds = ufl.ds(len(self._facets), domain=model.mesh, subdomain_data=self._facets, degree=4)
        one = fem.Constant(model.mesh, 1.0)
        return fem.Constant(model.mesh, 1 / integral(one * ds)()), ds, False

    def _on_nodes(self, area: Area) -> tuple[Any, Any]:
        assert area.nodes is not None
        model = self._model
        dx = at_corners(model)
        lumped = VectorAssembler(ufl.TestFunction(model.space)[0] * dx)()[:: model.dimension]
        shares = area.nodes / np.where(area.nodes, lumped, 1) / global_sum(area.nodes)
        weight = fem.Function(model.space)
        set_field(weight, np.repeat(shares, model.dimension))
        return weight[0], dx
