"""A plane-stress model as a flat plate, whose bending is independent of its stretching.

The elements are stabilized MITC ones of the model's degree: the shear strain is interpolated by
its tangential moments, so a thin plate does not lock. The unknowns of each rank are its free tilts,
followed by its free deflections. The last rank also has the free motions of the rigid bodies.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import reduce
from itertools import chain

import numpy as np
import ufl
from scipy.linalg import null_space
from scipy.sparse import csr_array, hstack
from ufl.core.expr import Expr

from bucklex.discretization.assembled.bodies import RigidBody
from bucklex.discretization.assembled.constraints import Links
from bucklex.discretization.assembled.plate_shape import ShearByShape
from bucklex.discretization.assembly import set_field
from bucklex.discretization.clamping import clamped_nodes, nodes_of_body
from bucklex.discretization.density import DensityField
from bucklex.discretization.kernels import Kernel
from bucklex.discretization.modal import ModalDerivative, significant
from bucklex.discretization.physics.arms import lever_virial, lever_weights
from bucklex.discretization.physics.base import FormState
from bucklex.discretization.physics.geometric import Prestress, stress_space
from bucklex.discretization.physics.loads import FormLoading
from bucklex.discretization.physics.solid import SolidPhysics
from bucklex.mesh.distribution import uniform_noise
from bucklex.model.model import Model
from bucklex.runtime.fenicsx import PETSc, as_aij, compile_form, dolfinx, fem
from bucklex.runtime.parallel import WORLD, from_root, total
from bucklex.solvers.algebra import inner, multiply
from bucklex.solvers.low_rank import Term
from bucklex.solvers.operator import Assembled, LowRank
from bucklex.solvers.pencil import Modes
from bucklex_forms import (
    bending_energy,
    membrane_stiffness,
    symmetric_tensor,
    tangent,
    transverse_shear_energy,
)

_SOFTENING = {1: 0.2, 2: 0.05}  # By degree, in diameters of a cell.


def _free_motions(
    model: Model, nodes: np.ndarray, tilts: np.ndarray, deflections: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rigid motions out of the plane that leave all but those unknowns of the nodes at rest.

    They are the tilts [node, axis, motion] and the deflections [node, motion] of all owned nodes.
    """
    size, points = model.extent.max(), model.node_coordinates
    centre = total(points[nodes].sum(axis=0)) / total(nodes.sum())
    lifted = np.insert((points - centre) / size, 0, 1, axis=1) * nodes[:, None]
    tilted = np.eye(3)[1:] * nodes[:, None, None]
    held = np.vstack([lifted[~deflections], tilted[~tilts]])
    basis = null_space(total(held.T @ held), rcond=1e-12)
    return tilted @ basis / size, lifted @ basis


def _free_unknowns(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the free tilts and of the free deflections.

    A mirror plane holds the tilts as it does the displacements, and an antisymmetric deflection.
    """
    deflections = ~clamped_nodes(model)
    tilts = deflections[:, None].repeat(2, axis=1)
    mirrors = from_root(lambda: [support.mirror for support in model.layout.supports])
    for index, axis in enumerate(mirrors):
        if axis is not None:
            held = model.held_by(index)[: len(tilts)]
            tilts, deflections = tilts & ~held, deflections & ~held[:, 1 - axis]
    return tilts, deflections


def _diameters(model: Model) -> Expr:
    """The cells' diameters. UFL has none for curved cells, nor one with a shape derivative."""
    if model.is_shaped:
        first, second = (ufl.Jacobian(model.mesh)[:, side] for side in range(2))
        squares = (ufl.dot(edge, edge) for edge in (first, second, second - first))
        return ufl.sqrt(reduce(ufl.max_value, squares))
    diameters, geometry = fem.Function(model.cell_space), model.mesh.geometry
    corners = geometry.x[geometry.dofmaps[0][model.cell_of_entry, : len(model.shape.meshio_order)]]
    distances = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3)
    diameters.x.array[:] = distances.max(axis=(1, 2))
    return diameters


