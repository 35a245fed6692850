"""An LDLᵀ factor by MUMPS, which is analysed once and held as its matrix changes."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import largest
from fx_ica._reanalysis.band import BandFactor
from fx_ica._reanalysis.factor_input import factor_input
from fx_ica._reanalysis.low_rank import LowRank, low_rank_of
from fx_ica._reanalysis.operator import (
    Goal,
    HeldOperator,
    MatrixStructure,
    SingularMatrix,
    Solution,
    SolverFault,
)
from fx_ica._signals import reinstate_handlers

# MUMPS's controls and reports, by their numbers in its user guide.
_ORDERING, _METIS = 7, 5
_SCALING = 8
_SERIAL_ROOT = 13
_EXTRA_WORKSPACE = 14
_TREE_THREADS = 48
_PIVOT_THRESHOLD = 1
_STATUS, _NEGATIVE_PIVOTS, _MEGABYTES_ESTIMATED, _ENTRIES = 1, 12, 17, 29
_OPERATIONS = 3

_SMALL_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_SINGULAR = {-6, -10}
_NO_MEMORY = {-5, -7, -13, -19}
_PETSC_VERSION = PETSc.Sys.getVersion()
# Each doubles the workspace.
_MOST_ATTEMPTS = 10
# On matrices of up to 25,000 unknowns a band is faster even with so many times the operations.
_BAND_SPEED = 2


def factor_work(entries: float, operations: float) -> float:
    """The weights fit MUMPS's times on 2D and 3D meshes, where a factor is 8 to 80 back-solves."""
    return 9 * entries + operations / 19


def back_solve_work(entries: float, unknowns: int) -> float:
    return entries + 90 * unknowns


class _Report(NamedTuple):
    """MUMPS's word on a factorisation, the same on every rank."""

    status: int = 0
    megabytes: int = 0
    negative_pivots: int = 0
    entries: float = 0
    operations: float = 0


