"""Deciding, from costs and observed convergence, when a held operator is worth renewing."""

import numpy as np

from fx_ica._reanalysis.approximations import approximate
from fx_ica._reanalysis.operator import Goal, HeldOperator

# CA orthogonalises against its whole basis, which beyond this costs as much as the back-solves.
_MOST_ITERATIONS = 40


class AdaptiveSolver:
    """Solves a sequence of slowly changing systems by CA, and renews when that is cheaper.

    An operator is renewed once a solve costs more than the mean cost of all solves on it, its own
    cost included: from there on, keeping it would raise that mean.
    """

    def __init__(self, factor: HeldOperator) -> None:
        self.factor = factor
        self.most_ica_iterations = 0
        self.indefinite = False
        self.residual: np.ndarray | None = None
        self._fresh_applications = 0.0
        self._solves = 0
        self._back_solves = 0
        self._last_back_solves = 0

    def solve(
        self, rhs: np.ndarray, reduction: float, scales: np.ndarray, *, truncate: bool = False
    ) -> np.ndarray:
        """The arguments are those of a `Goal`."""
        goal, factor, found = Goal(reduction, scales, truncate), self.factor, None
        digits = max(-np.log10(reduction), 1)
        if not self._is_worn():
            # An operator that is not exact takes as many as that even when it is new.
            usual = self._fresh_applications * digits
            found = approximate(factor, rhs, goal, min(factor.cost, _MOST_ITERATIONS) + 2 * usual)
            self.most_ica_iterations = max(self.most_ica_iterations, found.applications - 1)
        if found is None or not found.is_done:
            found = factor.solve_afresh(rhs, goal)
            self.restart(found.applications)
            self._fresh_applications = 0 if found.residual is None else found.applications / digits
        elif not (truncate and found.indefinite and not factor.indefinite):
            self._solves += 1
            self._last_back_solves = found.applications
            self._back_solves += found.applications
        self.indefinite, self.residual = found.indefinite, found.residual
        return found.values

    def restart(self, applications: int = 1) -> None:
        """Note that the operator is new, and what its first solve took."""
        self._solves = 1
        self._back_solves = self._last_back_solves = applications

    def _is_worn(self) -> bool:
        if not self.factor.ready or self.factor.is_outdated():
            return True
        return self._last_back_solves * self._solves > self.factor.cost + self._back_solves
