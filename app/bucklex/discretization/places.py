"""A `where`, as something that a form can be integrated over."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import ufl
from pydantic import TypeAdapter, ValidationError
from ufl.core.expr import Expr

from bucklex.case.messages import explain
from bucklex.case.tables.where import Where
from bucklex.discretization.assembly import VectorAssembler, integral, set_field
from bucklex.errors import InputError
from bucklex.mesh.quadratic import lagrange
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.apply import selected_area
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import fem
from bucklex.runtime.parallel import global_sum

_KEY = ""  # An extension's `where` is in no table. Its error gives the line.
_WHERE: TypeAdapter[Where] = TypeAdapter(Where)


def at_nodes(model: Model, degree: int) -> ufl.Measure:
    """A rule with its points at the nodes of cells of that degree sees a field there alone."""
    nodes = np.array(lagrange(model.shape.name, degree).points)
    rule = {"quadrature_rule": "custom", "quadrature_points": nodes}
    return ufl.dx(domain=model.mesh, metadata=rule | {"quadrature_weights": np.ones(len(nodes))})


class _Spread(NamedTuple):
    """A weight and a measure that together integrate 1 to 1."""

    weight: Expr
    measure: ufl.Measure
    size: float  # The area. Single nodes have none.
    normal: Expr | None = None  # On voxels, where the measure is of cells.


@dataclass(frozen=True)
class _Weighted:
    """What stands for `ds` on voxels: a form is an integrand times this."""

    weight: Expr
    measure: ufl.Measure

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self.weight * self.measure


class Places:
    def __init__(self, model: Model) -> None:
        self._model = model
        # DOLFINx wants one object for all the facet integrals of a form.
        self._facets: list[tuple[int, np.ndarray]] = []
        self._indicators: dict[Where, fem.Function] = {}
        self._spreads: dict[Where, _Spread] = {}

    def inside(self, where: object) -> Expr:
        if (checked := _checked(where)) not in self._indicators:
            self._indicators[checked] = self._indicator(checked)
        return self._indicators[checked]

    def nodes(self, where: object) -> np.ndarray:
        """Which of the local ones, ghosts too."""
        model, checked = self._model, _checked(where)
        return model.nodes_within(lambda: Selection(model.layout.mesh, checked, _KEY).nodes())

    def ds(self, where: object) -> ufl.Measure:
        weight, measure, size, normal = self._spread_over(where)
        if not size:
            raise InputError("single nodes have no area. Select facets.")
        if normal is None:
            return measure
        return cast(
            "ufl.Measure", _Weighted(fem.Constant(self._model.mesh, size) * weight, measure)
        )

    def ds_alone(self, where: object) -> ufl.Measure:
        """For a form with no other integral. On voxels, it leaves out the cells far from there."""
        if not isinstance(ds := self.ds(where), _Weighted):
            return ds
        weights = self._spread_over(where).weight.ufl_operands[0].x.array[:: self._model.dimension]
        cells = np.flatnonzero(weights[self._model.space.dofmap.list].any(axis=1)).astype(np.int32)
        near = ds.measure(1, subdomain_data=[(1, cells)], metadata=ds.measure.metadata())
        return cast("ufl.Measure", _Weighted(ds.weight, near))

    def normal(self, where: object) -> Expr:
        """The outward one, for an integral over `ds`."""
        normal = self._spread_over(where).normal
        return ufl.FacetNormal(self._model.mesh) if normal is None else normal

    def has_area(self, where: object) -> bool:
        return bool(self._spread_over(where).size)

    def mean(self, expression: Expr, where: object) -> ufl.Form:
        spread = self._spread_over(where)
        return expression * spread.weight * spread.measure

    def _spread_over(self, where: object) -> _Spread:
        if (checked := _checked(where)) not in self._spreads:
            self._spreads[checked] = self._spread(checked)
        return self._spreads[checked]

    def _indicator(self, where: Where) -> fem.Function:
        model, indicator = self._model, fem.Function(self._model.cell_space)
        indicator.x.array[:] = model.cell_values(
            lambda: Selection(model.layout.mesh, where, _KEY).cells()
        )
        return indicator

    def _spread(self, where: Where) -> _Spread:
        model = self._model
        area = model.area(lambda: selected_area(model.layout.mesh, where, _KEY))
        if area.weights is not None:
            return self._on_nodes(area.weights)
        self._facets.append((len(self._facets) + 1, area.facets.ravel()))
        ds = ufl.ds(len(self._facets), domain=model.mesh, subdomain_data=self._facets, degree=4)
        size = integral(fem.Constant(model.mesh, 1.0) * ds)()
        return _Spread(fem.Constant(model.mesh, 1 / size), ds, size)

    def _on_nodes(self, weights: np.ndarray) -> _Spread:
        model = self._model
        dx = at_nodes(model, model.degree)
        lumped = VectorAssembler(ufl.TestFunction(model.space)[0] * dx)()[:: model.dimension]
        areas, weight = weights[:, 0], fem.Function(model.space)
        shares = areas / np.where(areas, lumped, 1) / (size := global_sum(areas))
        set_field(weight, np.repeat(shares, model.dimension))
        if weights.shape[1] == 1:
            return _Spread(weight[0], dx, 0)
        normals = weights[:, 1:] / np.where(areas, areas, 1)[:, None]
        set_field(normal := fem.Function(model.space), normals.ravel())
        return _Spread(weight[0], dx, size, normal)


def _checked(where: object) -> Where:
    try:
        return _WHERE.validate_python(where)
    except ValidationError as error:
        raise InputError(f"where{explain(error).text.removeprefix('[1]')}") from None
