"""The published method: Newton with an Armijo search on the squared residual."""

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State, Trial
from fx_ica._reanalysis.strategies import NEWTON, ScheduledSolver

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 8
_ARMIJO = 1e-4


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
        if trial and dot(trial.residual, trial.residual) <= (1 - 2 * _ARMIJO * length) * start:
            return trial
    return None
