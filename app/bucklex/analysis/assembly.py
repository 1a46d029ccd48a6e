"""Compiled forms with the matrices and vectors that they refill."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem
from bucklex.runtime.parallel import total
from bucklex_forms.adjoint import depends_on, partial


class MatrixAssembler:
    """Refills `matrix`. Rows and columns of fixed unknowns are zero but for the diagonal.

    `amend` may add to the entries. With `lean`, no second copy of the matrix is kept. It
    takes the entries' places from `pattern`, if the form does not cover every cell.
    """

    def __init__(
        self,
        form: Any,
        conditions: list[Any],
        diagonal: float,
        *,
        lean: bool,
        amend: Callable[[Any], None] | None = None,
        pattern: Any = None,
    ) -> None:
        self._form, self._conditions, self._diagonal = compile_form(form), conditions, diagonal
        self._amend = amend
        if pattern:
            self.matrix = self._target = pattern.duplicate()
            return
        # Insertion is twice as fast by blocks; products with many vectors, by single entries.
        self.matrix = self._target = dolfinx.fem.petsc.create_matrix(
            self._form, kind="aij" if lean else "baij"
        )
        if not lean:
            self._fill()
            self.matrix = self._target.convert("aij", PETSc.Mat())

    def assemble(self) -> None:
        self._fill()
        if self.matrix is not self._target:
            self._target.convert("aij", self.matrix)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def close(self) -> None:
        self._target.destroy()
        self.matrix.destroy()

    def _fill(self) -> None:
        self._target.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(
            self._target, self._form, bcs=self._conditions, diag=self._diagonal
        )
        if self._amend:
            self._target.assemble(PETSc.Mat.AssemblyType.FLUSH)
            self._amend(self._target)
        self._target.assemble()


class VectorAssembler:
    """Called, it gives the owned entries of a linear form. It is compiled on first use."""

    def __init__(self, form: Any) -> None:
        self._ufl_form = form
        self._form: Any = None

    def __call__(self) -> np.ndarray:
        if self._form is None:
            self._form = compile_form(self._ufl_form)
            self._vector = fem.create_vector(self._form.function_spaces[0])
        self._vector.array[:] = 0
        fem.assemble_vector(self._vector.array, self._form)
        self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
        owned = self._vector.index_map.size_local * self._vector.block_size
        return self._vector.array[:owned].copy()


def derivative_by(functional: Any, field: Any) -> Callable[[], np.ndarray]:
    """Called, it gives the owned entries of d(functional)/d(field), which may be all zero."""
    dofs = field.function_space.dofmap

    @cache
    def assembler() -> Callable[[], np.ndarray]:
        if depends_on(functional, field) and not (form := partial(functional, field)).empty():
            return VectorAssembler(form)
        return lambda: np.zeros(dofs.index_map.size_local * dofs.index_map_bs)

    return lambda: assembler()()


def integral(functional: Any) -> Callable[[], float]:
    """Called, it gives the value over all ranks. It is compiled on first use."""
    compiled = cache(lambda: compile_form(functional))
    return lambda: float(total(fem.assemble_scalar(compiled())))


def set_field(function: Any, owned: np.ndarray) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