class HeldFactor(HeldOperator):
    """The factor K₀ of `matrix` as it was at the last `refresh`.

    It is MUMPS's, unless it `may_band`, as only multigrid's coarsest level does.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        meter: Meter,
        structure: MatrixStructure | None = None,
        *,
        pivoting: bool = False,
        may_band: bool = False,
    ) -> None:
        super().__init__(matrix, meter, structure)
        self._input, self._report = factor_input(matrix), _Report()
        self._vectors = self._input.matrix.createVecs() if self._input.matrix else []
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}
        self._pivoting = pivoting
        self._extra_workspace = 30
        self._pc: PETSc.PC | None = None
        self._factor: PETSc.Mat = None
        self._correction: LowRank | None = None
        self._more_negative = 0
        self._band: BandFactor | None = None
        self._may_band, self._is_banded = may_band, False

    def refresh(self) -> None:
        """Factor the matrix as it is now."""
        self.ready, self.renewals = False, self.renewals + 1
        with self.meter.timing("factorization"):
            self._input.update()
            for _ in range(_MOST_ATTEMPTS):
                self.meter.counts["factorizations"] += 1
                self._report = self._input.run(self._factorize)
                if (status := self._report.status) >= 0:
                    self._take_low_rank()
                    self.ready = True
                    return
                # PETSc keeps a failure on the object, so each attempt starts from a new one.
                self._discard()
                if status in _SMALL_WORKSPACE:
                    self._extra_workspace = max(2 * self._extra_workspace, 30)
                elif status in _SINGULAR and not self._pivoting:
                    self._pivoting = True
                else:
                    break
        raise _failure(status, self._report.megabytes)

    def _take_low_rank(self) -> None:
        """MUMPS has only the sparse part, so its solves are corrected for the rest."""
        self._correction, self._more_negative = None, 0
        if low_rank := low_rank_of(self.matrix):
            solved = self._checked_solve(low_rank.whole_rows())
            try:
                self._correction, self._more_negative = low_rank.inverse_correction(solved)
            except FloatingPointError:
                raise _failure(min(_SINGULAR), 0) from None

    def _factorize(self) -> _Report:
        self._is_banded = self._may_band and self._factorize_band()
        if self._is_banded:
            return self._report
        if self._pc is None:
            self._pc = self._new_preconditioner()
        self._factor.setMumpsCntl(_PIVOT_THRESHOLD, 0.01 if self._pivoting else 0.0)
        self._input.matrix.stateIncrease()
        try:
            self._pc.setUp()
        except PETSc.Error:
            if self._factor.getMumpsInfog(_STATUS) >= 0:
                raise
        # METIS puts SIGTERM's handler back for one use only, so a second would kill the run.
        reinstate_handlers()
        wanted = _STATUS, _MEGABYTES_ESTIMATED, _NEGATIVE_PIVOTS, _ENTRIES
        status, megabytes, negative, entries = map(self._factor.getMumpsInfog, wanted)
        entries = entries if entries >= 0 else -1e6 * entries
        operations = self._factor.getMumpsRinfog(_OPERATIONS)
        return _Report(status, megabytes, negative, entries, operations)

    def _factorize_band(self) -> bool:
        """In MUMPS's place, once that has found a small matrix definite and told its own work."""
        last, arrays = self._report, self._input.small_arrays
        if not (arrays and last.operations) or last.status < 0 or last.negative_pivots:
            return False
        self._band = self._band or BandFactor(*arrays)
        return self._band.operations < _BAND_SPEED * last.operations and self._band.refresh()

    def _new_preconditioner(self) -> PETSc.PC:
        pc = PETSc.PC().create(self._input.matrix.comm)
        pc.setOptionsPrefix("fx_ica_")
        pc.setOperators(self._input.matrix)
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        self._factor = pc.getFactorMatrix()
        # A MUMPS without METIS chooses another ordering by itself.
        self._factor.setMumpsIcntl(_ORDERING, _METIS)
        self._factor.setMumpsIcntl(_SCALING, 0)
        # Otherwise ScaLAPACK takes the last front, and its negative pivots go uncounted.
        self._factor.setMumpsIcntl(_SERIAL_ROOT, 1)
        self._factor.setMumpsIcntl(_EXTRA_WORKSPACE, self._extra_workspace)
        # With tree threads, a factor fails unless it has as many threads as its analysis had.
        if _PETSC_VERSION >= (3, 22):  # Older ones refuse this control.
            self._factor.setMumpsIcntl(_TREE_THREADS, 0)
        return pc

    @property
    def negative_pivots(self) -> int:
        """The number of negative eigenvalues of K₀."""
        return self._report.negative_pivots + self._more_negative

    @property
    def indefinite(self) -> bool:
        return self.negative_pivots > 0

    @property
    def cost(self) -> float:
        entries = self._report.entries
        work = factor_work(entries, self._report.operations)
        return work / back_solve_work(entries, self.matrix.getSize()[0])

    def solve(self, block: np.ndarray) -> np.ndarray:
        """K₀⁻¹ applied to each row. Several rows cost little more than one."""
        with self.meter.timing("linear_systems"):
            result = self._checked_solve(block)
            if self._correction:
                self._correction.add_product(block, result)
        return result

    def _checked_solve(self, block: np.ndarray) -> np.ndarray:
        self.meter.counts["back_solves"] += 1
        result, status = self._input.solved(self._solve_with_status, block)
        if status < 0:
            self.ready &= status not in _SINGULAR
            raise _failure(status, self._report.megabytes)
        return result

    def _solve_with_status(self, block: np.ndarray) -> tuple[np.ndarray, int]:
        if self._band and self._is_banded:
            block, status = self._band.solve(block), 0
        else:
            try:
                block = self._solve(block)
            except PETSc.Error:
                if self._factor.getMumpsInfog(_STATUS) >= 0:
                    raise
            status = self._factor.getMumpsInfog(_STATUS)
        if status >= 0 and not np.isfinite(largest(self._input.comm, block)):
            status = min(_SINGULAR)
        return block, status

    def _solve(self, block: np.ndarray) -> np.ndarray:
        if len(block) == 1:
            source, image = self._vectors
            source.array[:] = block[0]
            self._factor.solve(source, image)
            return image.array_r[None].copy()
        if len(block) not in self._blocks:
            matrix = self._input.matrix
            sizes = (matrix.getSizes()[0], (PETSc.DECIDE, len(block)))
            dense = PETSc.Mat().createDense(sizes, comm=matrix.comm)
            dense.setUp().assemble()
            self._blocks[len(block)] = dense, dense.duplicate()
        sources, images = self._blocks[len(block)]
        sources.getDenseArray()[:] = block.T
        self._factor.matSolve(sources, images)
        return images.getDenseArray().T.copy()

    def solve_afresh(self, block: np.ndarray, goal: Goal) -> Solution:
        """Factor the matrix and solve. Pivoting is off until an indefinite matrix needs it."""
        self.refresh()
        result = self.solve(block)
        if self._correction:
            # That loses digits where the matrix is much softer than its sparse part.
            result += self.solve(block - self.multiply(result))
        if self.negative_pivots > self._more_negative and not self._pivoting:
            error = largest(self.comm, self.multiply(result) - block)
            if error > 1e-6 * largest(self.comm, block):
                self._pivoting = True
                return self.solve_afresh(block, goal)
        return Solution(result, 1, self.indefinite)

    def _discard(self) -> None:
        if self._pc is not None:
            self._factor.destroy()
            self._pc.destroy()
        self._pc, self.ready = None, False

    def close(self) -> None:
        self._discard()
        super().close()
        for pair in (self._vectors, *self._blocks.values()):
            for item in pair:
                item.destroy()
        self._input.close()


def _failure(status: int, megabytes: int) -> SolveError:
    if status in _SINGULAR:
        return SingularMatrix(
            f"the stiffness matrix is singular (MUMPS status {status}). The likely cause is a "
            "piece that no support holds, a material with no stiffness, or a buckling point"
        )
    if status in _NO_MEMORY | _SMALL_WORKSPACE:
        return SolverFault(
            f"not enough memory for the factor, which needs about {megabytes} MB (MUMPS status "
            f"{status}). Use fewer cells, a symmetry plane, or ranks on more machines"
        )
    return SolverFault(f"MUMPS failed with status {status}; its user guide explains the number")
