"""The held operator: an approximation of K⁻¹ that is kept while K changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._reanalysis.grids import algebraic_interpolations
from fx_ica._reanalysis.tuning import ITERATION

# Applies a matrix to each row.
Product = Callable[[np.ndarray], np.ndarray]


class SingularMatrix(SolveError):
    """The matrix has no factor. Another state or design may well have one."""


class SolverFault(SolveError):
    """MUMPS cannot go on, whatever the values in the matrix."""


@dataclass(frozen=True)
class Goal:
    """Reduce each row's residual by `reduction`, or to round-off beside its row of `scales`.

    With `truncate`, negative curvature ends the solve early, with a step that leads downhill.
    """

    reduction: float
    scales: np.ndarray | None = None
    truncate: bool = False


@dataclass(frozen=True)
class Solution:
    """The outcome of an iteration on a held operator.

    Attributes:
        values: One vector in each row.
        applications: Of the operator: back-solves or cycles.
        indefinite: Whether the matrix has shown negative curvature.
        is_done: False if it gave up short of its goal.
        residual: Left out by a solve that is exact or truncated.
        is_truncated: Whether negative curvature ended it.
    """

    values: np.ndarray
    applications: int
    indefinite: bool = False
    is_done: bool = True
    residual: np.ndarray | None = None
    is_truncated: bool = False


class Coarsening:
    """The interpolation P from a coarser space, and the matrices that it gives there."""

    def __init__(self, interpolation: PETSc.Mat) -> None:
        self._interpolation = interpolation

    def restricted(self, block: np.ndarray) -> np.ndarray:
        """Pᵀ applied to each row."""
        return _times(self._interpolation, block, is_transposed=True)

    def prolonged(self, block: np.ndarray) -> np.ndarray:
        return _times(self._interpolation, block)

    def galerkin(self, matrix: PETSc.Mat, old: PETSc.Mat | None) -> PETSc.Mat:
        """Pᵀ A P, in the place of any `old` one."""
        coarse = matrix.ptap(self._interpolation, old)
        coarse.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return coarse

    def product(self, coarse: PETSc.Mat) -> Product:
        return partial(_times, coarse)


class MatrixStructure:
    """What a solver can use besides a matrix's entries. This one is for a matrix with no mesh."""

    def direct_cost(self) -> float:
        """Of a design step with a full factor, in multigrid cycles. Collective."""
        return 0.0

    def bulk_ratio(self) -> float:
        """A rubber's bulk modulus over its shear modulus, in the design as it is. Collective."""
        return 0.0

    def coarsenings(self, matrix: PETSc.Mat) -> list[Coarsening]:
        """Multigrid's, finest first."""
        return [Coarsening(each) for each in algebraic_interpolations(matrix)]

    def product(self, matrix: PETSc.Mat) -> Product:
        return partial(_times, matrix)

    def noise(self, matrix: PETSc.Mat) -> np.ndarray:
        """An irregular vector, the same on any partition."""
        return irregular(np.arange(*matrix.getOwnershipRange()))


def irregular(numbers: np.ndarray) -> np.ndarray:
    return np.sin(numbers**1.5 + 1)


def _times(matrix: PETSc.Mat, block: np.ndarray, is_transposed: bool = False) -> np.ndarray:
    # Vectors that were left to the garbage collector would keep their communicator for good.
    source, image = matrix.createVecs()[:: -1 if is_transposed else 1]
    result = np.empty((len(block), image.getLocalSize()))
    for row, out in zip(block, result, strict=True):
        source.array_w[:] = row
        (matrix.multTranspose if is_transposed else matrix.mult)(source, image)
        out[:] = image.array_r
    source.destroy()
    image.destroy()
    return result


class HeldOperator:
    """K₀⁻¹, or an approximation of it, for `matrix` as it was at the last `refresh`.

    Vectors are NumPy arrays of this rank's rows, and a block has one vector in each row.
    """

    # How many of its latest iterates CA keeps the next one orthogonal to. By default all.
    basis_kept: int | None = None

    def __init__(
        self, matrix: PETSc.Mat, meter: Meter, structure: MatrixStructure | None = None
    ) -> None:
        self.matrix = matrix
        self.comm: MPI.Comm = matrix.comm.tompi4py()
        self.meter = meter
        self.structure = structure or MatrixStructure()
        self.ready = False
        self.renewals = 0
        self._renewed_at = -1, -1
        self._product = self.structure.product(matrix)
        self._diagonal = -1, np.zeros(0)
        self._source, self._image = matrix.createVecs()

    def refresh(self) -> None:
        """Renew it from the matrix as it is now, or raise `SingularMatrix`."""
        raise NotImplementedError

    def note_renewal(self) -> None:
        """It has just been renewed from the matrix as it is now."""
        self._renewed_at = self.renewals, self.matrix.stateGet()

    @property
    def is_fresh(self) -> bool:
        """Whether a renewal is known to change nothing, since the matrix is the same."""
        return self.ready and self._renewed_at == (self.renewals, self.matrix.stateGet())

    def solve(self, block: np.ndarray) -> np.ndarray:
        """The operator applied to each row."""
        raise NotImplementedError

    def solve_afresh(self, block: np.ndarray, goal: Goal) -> Solution:
        """Renew it, and solve with the matrix as it is now, at least as well as asked."""
        raise NotImplementedError

    def solve_exactly(self, block: np.ndarray) -> np.ndarray:
        return self.solve_afresh(block, Goal(ITERATION.exact_reduction)).values

    def solve_roughly(self, block: np.ndarray) -> np.ndarray:
        """Solve with no renewal, about as well as a factor of K₀ would."""
        return self.solve(block)

    def descent_step(self, rhs: np.ndarray, reduction: float) -> np.ndarray | None:
        """Solve, or return None if the matrix shows itself not to be positive definite."""
        return self.solve(rhs[None])[0] if self.is_definite() else None

    @property
    def cost(self) -> float:
        """Of a renewal, in applications. It comes from counts, so that a run repeats exactly."""
        raise NotImplementedError

    def expect_singular(self) -> None:
        """The matrices to come pass through singular ones. An operator may prepare for that."""

    def is_outdated(self) -> bool:
        """Whether the matrix has changed so much that iterating on it is not worth a try."""
        return False

    @property
    def indefinite(self) -> bool:
        """Whether K₀ is known to have a negative eigenvalue."""
        raise NotImplementedError

    def is_definite(self) -> bool:
        """Renew it if need be, and tell whether the matrix is positive definite."""
        try:
            if not self.is_fresh:
                self.refresh()
        except SingularMatrix:
            return False
        self.note_renewal()
        return not self.indefinite

    def multiply(self, block: np.ndarray) -> np.ndarray:
        """The matrix, as it is now, applied to each row."""
        with self.meter.timing("linear_systems"):
            return self._product(block)

    def diagonal(self) -> np.ndarray:
        if self.matrix.stateGet() != self._diagonal[0]:
            self.matrix.getDiagonal(self._image)
            self._diagonal = self.matrix.stateGet(), self._image.array_r.copy()
        return self._diagonal[1]

    def close(self) -> None:
        """Free it. The matrix stays with its owner."""
        self._source.destroy()
        self._image.destroy()
