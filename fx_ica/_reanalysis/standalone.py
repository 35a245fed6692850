"""The reanalysis solver on its own, for any DOLFINx or petsc4py code."""

from typing import Self

import numpy as np
from petsc4py import PETSc

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._parallel import largest, total
from fx_ica._reanalysis.adaptive import AdaptiveSolver
from fx_ica._reanalysis.factor import HeldFactor


class ReanalysisSolver:
    """Solves a sequence of systems with one symmetric matrix whose values change slowly.

    It holds a MUMPS LDLᵀ factor, iterates on it, and refactors when that is cheaper. Use it in a
    `with` block, or call `close`.

    Args:
        rtol: The residual, scaled by the matrix's diagonal, falls by this factor. Inside Newton's
            method, which checks its own residual, a loose one is fastest.
    """

    def __init__(self, *, rtol: float = 1e-8) -> None:
        self._rtol = valid.number("rtol", rtol, above=0, below=1)
        self._meter = Meter()
        self._solver: AdaptiveSolver | None = None

    @property
    def factorizations(self) -> int:
        return self._meter.counts["factorizations"]

    @property
    def back_solves(self) -> int:
        return self._meter.counts["back_solves"]

    def solve(self, matrix: PETSc.Mat, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Overwrite `solution`. Raises `SolveError` if MUMPS finds the matrix singular."""
        if self._solver is None or self._solver.factor.matrix.handle != matrix.handle:
            self.close()
            self._solver = AdaptiveSolver(_symmetric_factor(matrix, self._meter))
        block = np.array([rhs.array_r])
        if not np.isfinite(largest(self._solver.factor.comm, block)):
            raise InputError("rhs: it holds a NaN or an infinity")
        solution.array[:] = self._solver.solve(block, self._rtol, 0 * block)[0]

    def attach(self, ksp: PETSc.KSP) -> None:
        """Take over the solves of a KSP, such as that of a SNES."""
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Preconditioner(self))

    def close(self) -> None:
        """Free the factor. The next solve makes a new one."""
        if self._solver is not None:
            self._solver.factor.close()
        self._solver = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class _Preconditioner:
    def __init__(self, solver: ReanalysisSolver) -> None:
        self._solver = solver

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._solver.solve(pc.getOperators()[0], rhs, solution)


def _symmetric_factor(matrix: PETSc.Mat, meter: Meter) -> HeldFactor:
    """LDLᵀ reads one triangle, and would silently solve another system."""
    rows, columns = matrix.getSize()
    if rows != columns:
        raise InputError(f"matrix: it must be square, not {rows}×{columns}")
    factor = HeldFactor(matrix, meter)
    probes = np.sin(np.outer([1.0, 2.3], np.arange(*matrix.getOwnershipRange()) ** 1.5 + 1))
    images = factor.multiply(probes)
    products = total(factor.comm, probes @ images.T)
    if abs(products[0, 1] - products[1, 0]) > 1e-10 * total(factor.comm, np.abs(images).sum()):
        factor.close()
        raise InputError("matrix: it is not symmetric. Apply boundary conditions to columns too")
    return factor
