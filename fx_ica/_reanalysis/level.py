"""One level of multigrid."""

import numpy as np
from petsc4py import PETSc

from fx_ica._reanalysis.krylov import dominant_eigenvalues
from fx_ica._reanalysis.operator import Coarsening, Product
from fx_ica._reanalysis.tuning import MULTIGRID


class Level:
    """A matrix, its smoother, and the transfers to and from the next coarser level."""

    def __init__(self, coarsening: Coarsening) -> None:
        self._coarsening, self.sweeps = coarsening, 1
        self.restricted, self.prolonged = coarsening.restricted, coarsening.prolonged
        self._coarse: PETSc.Mat = None
        self._coarse_times: Product | None = None
        self._state: int | None = None
        self._largest = 0.0

    def renew(self, matrix: PETSc.Mat, times: Product) -> tuple[PETSc.Mat, Product]:
        """Returns the next level's matrix, and its product."""
        self._state, self.times = None, times
        self.follow(matrix)
        self._coarse = self._coarsening.galerkin(matrix, self._coarse)
        self._coarse_times = self._coarse_times or self._coarsening.product(self._coarse)
        return self._coarse, self._coarse_times

    def follow(self, matrix: PETSc.Mat) -> None:
        if matrix.stateGet() != self._state:
            self._matrix, self._state = matrix, matrix.stateGet()
            vector = matrix.getDiagonal()
            diagonal = np.abs(vector.array_r)
            vector.destroy()
            self._jacobi = np.divide(1, diagonal, out=0 * diagonal, where=diagonal > 0)

    def tune(self, noise: np.ndarray) -> None:
        """Estimate the largest eigenvalue of D⁻¹K, with the diagonal D."""
        scale, steps = np.sqrt(self._jacobi), MULTIGRID.estimate_steps + max(self.sweeps - 2, 0)
        values = dominant_eigenvalues(
            self._matrix, lambda x: scale * self.times((scale * x)[None])[0], noise, steps
        )
        self._largest = float(values.real.max())

    def residual(self, rhs: np.ndarray, solution: np.ndarray) -> np.ndarray:
        images = self.times(solution)
        return np.subtract(rhs, images, out=images)

    def smoothed(self, rhs: np.ndarray) -> np.ndarray:
        """Chebyshev's iteration on D⁻¹K from zero, by its recurrence of three terms."""
        low, high = MULTIGRID.smoothed
        low = min(low, MULTIGRID.widening / self.sweeps**2)
        centre, radius = self._largest * (high + low) / 2, self._largest * (high - low) / 2
        solution = self._jacobi / centre * rhs
        step, ratio = solution, radius / centre
        for _ in range(self.sweeps - 1):
            last, ratio = ratio, 1 / (2 * centre / radius - ratio)
            change = self.residual(rhs, solution)
            change *= 2 * ratio / radius * self._jacobi
            change += ratio * last * step
            step = change
            solution += step
        return solution

    def close(self) -> None:
        if self._coarse is not None:
            self._coarse.destroy()
