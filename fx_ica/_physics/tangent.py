"""The tangent as a PETSc matrix, with its supports."""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import block_diag

from fx_ica._physics.model import Model
from fx_ica._reanalysis.low_rank import LowRank


class TangentAssembler:
    """Assembles straight into the array that the matrix is made on.

    With `softening` it gives buckling's −K_stress instead, whose held rows are empty.
    """

    def __init__(self, model: Model, softening: bool = False) -> None:
        self._model, self._softening = model, softening
        self._held = model.sparsity.entries_of(model.fixed)

    def new_matrix(self) -> PETSc.Mat:
        return self._model.sparsity.new_matrix()

    def assemble(self, matrix: PETSc.Mat) -> None:
        """Overwrite the matrix with its values at the point where the model is placed."""
        model, values = self._model, matrix.getAttr("values")
        with model.meter.timing("tangent"):
            values[:] = 0
            for each in model.potentials:
                (each.add_softening if self._softening else each.add_tangent)(values)
            model.sparsity.gather(values)
            values[self._held] = 0
            values[model.sparsity.diagonal[model.fixed]] = not self._softening
            matrix.setAttr("low_rank", self._low_rank())
            matrix.stateIncrease()

    def _low_rank(self) -> LowRank | None:
        model = self._model
        parts = [part for p in model.potentials if (part := p.low_rank(softening=self._softening))]
        if not parts:
            return None
        rows, cores = zip(*parts, strict=True)
        return LowRank.of(model.comm, np.vstack(rows) * ~model.fixed, block_diag(*cores))
