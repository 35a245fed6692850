"""Solving K x = b with the factor of an earlier matrix K₀."""

import numpy as np

from fx_ica._parallel import largest, total
from fx_ica._reanalysis.operator import HeldOperator

# As published.
_MOST_ICA_ITERATIONS = 10


def ica(factor: HeldOperator, rhs: np.ndarray, tolerance: float) -> tuple[np.ndarray | None, int]:
    """Iterative combined approximations: x⁰ = K₀⁻¹b, then xᵏ⁺¹ = xᵏ + K₀⁻¹(b − K xᵏ).

    Returns the first iterate whose relative residual is below `tolerance` in the ∞-norm, or None
    if there is none up to k = 10; and the last k.
    """
    bounds = [tolerance * largest(factor.comm, row) for row in rhs]
    solution, residual = np.zeros_like(rhs), rhs
    for iteration in range(_MOST_ICA_ITERATIONS + 1):
        solution += factor.solve(residual)
        residual = rhs - factor.multiply(solution)
        sizes = [largest(factor.comm, row) for row in residual]
        if all(size <= bound for size, bound in zip(sizes, bounds, strict=True)):
            return solution, iteration
        if max(sizes) > 1e100:
            break
    return None, iteration


class CombinedApproximations:
    """The Galerkin solution on the span of the ICA iterates, for a block of right-hand sides.

    The iterates are nearly dependent, so the basis is built K-orthonormal, which also makes the
    reduced system diagonal. All right-hand sides share it.
    """

    def __init__(self, factor: HeldOperator, rhs: np.ndarray) -> None:
        self._factor = factor
        self.solution = np.zeros_like(rhs)
        self.residual = rhs.copy()
        self.indefinite = False
        self._basis: list[np.ndarray] = []
        self._duals: list[np.ndarray] = []

    def iterate(self, rows: np.ndarray | slice = slice(None)) -> None:
        """Add the next ICA iterate of these right-hand sides, for one back-solve."""
        vectors = self._factor.solve(self.residual[rows])
        comm = self._factor.comm
        for basis, duals in zip(self._basis, self._duals, strict=True):
            vectors -= total(comm, vectors @ duals.T) @ basis
        images = self._factor.multiply(vectors)
        gram = total(comm, vectors @ images.T)
        lengths = np.sqrt(np.abs(np.diag(gram)))
        scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        energies, shapes = np.linalg.eigh(gram * np.outer(scales, scales))
        kept = np.abs(energies) > 1e-10
        self.indefinite |= bool((energies < -1e-8).any())
        mixing = (shapes[:, kept] * scales[:, None] / np.sqrt(np.abs(energies[kept]))).T
        basis, duals = mixing @ vectors, (np.sign(energies[kept])[:, None] * mixing) @ images
        amounts = total(comm, self.residual @ basis.T)
        self.solution += (amounts * np.sign(energies[kept])) @ basis
        self.residual -= amounts @ duals
        self._basis.append(basis)
        self._duals.append(duals)
