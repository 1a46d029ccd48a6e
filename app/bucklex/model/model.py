"""The distributed model: function spaces, and the layout's data for this rank's cells."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import ufl

from bucklex.case.contents import case_of
from bucklex.case.schema import Case
from bucklex.case.tables.conditions import motion_of
from bucklex.case.tables.material import Material
from bucklex.case.tables.where import Where
from bucklex.mesh.distribution import Numbering, distribute, uniform_noise
from bucklex.mesh.geometry.faces import projectors_on
from bucklex.mesh.mirrors import mirrors_of
from bucklex.mesh.quadratic import between_corners, by_cell
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.motions import Loadings, support_motion
from bucklex.model.layout import AppliedLoad, Layout
from bucklex.model.restraints import AppliedSupport, held_together
from bucklex.model.sections import Sections
from bucklex.model.terms import Terms
from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem
from bucklex.runtime.parallel import IS_ROOT, RootOnly, from_root, global_sum, kept_on_root, total


class Area(NamedTuple):
    """One rank's part of what a load acts on: facets, or else weights at its owned nodes."""

    facets: np.ndarray  # Rows of (cell, side), as DOLFINx integrates over them.
    # [node, 1] for single nodes, and [node, 1 + axis] with the outward normal's on voxels.
    weights: np.ndarray | None


