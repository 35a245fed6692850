"""What a held operator is: a stand-in for K⁻¹ that is kept while its matrix moves on."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fx_ica._errors import SolveError
from fx_ica._meter import Meter


class SingularMatrix(SolveError):
    """The matrix has no factor. Another state or design may well have one."""


class SolverFault(SolveError):
    """MUMPS cannot go on, whatever the values in the matrix."""


class HeldOperator:
    """K₀⁻¹, or an approximation of it, for `matrix` as it was at the last `refresh`.

    Vectors are NumPy arrays of this rank's rows, and a block has one vector in each row.
    """

    def __init__(self, matrix: PETSc.Mat, meter: Meter) -> None:
        self.matrix = matrix
        self.comm: MPI.Comm = matrix.comm.tompi4py()
        self.meter = meter
        self.ready = False
        self._source, self._image = matrix.createVecs()

    def refresh(self) -> None:
        """Renew it from the matrix as it is now, or raise `SingularMatrix`."""
        raise NotImplementedError

    def solve(self, block: np.ndarray) -> np.ndarray:
        """The operator applied to each row."""
        raise NotImplementedError

    def solve_exactly(self, block: np.ndarray) -> np.ndarray:
        """Renew it, and solve with the matrix as it is now."""
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Of a renewal, in applications. It comes from counts, so that a run repeats exactly."""
        raise NotImplementedError

    @property
    def indefinite(self) -> bool:
        """Whether K₀ is known to have a negative eigenvalue."""
        raise NotImplementedError

    def is_definite(self) -> bool:
        """Renew it, and tell whether the matrix is positive definite."""
        try:
            self.refresh()
        except SingularMatrix:
            return False
        return not self.indefinite

    def multiply(self, block: np.ndarray) -> np.ndarray:
        """The matrix, as it is now, applied to each row."""
        result = np.empty_like(block)
        with self.meter.timing("linear_systems"):
            for source, image in zip(block, result, strict=True):
                self._source.array[:] = source
                self.matrix.mult(self._source, self._image)
                image[:] = self._image.array_r
        return result

    def diagonal(self) -> np.ndarray:
        self.matrix.getDiagonal(self._image)
        return self._image.array_r.copy()

    def close(self) -> None:
        """Free it. The matrix stays with its owner."""
        self._source.destroy()
        self._image.destroy()
