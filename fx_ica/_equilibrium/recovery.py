"""Reaching an equilibrium by small steps, when one large step fails."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fx_ica._equilibrium.state import Loading, NoEquilibrium, State, Trial
from fx_ica._reanalysis.operator import SingularMatrix

# Takes the state to an equilibrium at its loading, or raises.
Solve = Callable[[], None]


def move_supports(state: State, loading: Loading) -> None:
    """Take up a new loading. The free nodes follow a prescribed displacement by the tangent."""
    model, u = state.model, state.now.u
    if model.is_driven and loading.load_factor != state.loading.load_factor:
        jump = np.where(model.fixed, loading.load_factor * model.prescribed - u, 0)
        state.start_from(u, loading)
        state.assemble()
        pull = np.where(model.fixed, 0, state.place().tangent_times(jump))
        u = u + jump - state.factor.solve_exactly(pull[None])[0]
    state.start_from(u, loading)


def step_towards(
    state: State, start: Trial, old: Loading, new: Loading, failures: int, solve: Solve
) -> None:
    """From the equilibrium `start` under `old`, change design and load in adaptive steps."""

    def between(share: float) -> Loading:
        if share == 1:
            return new
        return Loading(
            old.density ** (1 - share) * new.density**share,
            old.penalty + share * (new.penalty - old.penalty),
            old.load_factor + share * (new.load_factor - old.load_factor),
        )

    _follow(state, start, between, failures, solve)


def step_load(state: State, loading: Loading, failures: int, solve: Solve) -> None:
    """Raise the load from zero in adaptive steps."""
    step_towards(
        state, state.at_rest(), replace(loading, load_factor=0.0), loading, failures, solve
    )


def _follow(
    state: State, last: Trial, path: Callable[[float], Loading], failures: int, solve: Solve
) -> None:
    reached, stride = 0.0, 0.25
    while reached < 1:
        share = min(reached + stride, 1.0)
        state.now, state.loading = last, path(reached)
        try:
            move_supports(state, path(share))
            solve()
        except (NoEquilibrium, SingularMatrix) as failure:
            failures -= 1
            stride = (share - reached) / 3
            if failures < 0 or stride < 1e-5:
                raise type(failure)(f"{failure}, {reached:.0%} of the way") from None
        else:
            last, reached, stride = state.now, share, 2 * stride
