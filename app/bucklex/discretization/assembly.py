"""Compiled forms with the matrices and vectors that they refill."""

from collections.abc import Callable

import numpy as np
import ufl

from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem

type Amendment = Callable[[PETSc.Mat], None]  # It adds to the entries.


class MatrixAssembler:
    """Refills `matrix`. The rows and columns of Dirichlet conditions have only a diagonal.

    With `lean`, no second copy of the matrix is kept. It takes its sparsity from `pattern`,
    if the form does not cover every cell. A matrix that is `added` may have any pattern.
    """

    def __init__(
        self,
        form: ufl.Form,
        conditions: list[fem.DirichletBC],
        diagonal: float,
        *,
        lean: bool = True,
        pattern: PETSc.Mat | None = None,
        added: PETSc.Mat | None = None,
    ) -> None:
        self._added, lean = added, lean or added is not None
        self._form, self._conditions, self._diagonal = compile_form(form), conditions, diagonal
        if pattern:
            self.matrix = self._target = pattern.duplicate()
            return
        # Insertion is twice as fast by blocks; products with many vectors, by single entries.
        self.matrix = self._target = dolfinx.fem.petsc.create_matrix(
            self._form, kind="aij" if lean else "baij"
        )
        if added is not None:
            self._fill()
            self.matrix.axpy(1.0, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        if not lean:
            self._fill()
            self.matrix = self._target.convert("aij", PETSc.Mat())

    def assemble(self, *amendments: Amendment | None) -> None:
        self._fill(*amendments)
        if self._added is not None:
            self.matrix.axpy(1.0, self._added, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if self.matrix is not self._target:
            self._target.convert("aij", self.matrix)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def close(self) -> None:
        self._target.destroy()
        self.matrix.destroy()

    def _fill(self, *amendments: Amendment | None) -> None:
        self._target.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(
            self._target, self._form, bcs=self._conditions, diag=self._diagonal
        )
        for amend in filter(None, amendments):
            self._target.assemble(PETSc.Mat.AssemblyType.FLUSH)
            amend(self._target)
        self._target.assemble()


class VectorAssembler:
    """A function that gives the owned entries of a linear form. It is compiled on first use."""

    def __init__(self, form: ufl.Form) -> None:
        self._ufl_form = form
        self._form: fem.Form | None = None

    def __call__(self) -> np.ndarray:
        if self._form is None:
            self._form = compile_form(self._ufl_form)
            self._vector = fem.create_vector(self._form.function_spaces[0])
        self._vector.array[:] = 0
        fem.assemble_vector(self._vector.array, self._form)
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        owned = self._vector.index_map.size_local * self._vector.block_size
        return np.array(self._vector.array[:owned])


def owned_size(function: fem.Function) -> int:
    dofs = function.function_space.dofmap
    return int(dofs.index_map.size_local * dofs.index_map_bs)


def sum_at_nodes(space: fem.FunctionSpace, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The owned entries of the vector to which each rank adds its values at those local nodes."""
    sums, size = fem.Function(space), space.dofmap.bs
    np.add.at(sums.x.array.reshape(-1, size), nodes.ravel(), values.reshape(-1, size))
    sums.x.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.array(sums.x.array[: owned_size(sums)])


def set_field(function: fem.Function, owned: np.ndarray) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()


class Workspace:
    """A record of what some reused memory was last filled for, so that it is filled once."""

    def __init__(self) -> None:
        self._owner: object = None

    def fill(self, owner: object, refill: Callable[[], object]) -> None:
        if owner is not self._owner:
            self._owner = None  # In case it fails halfway.
            refill()
            self._owner = owner
