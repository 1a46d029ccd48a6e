"""What the analysis asks of a discretization.

Every method is a function of its arguments. A vector holds the owned degrees of freedom. An
operator is a workspace that is refilled for each design: use it before asking about another one.

A *partial sensitivity* has an entry for each owned cell, followed by one for each owned degree of
freedom of the extensions' fields. They add up like vectors, and `Extensions.total_sensitivity`
turns the sum into one by the density alone.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bucklex.discretization.density import DensityField
from bucklex.model.model import Model
from bucklex.runtime.clock import Clock
from bucklex.solvers.eigen.sequence import Eigensolver
from bucklex.solvers.linear.direct import System
from bucklex.solvers.nonlinear.newton import Structure
from bucklex.solvers.operator import Operator
from bucklex.solvers.pencil import Modes

PRELOAD = None  # It stands for the name of a load case.
VIBRATION = "natural vibration"  # It names the material's mass, as no function can.


class Partials(NamedTuple):
    """The derivatives of a function of the design and the displacement."""

    by_design: np.ndarray  # A partial sensitivity.
    by_displacement: np.ndarray | None  # The adjoint load, unless there is no such dependence.


class Imposed(NamedTuple):
    """A motion p of the ground under the springs L that stand for supports and rigid bodies.

    With it, u . K u has L (u - p) . (u - p) in place of L u . u.
    """

    force: np.ndarray | float  # L p
    energy: float  # L p . p


class GroundForces(NamedTuple):
    """What the ground exerts on the body, other than through the Dirichlet conditions."""

    sliding: np.ndarray | float  # Through the oblique supports.
    springs: Sequence[np.ndarray] = ()
    bodies: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # A point; the force and moment there.


class Differentiable(Protocol):
    """A matrix A that depends on the design."""

    def sensitivity(self, design: DensityField, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The partial sensitivity of v . A u."""

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The partial sensitivity of the weighted sum of mode . A mode."""


class Stiffness(Differentiable, Protocol):
    def system(self, design: DensityField) -> System:
        """K with its solver. Raises SingularMatrix."""

    def internal_force(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """K u, with the rows and columns of the Dirichlet conditions, which the operator lacks."""

    def imposed(self, loadings: tuple[str | None, ...]) -> Imposed:
        """What those loadings prescribe together, beyond the Dirichlet conditions."""

    def ground_forces(
        self, design: DensityField, u: np.ndarray, loadings: tuple[str | None, ...]
    ) -> GroundForces: ...

    def cell_energies(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """The material's part of u . K u, in each cell."""


class Loading(Protocol):
    """The loads and the moved supports of one load case, or of the preload."""

    prescribed: np.ndarray  # The supports' displacement.
    moves_supports: bool

    def force(self, design: DensityField) -> np.ndarray:
        """The force, which is zero at the Dirichlet conditions."""

    def whole_force(self, design: DensityField) -> np.ndarray:
        """The force, with what goes straight into the supports."""

    def sensitivity(self, design: DensityField, v: np.ndarray) -> np.ndarray | float:
        """The partial sensitivity of v . force."""