class _Term:
    """A bilinear form in a field that is a linear map of the plate's unknowns."""

    def __init__(
        self,
        form: ufl.Form,
        space: fem.FunctionSpace,
        from_unknowns: PETSc.Mat,
        differentiate: Callable[..., Kernel[np.ndarray]],
    ) -> None:
        self._form, self._from_unknowns = compile_form(form), from_unknowns
        self._derivative = ModalDerivative(form, space, differentiate)

    def assembled(self) -> PETSc.Mat:
        whole = dolfinx.fem.petsc.assemble_matrix(self._form)
        whole.assemble()
        matrix = whole.ptap(self._from_unknowns)
        whole.destroy()
        return matrix

    def derivative(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return self._derivative(design, multiply(self._from_unknowns, modes), weights)


class Plate:
    """The plate's K and G, which all have one pattern."""

    def __init__(self, model: Model) -> None:
        self._model, self._physics, self._resources = model, SolidPhysics(model), ExitStack()
        self._deflections = fem.functionspace(model.mesh, ("Lagrange", model.degree))
        assert np.array_equal(self._deflections.dofmap.list, model.space.dofmap.list)
        self._links = self._resources.enter_context(closing(Links(model)))
        self._prestresses: dict[str | None, tuple[Prestress, FormLoading]] = {}
        tilts, deflections = _free_unknowns(model)
        self._bodies = [nodes_of_body(model, n) for n in range(len(model.conditions.rigid))]
        motions = [_free_motions(model, nodes, tilts, deflections) for nodes in self._bodies]
        for nodes in self._bodies:
            tilts[nodes] = deflections[nodes] = False
        of_bodies = sum(lifted.shape[1] for _, lifted in motions)
        count = int(tilts.sum() + deflections.sum()) + of_bodies * (WORLD.rank == WORLD.size - 1)
        self._rows = (WORLD.exscan(count) or 0) + np.arange(count)
        self._size = WORLD.allreduce(count)
        tilted = [each.reshape(tilts.size, -1) for each, _ in motions]
        self._to_tilts = self._picking(tilts.ravel(), 0, tilted)
        self._to_deflections = self._picking(deflections, tilts.sum(), [m[1] for m in motions])
        self._set_up_forms()

    def stiffness(self, design: DensityField) -> PETSc.Mat:
        """The caller destroys it, as it does the matrix of G."""
        self._physics.coefficients.bind(design)
        matrix, bending = (each.assembled() for each in self._energies)
        matrix.axpy(1.0, bending)
        bending.destroy()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def geometric_stiffness(
        self, design: DensityField, loading: str | None, u: np.ndarray, pattern: PETSc.Mat
    ) -> Assembled:
        """The G of the stress that goes with that displacement in the plane."""
        physics, (prestress, loads) = self._physics, self._prestress(loading)
        set_field(self._forces, prestress.values(design, u))
        matrix, membrane = pattern.duplicate(), self._membrane.assembled()
        matrix.axpy(1.0, membrane, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        membrane.destroy()
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        arms = [(lever_weights(physics, x), lever_virial(physics, x)) for x in loads.loads if x.at]
        arms += [(weights, body.virial(u, loading)) for weights, body in self._rigid_bodies()]
        terms = (Term.of(self._mean_tilts(weights), (v + v.T) / 2) for weights, v in arms)
        return Assembled(matrix, LowRank(list(chain.from_iterable(terms))))

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The partial sensitivity of the weighted sum of mode . K mode."""
        shear, bending = (each.derivative(design, modes, weights) for each in self._energies)
        if self._shear_by_shape:
            tilts, shears = (multiply(to, modes) for to in (self._to_tilts, self._to_shears))
            for mode in significant(weights):
                of_mode = self._shear_by_shape(design, tilts[:, mode], shears[:, mode])
                shear[: len(of_mode)] += weights[mode] * of_mode
        return np.asarray(shear + bending)

    def geometric_partials(
        self,
        design: DensityField,
        loading: str | None,
        u: np.ndarray,
        modes: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the weighted sum of mode . G mode, by the design and by u."""
        by_forces = self._membrane.derivative(design, modes, weights)
        by_design, by_u = self._prestress(loading)[0].partials(design, u, by_forces)
        if self._membrane_by_shape:
            set_field(self._forces, self._prestress(loading)[0].values(design, u))
            deflections = multiply(self._to_deflections, modes)
            by_design += self._membrane_by_shape(design, deflections, weights)
        for of_nodes, body in self._rigid_bodies():
            tilts = inner(self._mean_tilts(of_nodes), modes)
            by_u[body.dofs] += np.tensordot(body.virials, tilts * weights @ tilts.T, 2)
        return by_design, by_u * self._model.free

    def at_nodes(self, modes: Modes) -> tuple[Modes, Modes]:
        """The tilts and the deflections, each as displacements, which a checkpoint can store."""
        lifts = multiply(self._to_deflections, modes.vectors).repeat(2, axis=0)
        tilts = multiply(self._to_tilts, modes.vectors)
        return Modes(modes.factors, tilts), Modes(modes.factors, lifts)

    def from_nodes(self, tilts: Modes, lifts: Modes) -> Modes:
        """The inverse of `at_nodes`, but for the size of the rigid bodies' motions."""
        vectors = multiply(self._to_tilts, tilts.vectors, transposed=True)
        vectors += multiply(self._to_deflections, lifts.vectors[::2], transposed=True)
        return Modes(tilts.factors, vectors)

    def noise(self, columns: int, seed: int) -> np.ndarray:
        return uniform_noise(self._rows, self._size, columns, seed)

    def close(self) -> None:
        self._resources.close()

    def _kept(self, matrix: PETSc.Mat) -> PETSc.Mat:
        matrix.assemble()
        self._resources.callback(matrix.destroy)
        return matrix

    def _set_up_forms(self) -> None:
        model, physics, kept = self._model, self._physics, self._kept
        forms, space = physics.coefficients, self._deflections
        shears = fem.functionspace(model.mesh, ("N1curl", model.degree))
        state, gamma = FormState(physics), fem.Function(shears)
        theta, modulus, dx = state.u, state.scale * physics.material.young, state.dx
        moduli, thickness = physics.material.moduli, state.thickness
        bending = modulus * bending_energy(theta, moduli, thickness)
        softening = _SOFTENING[model.degree] * _diameters(model)
        shear = modulus * transverse_shear_energy(gamma, moduli[1], thickness, softening)

        gradients = kept(dolfinx.fem.petsc.discrete_gradient(space, shears))
        tilts = kept(dolfinx.fem.petsc.interpolation_matrix(model.space, shears))
        self._to_shears = to_shears = kept(gradients.matMult(self._to_deflections))
        to_shears.axpy(-1.0, kept(tilts.matMult(self._to_tilts)))
        self._energies = (
            _Term(tangent(shear * dx, gamma), shears, to_shears, forms.sensitivity),
            _Term(tangent(bending * dx, theta), model.space, self._to_tilts, forms.sensitivity),
        )

        self._forces = forces = fem.Function(stress_space(physics))
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        membrane = membrane_stiffness(symmetric_tensor(forces), trial, test) * physics.dx
        self._shear_by_shape = model.is_shaped and ShearByShape(physics, shear * dx, gamma)
        self._membrane_by_shape = model.is_shaped and ModalDerivative(
            membrane, space, forms.sensitivity
        )
        self._membrane = _Term(
            membrane,
            space,
            self._to_deflections,
            lambda form, *modes: forms.derivative(form, forces, *modes),
        )

    def _prestress(self, loading: str | None) -> tuple[Prestress, FormLoading]:
        if loading not in self._prestresses:
            loads = FormLoading(self._physics, loading)
            self._prestresses[loading] = Prestress(self._physics, loads), loads
        return self._prestresses[loading]

    def _rigid_bodies(self) -> list[tuple[np.ndarray, RigidBody]]:
        """Each with the weights of its nodes."""
        pairs = zip(self._bodies, self._links.bodies, strict=True)
        return [(nodes / total(nodes.sum()), body) for nodes, body in pairs]

    def _mean_tilts(self, weights: np.ndarray) -> np.ndarray:
        """A rigid arm takes the mean tilt of its nodes. These are its two rows, as columns."""
        return multiply(self._to_tilts, np.kron(weights[:, None], np.eye(2)), transposed=True)

    def _picking(self, is_free: np.ndarray, first: int, motions: list[np.ndarray]) -> PETSc.Mat:
        """The matrix from the plate's unknowns to a field's owned values.

        The free ones are this rank's unknowns from `first` on, and the bodies add their motions.
        """
        moved = csr_array(np.hstack([np.zeros((len(is_free), 0)), *motions]))
        unknowns = self._rows[first : first + is_free.sum()]
        entries = np.ones(len(unknowns)), (np.flatnonzero(is_free), unknowns)
        picked = csr_array(entries, shape=(len(is_free), self._size - moved.shape[1]))
        return self._kept(as_aij(hstack([picked, moved], format="csr"), len(self._rows)))
