"""The distributed model: function spaces, and the layout's data for this rank's cells."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import basix.ufl
import numpy as np
import ufl

from bucklex.case.contents import case_of
from bucklex.case.defaults import with_defaults, with_solvers
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import Probe
from bucklex.case.tables.material import Material
from bucklex.case.tables.where import Where
from bucklex.mesh.distribution.noise import uniform_noise
from bucklex.mesh.distribution.numbering import Numbering
from bucklex.mesh.distribution.partition import distribute
from bucklex.mesh.geometry.arrays import mask_of, row_positions
from bucklex.mesh.geometry.faces import projectors_on
from bucklex.mesh.geometry.node_values import NodeValues
from bucklex.mesh.mesh import STRESS_WEIGHTS
from bucklex.mesh.mirrors import mirrors_of
from bucklex.mesh.quadratic import by_cell
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.stated import Conditions
from bucklex.model.layout import AppliedLoad, AppliedSupport, Layout, held_together
from bucklex.model.sections import Sections
from bucklex.model.terms import Terms
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem
from bucklex.runtime.parallel import (
    IS_ROOT,
    RootOnly,
    from_root,
    global_sum,
    kept_on_root,
    on_root,
    total,
)


class Area(NamedTuple):
    facets: np.ndarray  # Rows of (cell, side), as DOLFINx integrates over them.
    # Or the owned nodes' weights: [node, 1] for single ones, and [node, 1 + axis] for an area on
    # voxels, with the outward normal's.
    weights: np.ndarray | None


class Model:
    """A mesh, a section for each cell and conditions, distributed over the ranks.

    Cell arrays hold the owned cells, and vectors the owned degrees of freedom, node by node.
    The element and the solvers start as those of the case.
    """

    def __init__(
        self,
        case: Case,
        whole: RootOnly[Layout] | Layout,
        terms: Terms | None = None,
        element: str | None = None,
    ) -> None:
        self._layout = whole if isinstance(whole, RootOnly) else RootOnly(whole)
        self.terms, self.conditions = terms or Terms(), from_root(lambda: self.layout.conditions)
        self.element: str = element or case.mesh.element
        self.linear_solver: str = case.solver.linear
        self.eigensolver: str = case.buckling.solver
        if isinstance(whole, RootOnly):  # For the code that still reads these from the case.
            table = case.mesh.model_copy(update={"element": self.element})
            present = {"spring": self.conditions.spring, "probe": self.conditions.probe}
            case = case.model_copy(update={"mesh": table, **present})
        else:
            self.conditions = Conditions.of(case)
        self.shape, self.grid = from_root(lambda: (self.layout.mesh.shape, self.layout.mesh.grid))
        self.frame = from_root(lambda: self.layout.mesh.frame)
        self.dimension = from_root(lambda: self.layout.mesh.dimension)
        self.components = from_root(lambda: self.layout.mesh.components)
        self.extent = from_root(lambda: self.layout.mesh.extent)
        self.degree = 2 if self.element in ("quadratic", "shell") else 1
        self.mesh = distribute(kept_on_root(lambda: self.layout.mesh), self.shape, self.dimension)
        self.space = fem.functionspace(self.mesh, ("Lagrange", self.degree, (self.components,)))
        self.cell_space = fem.functionspace(self.mesh, ("DG", 0))
        self._node_map = self.space.dofmap.index_map
        self._local_nodes = self._node_map.size_local + self._node_map.num_ghosts

        self.cell_of_entry = np.argsort(self.cell_space.dofmap.list[:, 0])
        self.cells = Numbering(self.mesh.topology.original_cell_index[self.cell_of_entry])
        self.cell_nodes = self.space.dofmap.list[self.cell_of_entry]
        self.nodes = Numbering(self._node_keys())

        self.sections = self._owned_sections()
        self.young = self.sections.young
        self.thickness = self.sections.thickness if self.is_shell else None
        self.solid = self.cell_values(lambda: self.layout.solid)
        self.void = self.cell_values(lambda: self.layout.void)
        self.measures = self._cell_volumes()  # The cells' volumes or areas inside the domain.
        self.cell_sizes, self.fill = self.measures ** (1 / self.shape.dimension), None
        if from_root(lambda: self.layout.mesh.fill is not None):
            self.fill = self.cell_values(lambda: np.asarray(self.layout.mesh.fill))
            self.measures *= self.fill
        # As in `Layout.volumes`, a 2D sheet's are for a thickness of 1.
        self.volumes = self.measures * self.sections.thickness if self.is_shell else self.measures
        self.stress_weights: np.ndarray | float = 1.0
        if from_root(lambda: self.layout.stress_weights is not None):
            self.stress_weights = self.cell_values(lambda: np.asarray(self.layout.stress_weights))
        if from_root(lambda: STRESS_WEIGHTS in self.layout.mesh.selections):
            self.stress_weights = self.cell_values(
                lambda: self.layout.mesh.selections[STRESS_WEIGHTS]
            )
        domain_volume = global_sum(self.volumes)
        self.volume_fractions = self.volumes / domain_volume
        self.cell_size = global_sum(self.volume_fractions * self.cell_sizes)
        self.case = with_defaults(case, self.dimension, self.cell_size)

        self.images = 2 ** from_root(
            lambda: len(mirrors_of(self.layout.mesh))
        )  # In the whole body.
        self.has_links = from_root(lambda: self.layout.has_links)
        self._hold()
        self.probes = {probe.name: self._nodes_of_probe(probe) for probe in self.conditions.probe}

    @property
    def layout(self) -> Layout:
        """The whole mesh with its sections and conditions, which only rank 0 may read."""
        return self._layout.value

    @property
    def material(self) -> Material:
        return self.sections.material

    @property
    def is_shell(self) -> bool:
        return self.shape.dimension < self.dimension

    @property
    def quadratic_element(self) -> str:
        """The element of degree 2 that its mesh takes."""
        return "shell" if self.is_shell else "quadratic"

    @property
    def suits_voxels(self) -> bool:
        """Whether all its cells can use one matrix, so that multigrid needs no assembled one."""
        is_3d_grid = self.frame is not None and self.dimension == 3 and self.degree == 1
        return is_3d_grid and not (self.conditions.spring or self.terms.in_matrices)

    @property
    def masses(self) -> np.ndarray:
        return self.sections.masses(self.measures)

    @property
    def dofs(self) -> int:
        return self.nodes.count * self.components

    @property
    def node_coordinates(self) -> np.ndarray:
        """The coordinates of the owned nodes."""
        return self._owned(self.space.tabulate_dof_coordinates())[:, : self.dimension]

    @property
    def cell_grid_indices(self) -> np.ndarray:
        """In its frame: [axis, owned cell]."""
        return self.cell_values(lambda: self.layout.mesh.cell_grid_indices.T).T

    @property
    def designable(self) -> np.ndarray:
        return np.asarray(~(self.solid | self.void))

    def solved_by(self, linear: str, eigen: str) -> Self:
        """A copy with those solvers, on the same mesh and arrays."""
        other = copy(self)
        other.linear_solver, other.eigensolver = linear, eigen
        other.case = with_solvers(self.case, linear, eigen)
        return other

    def antisymmetric_variants(self) -> list[Self]:
        """Copies with the supports of each of `Layout.antisymmetric_variants`."""
        layouts = kept_on_root(lambda: iter(self.layout.antisymmetric_variants()))
        variants = [copy(self) for _ in range(self.images - 1)]
        for variant in variants:
            variant._layout, variant.images = kept_on_root(lambda: next(layouts.value)), 1
            variant._hold()
        return variants

    def sliding_projectors(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Owned nodes, and at each the projector on what is held there beyond the `fixed` axes."""
        parts = from_root(lambda: [s._replace(nodes=np.zeros(0)) for s in self.layout.supports])
        if not (self.floating or any(part.sliding for part in parts)):
            return None
        parts = [p._replace(nodes=self._owned(self.nodes_held_by(n))) for n, p in enumerate(parts)]
        pins = [
            AppliedSupport(self.nodes.indices == node, np.arange(self.components) == axis)
            for node, axis in (self.floating.pins if self.floating else ())
        ]
        nodes = np.logical_or.reduce([p.nodes for p in (*pins, *(p for p in parts if p.sliding))])
        near = [part._replace(nodes=part.nodes[nodes]) for part in (*parts, *pins)]
        held = held_together(near, self.node_coordinates[nodes], self.components)
        is_free = ~self._owned(self.fixed)[nodes]
        return np.flatnonzero(nodes), projectors_on(held * is_free[:, :, None] * is_free[:, None])

    def with_passive_regions(self, density: np.ndarray) -> np.ndarray:
        return np.where(self.designable, density, self.solid)

    def greyness(self, density: np.ndarray) -> float:
        """The mean of 4 density (1 - density): 0 for black and white, 1 for all grey."""
        return global_sum(self.volume_fractions * 4 * density * (1 - density))

    def probed(self, name: str, u: np.ndarray) -> np.ndarray:
        """The mean displacement of that probe's nodes."""
        nodes, by_node = self.probes[name], u.reshape(-1, self.components)[:, : self.dimension]
        return np.asarray(total(by_node[nodes].sum(axis=0)) / global_sum(nodes))

    def cell_values(self, whole: Callable[[], np.ndarray]) -> np.ndarray:
        """This rank's part of a cell array that only rank 0 can compute."""
        return self.cells.scatter(kept_on_root(whole))

    def whole_cell_array(self, owned: np.ndarray) -> np.ndarray:
        """On every rank, indexed as users do."""
        whole = self.cells.gather(owned)
        return from_root(lambda: whole.reshape(self.layout.mesh.density_shape))

    def gather_vectors(self, block: np.ndarray) -> np.ndarray:
        """On rank 0, [node, direction, column]. The mesh's corners come first, in its order."""
        whole = np.empty((block.shape[1], self.nodes.count * IS_ROOT, self.components), block.dtype)
        for gathered, column in zip(whole, block.T, strict=True):  # In turn, which saves copies.
            gathered[:] = self.nodes.gather(column.reshape(-1, self.components))
        return whole.transpose(1, 2, 0)

    def scatter_vectors(self, whole: RootOnly[np.ndarray] | np.ndarray) -> np.ndarray:
        """The reverse of `gather_vectors`."""
        block = self.nodes.scatter(whole)
        return np.asfortranarray(block.reshape(-1, block.shape[-1]))

    def nodes_of(self, cells: np.ndarray) -> np.ndarray:
        """Which owned nodes belong to one of those cells, on any rank."""
        counts = dolfinx.la.vector(self._node_map)
        counts.array[:] = 0
        counts.array[self.cell_nodes[cells]] = 1
        counts.scatter_reverse(dolfinx.la.InsertMode.add)
        return self._owned(counts.array) > 0

    def held_by(self, support: int) -> np.ndarray:
        """For each local node, ghosts too, and each direction."""
        directions = from_root(lambda: self.layout.supports[support].directions)
        return np.outer(self.nodes_held_by(support), directions)

    def prescribed(self, loading: str | None) -> tuple[np.ndarray, bool]:
        """The displacement of the supports that move in it, and whether any does."""
        displacement, moves = np.zeros(len(self.free)), False
        for index, support in enumerate(self.case.support):
            if support.displacement and case_of(support) == loading:
                by_node = np.pad(support.displacement, (0, self.components - self.dimension))
                displacement += (self.held_by(index) * by_node).ravel()[: len(self.free)]
                moves |= any(support.displacement)
        return displacement, moves

    def area(self, place: Callable[[], AppliedLoad]) -> Area:
        """This rank's part of the facets or single nodes that rank 0 selects."""
        placed = on_root(place)

        def sides_of_cells() -> np.ndarray:
            boundary = self.layout.mesh.boundary
            sides = np.zeros((self.cells.count, len(self.shape.facets)), dtype=bool)
            sides[boundary.cells[placed.facets], boundary.sides[placed.facets]] = True
            return sides

        entries, sides = np.nonzero(self.cell_values(sides_of_cells))
        facets = np.column_stack([self.cell_of_entry[entries], sides]).astype(np.int32)
        if from_root(lambda: placed.facets.any()):
            return Area(facets, None)
        if from_root(lambda: placed.shares is not None):
            return Area(facets, self._owned(self._at_nodes(lambda: placed.shares))[:, None])

        def weights() -> np.ndarray:
            corners = placed.nodes[:, None] if placed.areas is None else placed.areas
            corners = corners if placed.has_area else corners[:, :1]
            return np.pad(corners, ((0, self.nodes.count - len(corners)), (0, 0)))

        return Area(facets, self.nodes.scatter(kept_on_root(weights)))

    def dirichlet_conditions(self) -> list[fem.DirichletBC]:
        conditions = []
        for axis, fixed in enumerate(self.fixed.T):
            dofs = (np.flatnonzero(fixed) * self.components + axis).astype(np.int32)
            conditions.append(fem.dirichletbc(0.0, dofs, self.space.sub(axis)))
        return conditions

    def noise(self, columns: int, seed: int) -> np.ndarray:
        """Random vectors, zero where fixed, that are the same on any number of ranks."""
        dofs = self.nodes.indices[:, None] * self.components + np.arange(self.components)
        return np.asfortranarray(uniform_noise(dofs, self.dofs, columns, seed) * self.free[:, None])

    def _owned(self, node_values: np.ndarray) -> np.ndarray:
        return node_values[: self._node_map.size_local]

    def _owned_sections(self) -> Sections:
        return Sections(
            from_root(lambda: self.layout.sections.table),
            self.cell_values(lambda: self.layout.sections.index),
            self.cell_values(lambda: self.layout.sections.young),
            self.cell_values(lambda: self.layout.sections.thickness),
        )

    def _nodes_of_probe(self, probe: Probe) -> np.ndarray:
        return self._owned(self._selected(probe.where, lambda: self.layout.probes[probe.name]))

    def _hold(self) -> None:
        self.fixed = np.zeros((self._local_nodes, self.components), dtype=bool)
        for index in range(len(self.case.support)):
            self.fixed |= self.held_by(index)
        self.free = ~self.fixed[: self._node_map.size_local].ravel()
        self.floating = from_root(lambda: self.layout.floating)

    def nodes_held_by(self, support: int) -> np.ndarray:
        where = self.case.support[support].where
        nodes = self._selected(where, lambda: self.layout.supports[support].nodes)
        if self.degree == 2 and self.shape.is_simplex:
            nodes[self._middles_of_shortcuts(where)] = False
        return nodes

    def _selected(self, where: Where, corners: Callable[[], np.ndarray]) -> np.ndarray:
        """As `nodes_within`, but a group may name its mid-side nodes itself."""
        if self.degree == 1 or not from_root(lambda: bool(self.layout.mesh.groups)):
            return self.nodes_within(corners)
        found = on_root(lambda: Selection(self.layout.mesh, where, "support").exactly())
        singles = self._at_nodes(lambda: NodeValues(found[1], np.ones(len(found[1]))))
        return np.asarray(self.nodes_within(lambda: found[0]) | (singles > 0))

    def _at_nodes(self, given: Callable[[], NodeValues | None]) -> np.ndarray:
        """Rank 0's values at the local nodes, ghosts too."""

        def of_cells() -> np.ndarray:
            values = given()
            assert values is not None
            return by_cell(self.layout.mesh, values, self.degree)

        sums = dolfinx.la.vector(self._node_map)
        sums.array[:] = 0
        np.add.at(sums.array, self.cell_nodes, self.cell_values(of_cells))
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        sums.scatter_forward()
        return np.array(sums.array)

    def _middles_of_shortcuts(self, where: Where) -> np.ndarray:
        ends = basix.topology(self.mesh.basix_cell())[1]  # In the order of the edges' nodes.

        def of_cells() -> np.ndarray:
            mesh = self.layout.mesh
            shortcuts = Selection(mesh, where, "support").shortcuts()
            found = np.zeros((len(mesh.cells), len(ends)), dtype=bool)
            near = mesh.cells_at(mask_of(shortcuts, len(mesh.points)))
            edges = mesh.cells[near][:, ends].reshape(-1, 2)
            found[near] = row_positions(edges, shortcuts).reshape(-1, len(ends)) >= 0
            return found

        return np.asarray(self.cell_nodes[:, -len(ends) :][self.cell_values(of_cells)])

    def _node_keys(self) -> np.ndarray:
        """Corners keep their number in the mesh. Other nodes follow, by their last cell."""
        corners = self.cell_values(lambda: self.layout.mesh.cells)
        per_cell = self.cell_nodes.shape[1]
        cell_keys = self.cells.indices[:, None] * per_cell + np.arange(per_cell)
        cell_keys += self._node_map.size_global
        cell_keys[:, : corners.shape[1]] = corners
        keys = dolfinx.la.petsc.create_vector([(self._node_map, 1)])
        with keys.localForm() as local:
            local.set(0)
            np.maximum.at(local.array, self.cell_nodes, cell_keys)
        keys.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        owned = keys.array.astype(np.int64)
        keys.destroy()
        return np.asarray(owned)

    def _cell_volumes(self) -> np.ndarray:
        dx = ufl.dx(domain=self.mesh, degree=2)
        return np.asarray(
            fem.assemble_vector(compile_form(ufl.TestFunction(self.cell_space) * dx)).array.copy()
        )

    def nodes_within(self, corners: Callable[[], np.ndarray]) -> np.ndarray:
        """The local nodes, ghosts too, that lie on or between the selected corners."""
        unselected = self.cell_values(lambda: ~corners()[self.layout.mesh.cells])
        linear = basix.ufl.element("Lagrange", self.shape.name, 1)
        leans_on = linear.tabulate(0, self.space.element.interpolation_points)[0] > 1e-9
        within = np.zeros(self._local_nodes, dtype=bool)
        within[self.cell_nodes[~(unselected @ leans_on.T)]] = True
        return within
