"""A line search on the potential energy, along a path that bends with the structure."""

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._equilibrium.tuning import NEWTON


def search_energy(state: State, step: np.ndarray, *, extend: bool = False) -> float:
    """Move `state` to a lower energy along `step`, and return the share of the step taken.

    The tangent must be assembled at the state. With `extend`, the share may exceed 1.
    """
    descent, share = -state.model.dot(state.now.residual, step), 1.0
    if state.is_abrupt and descent > 0:
        share = min(each.step_share(step, descent) for each in state.place().potentials)
    return share * _search(state, share * step, share * descent, extend=extend and share == 1)


def _search(state: State, step: np.ndarray, descent: float, *, extend: bool) -> float:
    u = state.now.u
    if not extend and take_full_step(state, step):
        return 1.0

    curve = _curve(state, step)
    start, noise = state.energy(u), state.energy_noise()

    def energy(share: float) -> float:
        value = state.energy(u + share * step + share**2 * curve)
        return value if np.isfinite(value) and not state.model.is_inadmissible() else np.inf

    for share in 0.5 ** np.arange(NEWTON.most_halvings + 1):
        best = energy(share)
        if best <= start - NEWTON.armijo * share * descent + noise:
            break
    else:
        raise NoEquilibrium("no step lowers the energy without inverting a cell")
    # An overshoot crushes cells, and the indefinite tangents that follow cost many factors.
    for ratio in (2, NEWTON.shortening) if extend and share == 1 else (NEWTON.shortening,):
        for _ in range(NEWTON.most_tries):
            other = energy(ratio * share)
            if not other < best - noise:
                break
            share, best = ratio * share, other
    state.start_from(u + share * step + share**2 * curve, state.loading)
    return float(share)


def take_full_step(state: State, step: np.ndarray) -> bool:
    """Take it if the slope at its end shows a lower energy, by the trapezium rule."""
    dot, trial = state.model.dot, state.trial(state.now.u + step)
    if trial and dot(trial.residual, step) <= -0.9 * dot(state.now.residual, step):
        state.now = trial
        return True
    return False


def _curve(state: State, step: np.ndarray) -> np.ndarray:
    """The c of the path u + α s + α² c, from K c = −½ ∂²r/∂u² [s, s] by a finite difference.

    A straight step stretches whatever it should rotate.
    """
    # The shorter probe serves where the longer inverts a cell.
    for probe in (1e-2, 1e-4):
        trial = state.trial(state.now.u + probe * step)
        if trial:
            linear = state.now.residual + probe * state.times(step)
            curve = state.operator.solve_roughly((linear - trial.residual)[None] / probe**2)[0]
            # An outdated factor can give a term that is larger than the step it corrects.
            sizes = [state.model.dot(vector, vector) for vector in (step, curve)]
            return curve if sizes[1] < 4 * sizes[0] else 0 * curve
    return 0 * step
