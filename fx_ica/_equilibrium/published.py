"""The published method: Newton with an Armijo search on the squared residual."""

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.equilibrium import DESCENT_ITERATIONS, Equilibrium
from fx_ica._equilibrium.line_search import ARMIJO
from fx_ica._equilibrium.state import NoEquilibrium, State, Trial
from fx_ica._reanalysis.strategies import NEWTON, ScheduledSolver, Strategy

# Newton's method needs under ten where it converges at all. Past these, the descent takes over.
_MOST_ITERATIONS = 50
_MOST_HALVINGS = 8
# As published.
_NEWTON_ONLY_ITERATIONS = 5


class PublishedEquilibrium(Equilibrium):
    """Solves to the full tolerance, and reports an unstable state without leaving it."""

    def __init__(self, state: State, strategy: Strategy) -> None:
        super().__init__(state)
        self.solver = ScheduledSolver(state.factor)
        self._strategy = strategy

    def begin_iteration(self, done: int) -> None:
        self.solver.strategy = NEWTON if done < _NEWTON_ONLY_ITERATIONS else self._strategy
        self.solver.most_ica_iterations = 0

    @property
    def most_ica_iterations(self) -> int:
        return self.solver.most_ica_iterations

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        return self.solver.adjoints(-loads, self.state.assemble)

    def _tries_newton(self, from_rest: bool) -> bool:
        """From rest, a search on the residual takes dozens of short steps where the part turns."""
        return not from_rest

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> None:
        newton(self.state, self.solver)

    def _descend(self, first: Trial, *, warm: bool) -> None:
        # Unlike a descent on the energy, the residual's search may have gone astray.
        self.state.now = first
        descend(self.state, DESCENT_ITERATIONS)


def newton(state: State, solver: ScheduledSolver) -> None:
    for iteration in range(_MOST_ITERATIONS):
        if state.is_balanced():
            return
        state.model.meter.counts["newton_iterations"] += 1
        step = solver.newton_step(-state.now.residual, iteration, state.assemble)
        trial = _armijo(state, step)
        if trial is None and solver.strategy != NEWTON:
            state.assemble()
            trial = _armijo(state, state.factor.solve_exactly(-state.now.residual[None])[0])
        if trial is None:
            raise NoEquilibrium("the line search found no smaller residual")
        state.now = trial
    raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations")


def _armijo(state: State, step: np.ndarray) -> Trial | None:
    dot = state.model.dot
    start = dot(state.now.residual, state.now.residual)
    for length in 0.5 ** np.arange(_MOST_HALVINGS + 1):
        trial = state.trial(state.now.u + length * step)
        if trial and dot(trial.residual, trial.residual) <= (1 - 2 * ARMIJO * length) * start:
            return trial
    return None
