"""The tangent as a PETSc matrix, with its supports."""

from functools import partial

import numpy as np
from petsc4py import PETSc
from scipy.linalg import block_diag

from fx_ica._physics.constraints.matrix import ConstrainedMatrix
from fx_ica._physics.model import Model
from fx_ica._reanalysis.low_rank import LowRank
from fx_ica.forms.buckling import whole_softening
from fx_ica.forms.variational import Forms

_LESS_STRESS = partial(Forms.moduli, energies=whole_softening)


class TangentAssembler:
    """Assembles straight into the array that the matrix is made on.

    With `softening` it gives buckling's −K_stress instead, whose held rows are empty.
    """

    def __init__(self, model: Model, softening: bool = False) -> None:
        self._model, self._softening = model, softening
        self._held = model.sparsity.entries_of(model.fixed)
        if model.constraints:
            self._constrained = ConstrainedMatrix(model.constraints, model.sparsity)

    def new_matrix(self) -> PETSc.Mat:
        return self._model.sparsity.new_matrix()

    def assemble(
        self, matrix: PETSc.Mat, imbalance: np.ndarray | None = None, *, stressed: bool = True
    ) -> None:
        """Overwrite the matrix with its values at the point where the model is placed.

        Constraints need the `imbalance` there, unless it is at rest. If not `stressed`, the
        solid's K_stress is left out.
        """
        model, values, softening = self._model, matrix.getAttr("values"), self._softening
        with model.meter.timing("tangent"):
            values[:] = 0
            for each in model.potentials:
                (each.add_softening if softening else each.add_tangent)(values)
            if not stressed:
                model.add_matrix(_LESS_STRESS, values)
            model.sparsity.gather(values)
            parts = [part for p in model.potentials if (part := p.low_rank(softening=softening))]
            parts, freed = [(model.allowed(rows), core) for rows, core in parts], 0
            if model.constraints:
                # The constraints' curvature is part of K_stress, which a linear tangent lacks.
                share = -1 if softening else not model.linear
                forces = 0 * model.u if imbalance is None else share * imbalance
                motions = model.constraints.motions(model.u)
                own = self._constrained.restrict(matrix, motions, forces, is_regular=not softening)
                parts, freed = [own, *parts], len(own[0]) // 2
            values[self._held] = 0
            values[model.sparsity.diagonal[model.fixed]] = not softening
            matrix.setAttr("low_rank", self._joined(parts, freed))
            matrix.stateIncrease()

    def _joined(self, parts: list[tuple[np.ndarray, np.ndarray]], freed: int) -> LowRank | None:
        if not (parts := [part for part in parts if len(part[0])]):
            return None
        rows, cores = zip(*parts, strict=True)
        return LowRank.of(self._model.comm, np.vstack(rows), block_diag(*cores), freed)
