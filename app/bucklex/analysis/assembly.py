"""Compiled forms with the matrices and vectors that they refill."""

from typing import Any

import numpy as np

from bucklex.runtime.fenicsx import PETSc, compile_form, dolfinx, fem


class MatrixAssembler:
    """Refills `matrix`. Rows and columns of fixed unknowns are zero but for the diagonal."""

    def __init__(self, form: Any, conditions: list[Any], diagonal: float) -> None:
        self._form, self._conditions, self._diagonal = compile_form(form), conditions, diagonal
        # Insertion is twice as fast by blocks; products with many vectors, by single entries.
        self._by_blocks = dolfinx.fem.petsc.create_matrix(self._form, kind="baij")
        self._fill()
        self.matrix = self._by_blocks.convert("aij", PETSc.Mat())

    def assemble(self) -> None:
        self._fill()
        self._by_blocks.convert("aij", self.matrix)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def close(self) -> None:
        self._by_blocks.destroy()
        self.matrix.destroy()

    def _fill(self) -> None:
        self._by_blocks.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(
            self._by_blocks, self._form, bcs=self._conditions, diag=self._diagonal
        )
        self._by_blocks.assemble()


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


def set_field(function: Any, owned: np.ndarray) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