class GeometricStiffness(Protocol):
    def operator(self, design: DensityField, u: np.ndarray) -> Operator:
        """The G of the stress that goes with u."""

    def partials(
        self, design: DensityField, u: np.ndarray, modes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the weighted sum of mode . G mode, by the design and by u."""


class Preloaded(Protocol):
    def system(self, design: DensityField, u: np.ndarray) -> System:
        """K + G of the preload, whose displacement is u. Raises SingularMatrix."""


class Mass(Differentiable, Protocol):
    """The matrix M of an eigenvalue."""

    def negated(self, design: DensityField) -> Operator: ...

    def momentum(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """M u, with the rows of the Dirichlet conditions."""


class Stress(Protocol):
    """The stress that solid material would have, in one load case with its preload."""

    def von_mises(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """Each cell's von Mises stress. It is relaxed, so that void has none."""

    def partials(
        self, design: DensityField, u: np.ndarray, weights: np.ndarray, scale: float
    ) -> Partials:
        """The derivatives of sum(weights von_mises^2) / scale."""

    def von_mises_at_corners(
        self, design: DensityField, u: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        """The unrelaxed mean over those cells at each owned node, and 0 between corners."""

    def partials_at_corners(
        self,
        design: DensityField,
        u: np.ndarray,
        cells: np.ndarray,
        means: np.ndarray,
        weights: np.ndarray,
    ) -> Partials:
        """The derivatives of the weighted sum of those means, for quadratic cells."""

    def tensors(self, design: DensityField, u: np.ndarray) -> np.ndarray:
        """The unrelaxed stress, as [cell, Voigt component]. A shell's is its membrane stress."""


class Functional(Protocol):
    """An integral of the design and the displacement."""

    uses_displacement: bool

    def value(self, design: DensityField, u: np.ndarray) -> float: ...

    def partials(self, design: DensityField, u: np.ndarray) -> Partials: ...


class Deformable(Structure, Protocol):
    """One design under large deflection.

    Its followers are the loads that change as it deflects. What they gain over their force at rest
    counts against the internal force. They start at a level of zero.
    """

    @property
    def has_followers(self) -> bool: ...

    def under(self, levels: Mapping[str | None, float]) -> "Deformable":
        """The same design, with the followers of each loading at that multiple."""

    def follower_force(self, u: np.ndarray) -> np.ndarray | float:
        """What the followers have gained."""

    def follower_work_gradient(self, u: np.ndarray) -> np.ndarray | float:
        """The derivative of their work from rest to u."""

    def is_inverted(self, u: np.ndarray) -> bool: ...

    def solve_adjoint(self, u: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Solves with the transposed tangent stiffness at an equilibrium."""

    def energy_sensitivity(self, u: np.ndarray) -> np.ndarray:
        """The partial sensitivity of the stored energy."""

    def sensitivity(self, v: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The partial sensitivity of v . internal_force(u)."""


class LargeDeflection(Protocol):
    def deformable(self, design: DensityField, imperfection: np.ndarray | None) -> Deformable:
        """The structure whose stress-free shape is the mesh, moved by the imperfection."""


class Bending(Protocol):
    """A sheet as a plate. Its modes have unknowns of their own."""

    def modal_sensitivity(
        self, design: DensityField, modes: np.ndarray, weights: np.ndarray
    ) -> np.ndarray: ...

    def geometric_partials(
        self,
        design: DensityField,
        loading: str | None,
        u: np.ndarray,
        modes: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def at_nodes(self, modes: Modes) -> tuple[Modes, Modes]: ...

    def from_nodes(self, tilts: Modes, lifts: Modes) -> Modes: ...


class Folds(Protocol):
    @property
    def plate(self) -> Bending: ...

    def eigensolvers(
        self, design: DensityField, displacements: Mapping[str | None, np.ndarray]
    ) -> Mapping[str, Eigensolver]:
        """Each load case's solver for the plate, given each loading's displacement."""


class Extensions(Protocol):
    """The fields and the integrals of a user's extensions."""

    @property
    def functionals(self) -> Mapping[str, Functional]: ...

    def with_fields(self, design: DensityField) -> DensityField:
        """The design with its fields solved."""

    def total_sensitivity(self, design: DensityField, partial: np.ndarray) -> np.ndarray:
        """The sensitivity to each cell's density, by the adjoints of the fields."""


class SupportsStatics(Protocol):
    @property
    def model(self) -> Model: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def stiffness(self) -> Stiffness: ...

    @property
    def loadings(self) -> Mapping[str | None, Loading]:
        """The loading of each load case, and of the PRELOAD if there is one."""

    def stress(self, load_case: str) -> Stress: ...


class SupportsBuckling(SupportsStatics, Protocol):
    @property
    def as_it_buckles(self) -> "Discretization":
        """The discretization with the supports of the buckling modes, which most often is this."""

    @property
    def antisymmetric_variants(self) -> Sequence["Discretization"]:
        """The discretizations of the modes that are antisymmetric about mirror planes."""

    @property
    def preloaded(self) -> Preloaded | None:
        """The stiffness under the preload, if there is one and it can be factorized."""

    def geometric_stiffness(self, loading: str | None) -> GeometricStiffness: ...

    def eigensolver(self, stiffness: System, geometric: Operator) -> Eigensolver:
        """A solver for operators that came from here."""


class SupportsMass(SupportsStatics, Protocol):
    def mass(self, name: str = VIBRATION) -> Mass:
        """The material's mass, or the form of the extension's eigenvalue of that name."""


class Discretization(SupportsBuckling, SupportsMass, Protocol):
    """The operators of one model. It holds all that PETSc allocates, so it has to be closed."""

    @property
    def extensions(self) -> Extensions: ...

    @property
    def plates(self) -> Sequence[Folds]:
        """A sheet as it bends out of its plane, for each family of modes."""

    @property
    def large_deflection(self) -> LargeDeflection | None:
        """The hyperelastic operators, which only a solid has."""

    def close(self) -> None: ...
