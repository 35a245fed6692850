"""A multigrid cycle around a small factor. Its coarse levels are held, as a factor is."""

import math
from functools import partial

import numpy as np
from petsc4py import PETSc

from fx_ica._meter import Meter
from fx_ica._parallel import largest, total
from fx_ica._reanalysis.approximations import approximate
from fx_ica._reanalysis.factor import HeldFactor
from fx_ica._reanalysis.level import Level
from fx_ica._reanalysis.low_rank import LowRank, low_rank_of, orthonormal
from fx_ica._reanalysis.operator import (
    Goal,
    HeldOperator,
    MatrixStructure,
    SingularMatrix,
    Solution,
)
from fx_ica._reanalysis.renewal import RenewalRule
from fx_ica._reanalysis.tuning import MULTIGRID


class Unconverged(SingularMatrix):
    """The cycles did not reach their goal."""


class HeldMultigrid(HeldOperator):
    """One V-cycle. The finest level is always the matrix as it is now."""

    # The cycle is symmetric, so conjugate directions need only the last few.
    basis_kept = 3
    most_cycles = MULTIGRID.most_cycles

    def __init__(
        self, matrix: PETSc.Mat, meter: Meter, structure: MatrixStructure | None = None
    ) -> None:
        super().__init__(matrix, meter, structure)
        self._levels: list[Level] = []
        self._coarsest: HeldFactor | None = None
        self._has_negative_curvature = False
        self._stiffness_then = np.zeros(0)
        self._sweeps, self._work_since_tuning, self._tuned_at = 1, math.inf, -1
        self._bodies: LowRank | None = None
        self._rule = RenewalRule(self)
        self._cycles, self._digits = 0.0, MULTIGRID.digits_remembered / 4

    @property
    def cycles_a_digit(self) -> float:
        """Of the residual, in recent solves on fresh levels, as cycles of one sweep."""
        return self._cycles / self._digits

    @property
    def _cycle_work(self) -> float:
        """With its step of CA, over that of a cycle of one sweep."""
        return 1 + MULTIGRID.sweep_work * (self._sweeps - 1)

    def refresh(self) -> None:
        self.ready, self.renewals = False, self.renewals + 1
        self.meter.counts["multigrid_renewals"] += 1
        with self.meter.timing("factorization"):
            if not self._levels:
                self._levels = list(map(Level, self.structure.coarsenings(self.matrix)))
            self._choose_sweeps()
            matrix, times = self.matrix, self._product
            for level in self._levels:
                matrix, times = level.renew(matrix, times)
            diagonal = matrix.getDiagonal()
            diagonal.array[:] = diagonal.array * (1 + MULTIGRID.shift) + (diagonal.array == 0)
            matrix.setDiagonal(diagonal)
            diagonal.destroy()
            self._coarsest = self._coarsest or HeldFactor(matrix, Meter(), may_band=True)
            self._coarsest.refresh()
        self._has_negative_curvature, self._tuned_at = False, -1
        self._stiffness_then = self._coarse_stiffness()
        self._follow_bodies()
        self.ready = True

    def _choose_sweeps(self) -> None:
        """Coarse grids lock in rubber, which leaves the smoother a part of the spectrum that is as
        wide as the ratio of the moduli. Chebyshev's iteration needs the root of that in sweeps.
        """
        wanted = MULTIGRID.rubber_sweeps * math.sqrt(self.structure.bulk_ratio())
        sweeps = min(max(round(wanted), 1), MULTIGRID.most_sweeps)
        if sweeps > self._sweeps:
            self._work_since_tuning = math.inf
        self._sweeps = sweeps
        for depth, level in enumerate(self._levels):
            level.sweeps = max(sweeps, MULTIGRID.sweeps[depth > 0])

    def _follow_bodies(self) -> None:
        """The coarse levels hold rigid bodies still. So their motions Q get a level of their own,
        which is spanned by Z ≈ A⁻¹Q and adds Z (Zᵀ A Z)⁻¹ Zᵀ to the cycle.
        """
        low_rank = low_rank_of(self.matrix)
        if not (low_rank and low_rank.freed):
            return
        if self._bodies:
            self._span_bodies(self._bodies.rows)
        motions, goal = low_rank.whole_rows()[: low_rank.freed], Goal(MULTIGRID.body_reduction)
        budget = MULTIGRID.body_cycles[self._bodies is not None]
        self._span_bodies(approximate(self, motions, goal, budget, is_fresh=True).values)

    def _span_bodies(self, shapes: np.ndarray) -> None:
        mixing, signs = self.comm.bcast(
            orthonormal(total(self.comm, shapes @ self.multiply(shapes).T))
        )
        self._bodies = LowRank(
            self.comm, shapes.shape[1], slice(None), mixing @ shapes, np.eye(len(signs))
        )
        self._has_negative_curvature |= bool((signs < 0).any())

    def _coarse_stiffness(self) -> np.ndarray:
        return self._levels[0].restricted(np.abs(self.diagonal())[None])[0] + 1e-300

    def is_outdated(self) -> bool:
        drift = np.log(self._coarse_stiffness() / self._stiffness_then)
        return largest(self.comm, drift) > np.log(MULTIGRID.most_drift)

    @property
    def indefinite(self) -> bool:
        """A Galerkin product is indefinite only if the matrix is."""
        return self._has_negative_curvature or self._coarsest_is_indefinite

    @property
    def _coarsest_is_indefinite(self) -> bool:
        return self._coarsest is not None and self._coarsest.indefinite

    @property
    def cost(self) -> float:
        bodies = MULTIGRID.body_cycles[1] * (self._bodies is not None)
        return MULTIGRID.renewal_cycles / self._cycle_work + bodies

    def solve(self, block: np.ndarray) -> np.ndarray:
        self.meter.counts["back_solves"] += 1
        with self.meter.timing("linear_systems"):
            self._levels[0].follow(self.matrix)
            is_due = self._work_since_tuning >= MULTIGRID.estimate_period
            if is_due and self._tuned_at != self.matrix.stateGet():
                self._tune_smoothers()
            self._work_since_tuning += self._cycle_work
            found = self._cycle(0, block)
            if self._bodies:
                self._bodies.add_product(block, found)
            return found

    def _tune_smoothers(self) -> None:
        self._work_since_tuning, self._tuned_at = 0, self.matrix.stateGet()
        noise = self.structure.noise(self.matrix)
        for level in self._levels:
            level.tune(noise)
            noise = np.sin(level.restricted(noise[None])[0])

    def _cycle(self, depth: int, rhs: np.ndarray) -> np.ndarray:
        if depth == len(self._levels):
            assert self._coarsest is not None
            return self._coarsest.solve(rhs)
        level = self._levels[depth]
        solution = level.smoothed(rhs)
        coarse = self._cycle(depth + 1, level.restricted(level.residual(rhs, solution)))
        solution += level.prolonged(coarse)
        solution += level.smoothed(level.residual(rhs, solution))
        return solution

    def solve_afresh(self, block: np.ndarray, goal: Goal) -> Solution:
        self.refresh()
        return self._iterate(block, goal)

    def solve_roughly(self, block: np.ndarray) -> np.ndarray:
        return approximate(self, block, Goal(0.1, truncate=True), 20).values

    def descent_step(self, rhs: np.ndarray, reduction: float) -> np.ndarray | None:
        """Definite coarse levels may be kept, since the cycles meet negative curvature on any."""
        block, goal = rhs[None], Goal(reduction, truncate=True)

        def afresh() -> Solution:
            is_definite = self._looks_definite()
            return self._iterate(block, goal) if is_definite else Solution(block, 1, True)

        self.ready &= not self._coarsest_is_indefinite
        self._has_negative_curvature = False
        found = self._rule.solve(partial(approximate, self, block, goal), afresh, reduction)
        self._has_negative_curvature = found.indefinite
        return None if found.indefinite else found.values[0]

    def is_definite(self) -> bool:
        """By the sign of the lowest eigenvalue that Lanczos finds for the preconditioned matrix.

        Conjugate gradients run that process. They cannot reduce the residual's part in a negative
        mode without meeting negative curvature, and a random right-hand side has a part in each.
        """
        if not self._looks_definite():
            return False
        rhs = np.sqrt(np.abs(self.diagonal())) * self.structure.noise(self.matrix)
        goal = Goal(MULTIGRID.unseen / np.sqrt(self.matrix.getSize()[0]), truncate=True)
        return not self._iterate(rhs[None], goal).indefinite

    def _looks_definite(self) -> bool:
        return super().is_definite() and not total(self.comm, (self.diagonal() <= 0).sum())

    def _iterate(self, block: np.ndarray, goal: Goal) -> Solution:
        budget = self.most_cycles / self._cycle_work
        found = approximate(self, block, goal, budget, is_fresh=True)
        self._has_negative_curvature |= found.indefinite
        if not found.indefinite:
            digits = max(-np.log10(goal.reduction), 1)
            kept = MULTIGRID.digits_remembered / (MULTIGRID.digits_remembered + digits)
            self._cycles = kept * (self._cycles + found.applications * self._cycle_work)
            self._digits = kept * (self._digits + digits)
        if not found.is_done:
            raise Unconverged(
                f"multigrid did not converge in {found.applications} cycles. The stiffness matrix "
                'may be singular; if it is not, use solver = "direct"'
            )
        return found

    def close(self) -> None:
        if self._coarsest is not None:
            self._coarsest.close()
        for level in self._levels:
            level.close()
        super().close()
