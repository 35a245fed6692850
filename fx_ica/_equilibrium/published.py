"""The published method: Newton with an Armijo search on the squared residual."""

import numpy as np

from fx_ica._equilibrium import tuning
from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.state import NoEquilibrium, State, Trial
from fx_ica._reanalysis.strategies import NEWTON, ScheduledSolver, Strategy

# Newton's method needs under ten where it converges at all. Past these, the descent takes over.
_MOST_ITERATIONS = 50
_MOST_HALVINGS = 8
# As published.
_NEWTON_ONLY_ITERATIONS = 5


class PublishedEquilibrium(Equilibrium):
    """Solves to the full tolerance, and reports an unstable state without leaving it."""

    # From rest, a search on the residual takes dozens of short steps where the part turns.
    starts_by_newton = False

    def __init__(self, state: State, strategy: Strategy) -> None:
        super().__init__(state)
        self._solver, self._strategy = ScheduledSolver(state.operator), strategy

    @property
    def solver(self) -> ScheduledSolver:
        return self._solver

    def begin_iteration(self, done: int) -> None:
        self.solver.strategy = NEWTON if done < _NEWTON_ONLY_ITERATIONS else self._strategy
        super().begin_iteration(done)

    def _adjoints(self, loads: np.ndarray, guesses: np.ndarray, exact: bool) -> np.ndarray:
        return self.solver.adjoints(-loads, self.state.assemble)

    def settle(self) -> bool:
        return self.is_stable()

    def _recover(self, first: Trial, *, warm: bool) -> None:
        # Unlike a descent on the energy, the residual's search may have gone astray.
        self.state.now = first
        self._descend()

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> None:
        newton(self.state, self._direction, self._advance, _MOST_ITERATIONS)

    def _direction(self, iteration: int) -> np.ndarray:
        return self.solver.newton_step(-self.state.now.residual, iteration, self.state.assemble)

    def _advance(self, step: np.ndarray) -> None:
        """If the search fails along an approximate step, it is made again along the exact one."""
        state, trial = self.state, _armijo(self.state, step)
        if trial is None and self.solver.strategy != NEWTON:
            state.assemble()
            trial = _armijo(state, state.operator.solve_exactly(-state.now.residual[None])[0])
        if trial is None:
            raise NoEquilibrium("the line search found no smaller residual")
        state.now = trial


def _armijo(state: State, step: np.ndarray) -> Trial | None:
    """The first α of 1, ½, ¼… with |r(u + α s)|² ≤ (1 − 2 c α) |r(u)|², for Armijo's constant c."""
    dot, slope = state.model.dot, 2 * tuning.NEWTON.armijo
    start = dot(state.now.residual, state.now.residual)
    for length in 0.5 ** np.arange(_MOST_HALVINGS + 1):
        trial = state.trial(state.now.u + length * step)
        if trial and dot(trial.residual, trial.residual) <= (1 - slope * length) * start:
            return trial
    return None
