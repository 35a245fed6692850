"""Solving with a tangent that may be indefinite or not symmetric."""

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._reanalysis.krylov import fgmres
from fx_ica._reanalysis.operator import Solution
from fx_ica._reanalysis.renewal import RenewalRule
from fx_ica._reanalysis.tuning import ITERATION


class TangentSolver:
    """FGMRES on the state's tangent as it was last assembled.

    The held operator, which stands for the symmetric part, is the preconditioner. Each row is
    divided by the root of its diagonal, so that soft rows count.
    """

    most_ica_iterations = 0

    def __init__(self, state: State) -> None:
        self._state, self._rule = state, RenewalRule(state.operator)

    def solve(self, rhs: np.ndarray, reduction: float, *, transposed: bool = False) -> np.ndarray:
        state, held = self._state, self._state.operator
        self._rule = self._rule.following(held)
        scale = 1 / np.sqrt(np.maximum(np.abs(held.diagonal()), 1e-100))

        def within(budget: float) -> Solution:
            values, count, is_done = fgmres(
                held.matrix,
                lambda x: scale * state.times(x, transposed=transposed),
                lambda x: held.solve((x / scale)[None])[0],
                scale * rhs,
                reduction,
                int(budget) + 1,
            )
            return Solution(values, count, is_done=is_done)

        def afresh() -> Solution:
            held.refresh()
            return within(ITERATION.most_gmres)

        found = self._rule.solve(within, afresh, reduction)
        if not found.is_done:
            raise NoEquilibrium("the tangent is singular")
        return found.values
