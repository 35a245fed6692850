"""A matrix A = M + Uᵀ C U: a sparse M, and a few rows U that join unknowns which share no cell.

The sparse matrix carries the rest as its attribute "low_rank".
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.linalg import block_diag

from fx_ica._parallel import total

# A row that is within this of the others, squared, is round-off.
_DEPENDENT = 1e-13


@dataclass(frozen=True)
class LowRank:
    """Uᵀ C U, with a symmetric `core` C. `rows` has only those `columns` of U that are not zero.

    The first `freed` rows are motions of unknowns that M holds, which are free in A.
    """

    comm: MPI.Comm
    size: int
    columns: np.ndarray | slice
    rows: np.ndarray
    core: np.ndarray
    freed: int = 0

    @classmethod
    def of(cls, comm: MPI.Comm, rows: np.ndarray, core: np.ndarray, freed: int = 0) -> "LowRank":
        columns = np.flatnonzero(rows.any(axis=0))
        return cls(comm, rows.shape[1], columns, rows[:, columns], core, freed)

    def whole_rows(self) -> np.ndarray:
        rows = np.zeros((len(self.rows), self.size))
        rows[:, self.columns] = self.rows
        return rows

    def add_product(self, block: np.ndarray, images: np.ndarray) -> None:
        """Add its product with each row of the block to the images. Collective."""
        amounts = total(self.comm, block[:, self.columns] @ self.rows.T)
        images[:, self.columns] += amounts @ self.core @ self.rows

    def plus(self, weight: float, other: "LowRank") -> "LowRank":
        rows = np.vstack([self.whole_rows(), other.whole_rows()])
        return self.of(self.comm, rows, block_diag(self.core, weight * other.core), self.freed)

    def inverse_correction(self, solved: np.ndarray) -> tuple["LowRank", int]:
        """A⁻¹ − M⁻¹, and how many more negative eigenvalues A has than M. Collective.

        `solved` is Y = U M⁻¹. The two matrices differ only on its span, so the first is
        Yᵀ [(Y A Yᵀ)⁻¹ − (Y M Yᵀ)⁻¹] Y, a form of Woodbury's identity. The second follows from
        Sylvester's law of inertia.
        """
        gram = total(self.comm, solved[:, self.columns] @ self.rows.T)
        mixing, signs = self.comm.bcast(orthonormal(gram))
        reach = mixing @ gram
        values, shapes = self.comm.bcast(
            np.linalg.eigh(np.diag(signs) + reach @ self.core @ reach.T)
        )
        with np.errstate(divide="raise"):
            core = shapes / values @ shapes.T - np.diag(signs)
        correction = LowRank(self.comm, self.size, slice(None), mixing @ solved, core)
        return correction, int((values < 0).sum() - (signs < 0).sum())


def low_rank_of(matrix: PETSc.Mat) -> LowRank | None:
    return matrix.getAttr("low_rank")


def orthonormal(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T such that T G Tᵀ is diagonal with entries of ±1, and those signs."""
    lengths = np.sqrt(np.abs(np.diag(gram)))
    scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    sizes, shapes = np.linalg.eigh((gram + gram.T) / 2 * np.outer(scales, scales))
    kept = np.abs(sizes) > _DEPENDENT
    return (scales[:, None] * shapes[:, kept] / np.sqrt(np.abs(sizes[kept]))).T, np.sign(
        sizes[kept]
    )
