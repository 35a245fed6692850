"""The tangent as a PETSc matrix, with its springs and supports."""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from fx_ica._equilibrium.model import Model
from fx_ica.forms.variational import Forms


class TangentAssembler:
    """Assembles into a DOLFINx matrix and hands the values over in one call.

    That is about twice as fast as adding them to a PETSc matrix cell by cell.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._form = model.form(Forms.tangent)
        self._blocks = fem.create_matrix(self._form)
        self._values = np.concatenate([self._blocks.data, np.where(model.fixed, 1, model.springs)])

    def new_matrix(self) -> PETSc.Mat:
        model, blocks, dim = self._model, self._blocks, self._model.domain.dim
        fixed = np.concatenate(model.comm.allgather(model.fixed))

        def unknowns(axis: int, local_nodes: np.ndarray) -> np.ndarray:
            nodes = blocks.index_map(axis).local_to_global(local_nodes.astype(np.int32))
            numbers = (dim * nodes[:, None] + np.arange(dim)).astype(PETSc.IntType)
            # PETSc drops an entry that has a negative index.
            return np.where(fixed[numbers], -1, numbers).astype(PETSc.IntType)

        row_nodes = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
        rows = np.repeat(unknowns(0, row_nodes), dim, axis=1)
        columns = np.tile(unknowns(1, blocks.indices), dim)
        first = dim * blocks.index_map(0).local_range[0]
        diagonal = np.arange(first, first + model.size, dtype=PETSc.IntType)

        matrix = PETSc.Mat().create(model.comm)
        matrix.setSizes([(model.size, len(fixed))] * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(np.append(rows, diagonal), np.append(columns, diagonal))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return matrix

    def assemble(self, matrix: PETSc.Mat) -> None:
        """At the point where the model is placed."""
        with self._model.meter.timing("tangent"):
            self._blocks.data[:] = 0
            fem.assemble_matrix(self._blocks, self._form)
            self._values[: len(self._blocks.data)] = self._blocks.data
            matrix.setValuesCOO(self._values)
