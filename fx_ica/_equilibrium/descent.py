"""Descent on the potential energy with a shifted tangent. It ends only at a stable equilibrium."""

import numpy as np

from fx_ica._equilibrium.search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._parallel import largest
from fx_ica._reanalysis.factor import SingularMatrix

_LEAST_SHIFT = 1e-9
_MOST_SHIFT = 1e3
_INVERSE_ITERATIONS = 60
_MOST_SHORT_STEPS = 6


def descend(state: State, most_iterations: int) -> None:
    """Every iteration has a fresh factor, so the last one proves the state stable."""
    shift, short_steps = 0.0, 0
    for _ in range(most_iterations):
        state.assemble()
        balanced = state.is_balanced()
        shift = _factor_definite(state, shift, try_unshifted=balanced)
        if balanced and not shift:
            return
        state.model.meter.counts["newton_iterations"] += 1
        step = _buckling_mode(state) if balanced else state.factor.solve(-state.now.residual[None])
        share = search_energy(state, step.ravel(), extend=shift > 0)
        short_steps = short_steps + 1 if share < 0.01 else 0
        if short_steps == _MOST_SHORT_STEPS:
            raise NoEquilibrium("a cell is being crushed flat")
    raise NoEquilibrium(f"the energy had no minimum within {most_iterations} iterations")


def _factor_definite(state: State, last_shift: float, try_unshifted: bool) -> float:
    """Factor K + shift × |diag K| with a small shift that makes it positive definite.

    The matrix is left unshifted.
    """
    factor = state.factor
    diagonal = factor.diagonal()
    shift = 0.0 if try_unshifted or last_shift < 1e3 * _LEAST_SHIFT else last_shift / 30
    while shift < _MOST_SHIFT:
        factor.set_diagonal(diagonal + shift * np.abs(diagonal))
        try:
            factor.refresh()
            if not factor.negative_pivots:
                return shift
        except SingularMatrix:
            if shift > 1:
                raise
        finally:
            factor.set_diagonal(diagonal)
        shift = 10 * shift if shift else max(last_shift / 3, 100 * _LEAST_SHIFT * (not last_shift))
        shift = max(shift, _LEAST_SHIFT)
    raise NoEquilibrium("no shift makes the tangent positive definite")


def _buckling_mode(state: State) -> np.ndarray:
    """A small downhill step of negative curvature, by inverse iteration on the shifted factor."""
    model, factor = state.model, state.factor
    numbers = model.domain.node_numbers[:, None] * model.domain.dim + np.arange(model.domain.dim)
    # An irregular start that is the same on any partition.
    mode = np.where(model.fixed, 0, np.sin(model.owned(numbers) ** 1.5 + 1))
    weights = np.abs(factor.diagonal())
    for iteration in range(_INVERSE_ITERATIONS):
        mode = factor.solve((weights * mode)[None])[0]
        mode /= largest(state.comm, mode)
        if iteration >= 5 and model.dot(mode, factor.multiply(mode[None])[0]) < 0:
            break
    uphill = model.dot(mode, state.now.residual) > state.energy_noise() / model.domain.cell_size
    return (-0.1 if uphill else 0.1) * model.domain.cell_size * mode
