"""The `auto` strategy's Newton iteration, which solves only as well as a design step needs."""

import os

import numpy as np

from fx_ica._equilibrium.search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._reanalysis.adaptive import AdaptiveSolver

_MOST_ITERATIONS = 12
_SMALL_STEP = float(os.environ.get("ETA", 0.02))
LOOSE_REDUCTION = float(os.environ.get("THETA", 0.1))
_TIGHT_REDUCTION = 1e-3
_NEGLIGIBLE = 1e-10


def track(
    state: State, solver: AdaptiveSolver, loads: np.ndarray, adjoints: np.ndarray, *, exact: bool
) -> np.ndarray:
    """Follow a small change of design, and return the improved adjoints of `loads`.

    They share each back-solve with the Newton step. Unless `exact`, the iteration stops after a
    step that is small in the energy norm: a response then needs the correction λᵀr.
    """
    dot = state.model.dot
    for _ in range(_MOST_ITERATIONS):
        if exact and state.is_balanced():
            break
        state.model.meter.counts["newton_iterations"] += 1
        state.assemble()
        rhs = np.vstack([-state.now.residual, -loads - state.factor.multiply(adjoints)])
        floors = _NEGLIGIBLE * np.append(0, solver.sizes(loads))
        steps = solver.solve(rhs, _TIGHT_REDUCTION if exact else LOOSE_REDUCTION, floors)
        if solver.indefinite:
            raise NoEquilibrium("the tangent is indefinite")
        adjoints = adjoints + steps[1:]
        energy = abs(dot(steps[0], rhs[0]))
        if energy <= _NEGLIGIBLE**2 * state.work():
            break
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
    return adjoints + solver.solve(rhs, reduction, _NEGLIGIBLE * solver.sizes(loads))
