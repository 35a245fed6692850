"""The `auto` strategy's Newton iteration, which solves only as well as a design step needs."""

import numpy as np

from fx_ica._equilibrium.search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._reanalysis.adaptive import AdaptiveSolver

_MOST_ITERATIONS = 12
_MOST_DETOURS = 3
_SMALL_STEP = 0.1
LOOSE_REDUCTION = 0.4
_TIGHT_REDUCTION = 1e-3


def track(
    state: State, solver: AdaptiveSolver, loads: np.ndarray, adjoints: np.ndarray, *, exact: bool
) -> np.ndarray:
    """Follow a small change of design, and return the improved adjoints of `loads`.

    They share each back-solve with the Newton step. Unless `exact`, the iteration stops after a
    step that is small in the energy norm: a response then needs the correction λᵀr.
    """
    dot, detours = state.model.dot, _MOST_DETOURS
    for _ in range(_MOST_ITERATIONS):
        if exact and state.is_balanced():
            break
        state.model.meter.counts["newton_iterations"] += 1
        state.assemble()
        rhs = np.vstack([-state.now.residual, -loads - state.factor.multiply(adjoints)])
        scales = np.vstack([0 * rhs[0], loads])
        reduction = _TIGHT_REDUCTION if exact else LOOSE_REDUCTION
        steps = solver.solve(rhs, reduction, scales, truncate=detours > 0)
        if solver.indefinite:
            if state.factor.negative_pivots:
                raise NoEquilibrium("the tangent is indefinite")
            # A long step leaves a false compression in slender parts, which the next one removes.
            detours -= 1
            search_energy(state, steps[0])
            continue
        adjoints = adjoints + steps[1:]
        energy = abs(dot(steps[0], rhs[0]))
        share = search_energy(state, steps[0])
        if not exact and share == 1 and energy <= _SMALL_STEP**2 * state.work():
            break
    else:
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations")
    return adjoints


def improve_adjoints(
    solver: AdaptiveSolver, loads: np.ndarray, adjoints: np.ndarray, reduction: float
) -> np.ndarray:
    """With the tangent as it is assembled."""
    rhs = -loads - solver.factor.multiply(adjoints)
    return adjoints + solver.solve(rhs, reduction, loads)
