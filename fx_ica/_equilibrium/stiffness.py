"""A tangent matrix with its held operator, which several states may share."""

from typing import Self

from fx_ica._physics.model import Model
from fx_ica._reanalysis.approximations import AdaptiveSolver
from fx_ica._reanalysis.choice import held_operator


class Stiffness:
    """Its states take turns to assemble the matrix. They have the same supports.

    Attributes:
        source: What the matrix was last assembled from. None if that no longer holds.
        stiffest: The largest diagonal entry of a free unknown.
        is_definite: Whether this matrix is positive definite, once that has been read.
    """

    def __init__(self, model: Model, solver: str) -> None:
        matrix = model.sparsity.new_matrix()
        self.operator = held_operator(solver, matrix, model.meter, model.structure)
        self.solver = AdaptiveSolver(self.operator)
        self.source: object = None
        self.stiffest = 0.0
        self.is_definite: bool | None = None
        self._solver_name = solver

    def another(self, model: Model) -> Self:
        return type(self)(model, self._solver_name)

    def close(self) -> None:
        self.operator.close()
        self.operator.matrix.destroy()