class Model:
    """A mesh, a section for each cell and conditions, distributed over the ranks.

    Cell arrays hold the owned cells, and vectors the owned degrees of freedom, node by node.
    `case` is the resolved one and never changes. The element and the solvers start from it.
    """

    is_shaped = False  # Whether its gradients are by its shape, and not by its cells' densities.

    def __init__(
        self,
        case: Case,
        layout: RootOnly[Layout],
        terms: Terms | None = None,
        element: str | None = None,
    ) -> None:
        self.case, self._layout, self.terms = case, layout, terms or Terms()
        self.conditions = from_root(lambda: self.layout.conditions)
        self.element: str = element or case.mesh.element
        self.linear_solver: str = case.solver.linear
        self.eigensolver: str = case.buckling.solver
        mesh = kept_on_root(lambda: self.layout.mesh)
        self.shape, self.grid = from_root(lambda: (mesh.value.shape, mesh.value.grid))
        self.frame = from_root(lambda: mesh.value.frame)
        self.dimension = from_root(lambda: mesh.value.dimension)
        self.components = from_root(lambda: mesh.value.components)
        self.extent = from_root(lambda: mesh.value.extent)
        self.degree = 2 if self.element in ("quadratic", "shell") else 1
        self.mesh = distribute(mesh, self.shape, self.dimension)
        self.space = fem.functionspace(self.mesh, ("Lagrange", self.degree, (self.components,)))
        self.cell_space = fem.functionspace(self.mesh, ("DG", 0))
        self._node_map = self.space.dofmap.index_map
        self._local_nodes = self._node_map.size_local + self._node_map.num_ghosts

        self.cell_of_entry = np.argsort(self.cell_space.dofmap.list[:, 0])
        self.cells = Numbering(self.mesh.topology.original_cell_index[self.cell_of_entry])
        self.cell_nodes = self.space.dofmap.list[self.cell_of_entry]
        self.nodes = Numbering(self._node_keys())

        self.sections = Sections(
            *from_root(lambda: (self.layout.material, self.layout.sections.table)),
            self.cell_values(lambda: self.layout.sections.index),
            self.cell_values(lambda: self.layout.sections.young),
            self.cell_values(lambda: self.layout.sections.thickness),
        )
        self.solid = self.cell_values(lambda: self.layout.solid)
        self.void = self.cell_values(lambda: self.layout.void)
        self.measures = self._cell_measures()  # The cells' volumes or areas inside the domain.
        self.cell_sizes, self.fill = self.measures ** (1 / self.shape.dimension), None
        if from_root(lambda: mesh.value.fill is not None):
            self.fill = self.cell_values(lambda: np.asarray(mesh.value.fill))
            self.measures *= self.fill
        # As in `Layout.volumes`, a 2D sheet's are for a thickness of 1.
        self.volumes = self.measures * self.sections.thickness if self.is_shell else self.measures
        self.stress_weights: np.ndarray | float = 1.0
        if from_root(lambda: self.layout.stress_weights is not None):
            self.stress_weights = self.cell_values(lambda: np.asarray(self.layout.stress_weights))
        self.has_shares = from_root(lambda: self.layout.shares is not None)
        self.modulus_shares, self.density_shares = (
            self.cell_values(lambda: np.asarray(self.layout.shares)).T
            if self.has_shares
            else np.broadcast_to(1.0, (2, len(self.measures)))
        )
        self.volume_fractions = self.volumes / global_sum(self.volumes)
        self.cell_size = global_sum(self.volume_fractions * self.cell_sizes)

        self.images = 2 ** from_root(lambda: len(mirrors_of(mesh.value)))  # In the whole body.
        self.has_links = from_root(lambda: bool(self.layout.rigid) or mesh.value.has_ties)
        self._hold()
        self.probes = {p.name: self.nodes_at(p.where) for p in self.conditions.probe}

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
        return is_3d_grid and self.sections.has_one_law and not self.terms.in_matrices

    @property
    def masses(self) -> np.ndarray:
        return self.sections.masses(self.measures * self.density_shares)

    @property
    def dofs(self) -> int:
        return self.nodes.count * self.components

    @property
    def node_coordinates(self) -> np.ndarray:
        """The coordinates of the owned nodes."""
        return self._owned(self.space.tabulate_dof_coordinates())[:, : self.dimension]

    @property
    def cell_grid_indices(self) -> np.ndarray:
        """The grid indices of the owned cells in the frame: [axis, cell]."""
        return self.cell_values(lambda: self.layout.mesh.cell_grid_indices.T).T

    @property
    def designable(self) -> np.ndarray:
        return np.asarray(~(self.solid | self.void))

    @property
    def design_size(self) -> int:
        """The length of this rank's part of a gradient."""
        return len(self.volumes)

    def material_gradient(self, amounts: np.ndarray) -> np.ndarray:
        """The gradient of a sum of amounts that grow with the material in each solid cell."""
        return amounts.copy()

    def size_gradient(self, amounts: np.ndarray) -> np.ndarray:
        """The gradient of a sum of amounts that grow with the volume of each cell."""
        return np.zeros_like(amounts)

    def solved_by(self, linear: str, eigen: str) -> Self:
        """A copy with those solvers, on the same mesh and arrays."""
        other = copy(self)
        other.linear_solver, other.eigensolver = linear, eigen
        return other

    @property
    def has_buckling_supports(self) -> bool:
        """Whether the modes have other supports than the statics."""
        return from_root(lambda: self.layout.buckling_supports is not None)

    def as_it_buckles(self) -> Self:
        """The model with the supports of its buckling modes: itself, unless they differ."""
        if not self.has_buckling_supports:
            return self
        variant = copy(self)
        variant._layout = kept_on_root(lambda: self.layout.as_it_buckles())
        variant._hold()
        return variant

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
        if not (self.floating or from_root(lambda: any(s.sliding for s in self.layout.supports))):
            return None
        parts = self.owned_supports()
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
        """Gives every rank the values of all the cells, indexed as users index them."""
        whole = self.cells.gather(owned)
        return from_root(lambda: whole.reshape(self.layout.mesh.density_shape))

    def gather_vectors(self, block: np.ndarray) -> np.ndarray:
        """Gathers [node, direction, column] on rank 0. The mesh's corners come first, in order."""
        count = self.nodes.count if IS_ROOT else 0
        whole = np.empty((block.shape[1], count, self.components), block.dtype)
        for gathered, column in zip(whole, block.T, strict=True):  # In turn, which saves copies.
            gathered[:] = self.nodes.gather(column.reshape(-1, self.components))
        return whole.transpose(1, 2, 0)

    def scatter_vectors(self, whole: RootOnly[np.ndarray] | np.ndarray) -> np.ndarray:
        """The reverse of `gather_vectors`."""
        block = self.nodes.scatter(whole)
        return np.asfortranarray(block.reshape(-1, block.shape[-1]))

    def nodes_of(self, cells: np.ndarray) -> np.ndarray:
        """Which owned nodes belong to one of those cells, on any rank."""
        return self._owned(self._summed(np.broadcast_to(cells[:, None], self.cell_nodes.shape))) > 0

    def nodes_within(self, corners: Callable[[], np.ndarray]) -> np.ndarray:
        """The local nodes, ghosts too, that lie on or between the corners that rank 0 selects."""
        return self._marked(lambda: between_corners(self.layout.mesh, corners(), self.degree))

    def nodes_held_by(self, support: int) -> np.ndarray:
        """The local nodes, ghosts too, of the support with that index."""
        where = self.conditions.support[support].where
        return self._marked(lambda: self._selection(where).held_cell_nodes(self.degree))

    def owned_supports(self) -> list[AppliedSupport]:
        """The supports, whose `nodes` are masks of the owned ones."""
        parts = from_root(lambda: [s._replace(nodes=np.zeros(0)) for s in self.layout.supports])
        return [p._replace(nodes=self._owned(self.nodes_held_by(n))) for n, p in enumerate(parts)]

    def nodes_at(self, where: Where) -> np.ndarray:
        """Which owned nodes are in the selection."""
        return self._owned(self._marked(lambda: self._selection(where).cell_nodes(self.degree)))

    def held_by(self, support: int) -> np.ndarray:
        """Whether that support holds each local node, ghosts too, in each direction."""
        directions = from_root(lambda: self.layout.supports[support].directions)
        return np.outer(self.nodes_held_by(support), directions)

    def prescribed(self, loading: str | None) -> tuple[np.ndarray, bool]:
        """The motion of the `fixed` unknowns in that loading, and whether anything is moved."""
        holders = self.conditions.support + self.conditions.rigid
        if not any(any(motion_of(table)) and case_of(table) == loading for table in holders):
            return np.zeros(len(self.free)), False
        return self.support_motion([loading]).ravel() * ~self.free, True

    def support_motion(self, loadings: Loadings) -> np.ndarray:
        """The motion [owned node, direction] of the supports in those loadings together."""
        tables, parts = self.conditions.support, self.owned_supports()
        return support_motion(tables, parts, self.node_coordinates, self.components, loadings)

    def area(self, select: Callable[[], AppliedLoad]) -> Area:
        """This rank's part of the facets or single nodes that rank 0 selects."""
        whole = kept_on_root(select)

        def sides_of_cells() -> np.ndarray:
            boundary, facets = self.layout.mesh.boundary, whole.value.facets
            sides = np.zeros((self.cells.count, len(self.shape.facets)), dtype=bool)
            sides[boundary.cells[facets], boundary.sides[facets]] = True
            return sides

        def weights() -> np.ndarray:
            area = whole.value
            if area.weights is not None:
                return by_cell(self.layout.mesh, area.weights, self.degree)
            corners = area.nodes[:, None] if area.areas is None else area.areas
            corners = corners if area.has_area else corners[:, :1]
            return np.pad(corners, ((0, self.nodes.count - len(corners)), (0, 0)))

        entries, sides = np.nonzero(self.cell_values(sides_of_cells))
        facets = np.column_stack([self.cell_of_entry[entries], sides]).astype(np.int32)
        if from_root(lambda: whole.value.facets.any()):
            return Area(facets, None)
        if from_root(lambda: whole.value.weights is not None):
            return Area(facets, self._owned(self._summed(self.cell_values(weights)))[:, None])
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

    def _selection(self, where: Where) -> Selection:
        return Selection(self.layout.mesh, where, "support")

    def _hold(self) -> None:
        self.fixed = np.zeros((self._local_nodes, self.components), dtype=bool)
        for index in range(len(self.conditions.support)):
            self.fixed |= self.held_by(index)
        self.free = ~self._owned(self.fixed).ravel()
        self.floating = from_root(lambda: self.layout.floating)

    def _marked(self, whole: Callable[[], np.ndarray]) -> np.ndarray:
        """The local nodes, ghosts too, that rank 0's mask [cell, node] marks in any cell."""
        return self._summed(self.cell_values(whole)) > 0

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Sums values [cell, node] over all ranks' cells at each local node, ghosts too."""
        sums, is_given = dolfinx.la.vector(self._node_map), values != 0
        sums.array[:] = np.bincount(self.cell_nodes[is_given], values[is_given], self._local_nodes)
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        sums.scatter_forward()
        return np.array(sums.array)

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

    def _cell_measures(self) -> np.ndarray:
        form = ufl.TestFunction(self.cell_space) * ufl.dx(domain=self.mesh, degree=2)
        return np.array(fem.assemble_vector(compile_form(form)).array)
