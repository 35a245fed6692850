"""Newton's method: the one loop that every solve of an equilibrium runs."""

from collections.abc import Callable

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._equilibrium.tuning import NEWTON
from fx_ica._reanalysis.operator import SingularMatrix

# What a solve raises if a gentler one may still succeed.
FAILURES = (NoEquilibrium, SingularMatrix)


def newton(
    state: State,
    direction: Callable[[int], np.ndarray],
    advance: Callable[[np.ndarray], bool | None],
    most_iterations: int,
    *,
    exact: bool = True,
    has_converged: Callable[[], bool] | None = None,
) -> None:
    """Repeat u ← u + α s, with K s ≈ −r, or raise one of `FAILURES`.

    Args:
        direction: Gives s, from the number of the iteration.
        advance: Moves the state along s. True if that was Newton's own step, taken in full.
        exact: If not, it ends after a full step with |sᵀr| ≤ `small_step`² × the work of the loads.
            A response then needs the correction λᵀr.
        has_converged: The test of an exact solve. By default, that the state is balanced.
    """
    for iteration in range(most_iterations):
        if exact and (has_converged or state.is_balanced)():
            return
        state.model.meter.counts["newton_iterations"] += 1
        residual, step = state.now.residual, direction(iteration)
        may_stop = advance(step) and not exact
        if may_stop and is_small_step(state, residual, step):
            return
    raise NoEquilibrium(f"Newton's method did not converge in {most_iterations} iterations")


def is_small_step(state: State, residual: np.ndarray, step: np.ndarray) -> bool:
    """Whether a loose solve may end after this step, which was taken against that residual."""
    pairs = zip(state.potentials, state.now.memories, strict=True)
    if not all(each.has_settled(memory) for each, memory in pairs):
        return False
    # A step that overshoots can be short, and yet leave the state as far off as it was.
    before, after = (abs(state.model.dot(step, each)) for each in (residual, state.now.residual))
    return max(before, after / NEWTON.small_step) <= NEWTON.small_step**2 * state.work()
