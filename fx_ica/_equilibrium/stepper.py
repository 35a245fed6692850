"""The load stepper: adaptive steps along a path of equilibria."""

import math
from dataclasses import replace

import numpy as np

from fx_ica._equilibrium.newton import FAILURES
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State


class LoadStepper:
    """A step that fails is tried again, times `cut`. The step after a good one is times `growth`.

    A subclass says what a step is: of load and design, of arc length, or towards a buckling load.
    No step begins once the steps and their Newton iterations together exceed `budget`.
    """

    growth, cut = 2.0, 0.5
    most_failures = math.inf
    budget: int

    def __init__(self, state: State, step: float) -> None:
        self.state, self.step = state, step

    def follow(self) -> None:
        """To the path's end, or raise one of `FAILURES`."""
        counts, failures = self.state.model.meter.counts, 0
        allowed = counts["newton_iterations"] + self.budget
        while counts["newton_iterations"] < allowed:
            last, allowed = (self.state.now, self.state.loading), allowed - 1
            try:
                if self._advance():
                    return
                self.step *= self.growth
            except FAILURES:
                self.state.now, self.state.loading = last
                failures += 1
                if failures > self.most_failures or self._is_shortest():
                    raise
                self.step *= self.cut
        raise NoEquilibrium(f"the load steps used up their {self.budget} iterations")

    def _advance(self) -> bool:
        """Take `step`, which may be shortened first. True at the path's end."""
        raise NotImplementedError

    def _is_shortest(self) -> bool:
        raise NotImplementedError


def longest_load_step(state: State) -> float:
    model = state.place()
    steps = [each.longest_load_step() for each in state.potentials]
    return min(model.constraints.longest_step if model.constraints else math.inf, *steps)


def move_supports(state: State, loading: Loading) -> None:
    """Take up a new loading. The free nodes follow a prescribed displacement by the tangent.

    A linear state is only scaled, since one Newton step does the rest.
    """
    model, u = state.model, state.now.u
    old, new = state.loading.load_factor, loading.load_factor
    if state.is_linear and new != old:
        u = np.where(model.fixed, new * model.prescribed, u * (new / old if old else 0))
    elif model.is_driven and new != old:
        # At the new load factor, a constraint or a body would move its nodes ahead of the rest.
        lags = model.constraints or any(each.is_moved for each in state.potentials)
        state.start_from(u, replace(loading, load_factor=old) if lags else loading)
        moved = state.restored(np.where(model.fixed, new * model.prescribed, u), new)
        if moved is None or abs(new - old) > 1.001 * longest_load_step(state):
            raise NoEquilibrium("a rigid body moves too far in one step")
        jump = moved - u
        state.assemble()
        pull = state.place().tangent_times(jump)
        pull += (new - old) * sum(each.force_by_load_factor() for each in state.potentials)
        pull = model.allowed(pull)
        u = u + jump - state.operator.solve_exactly(pull[None])[0]
    state.start_from(u, loading)
