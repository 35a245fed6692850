"""Keeping one load case in equilibrium as the design changes."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.recovery import move_supports, step_load, step_towards
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State, Trial
from fx_ica._reanalysis.operator import SingularMatrix

FAILURES = (NoEquilibrium, SingularMatrix)

# A snap takes a few dozen. Past this, smaller steps of the design or load are cheaper.
DESCENT_ITERATIONS = 80
# Enough for a snap within one of those.
_ITERATIONS_A_STEP = 60
# Each failure cuts the stride to a third: 20 reach the least stride, and 2 cost less than a
# smaller design step would.
_FAILURES = {True: 20, False: 2}


@dataclass(frozen=True)
class Outcome:
    """What happened to a solve. `adjoints` are there if they came as a by-product."""

    adjoints: np.ndarray | None = None
    recovered: bool = False


class Equilibrium:
    """A state, and a way to solve it. A subclass has its own Newton iteration and adjoints."""

    def __init__(self, state: State) -> None:
        self.state = state

    def solve(
        self,
        loading: Loading,
        loads: np.ndarray,
        adjoints: np.ndarray,
        *,
        exact: bool,
        persist: bool,
    ) -> Outcome:
        """Reach equilibrium from the current state, or raise one of `FAILURES`.

        Without `persist`, recovery gives up early, because the caller can take a smaller step.
        """
        state, recovered = self.state, False
        start, old = state.now, state.loading
        from_rest = old.load_factor == 0
        if not old.density.size:
            start, old = state.at_rest(), replace(loading, load_factor=0.0)
        try:
            move_supports(state, loading)
            first = state.now
            if self._tries_newton(from_rest):
                with suppress(*FAILURES):
                    return Outcome(self._newton(loads, adjoints, exact))
                recovered = True
                state.model.meter.counts["recoveries"] += 1
            self._descend(first, warm=old.load_factor > 0)
        except FAILURES:
            self._solve_in_steps(start, old, loading, persist)
        self._note_fresh_factor()
        return Outcome(recovered=recovered)

    def retrace(self, before: State | None, loading: Loading, *, persist: bool) -> None:
        """Go on from an equilibrium of the same design under less load, or with none from rest.

        Of several equilibria, this finds the one that the part reaches as it is loaded.
        """
        state, failures = self.state, _FAILURES[persist]
        if before is None:
            step_load(state, loading, failures, self._solve_step)
        else:
            step_towards(state, before.now, before.loading, loading, failures, self._solve_step)
        self._note_fresh_factor()

    def _solve_in_steps(self, start: Trial, old: Loading, new: Loading, persist: bool) -> None:
        try:
            step_towards(self.state, start, old, new, _FAILURES[persist], self._solve_step)
        except FAILURES:
            if not persist or old.load_factor == 0:
                raise
            step_load(self.state, new, _FAILURES[persist], self._solve_step)

    def _solve_step(self) -> None:
        descend(self.state, _ITERATIONS_A_STEP)

    def begin_iteration(self, done: int) -> None:
        """A run has made this many design iterations, and begins another."""

    @property
    def most_ica_iterations(self) -> int:
        """In any one linear solve of this design iteration."""
        raise NotImplementedError

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        """Solve K λ = −load for each row. All share the state's held operator."""
        raise NotImplementedError

    def correct(self) -> None:
        """Solve exactly from a state that is nearly there, with no recovery."""
        none = np.zeros((0, self.state.model.size))
        self._newton(none, none, True)

    def settle(self) -> bool:
        """Leave an unstable state, if this method can. Whether the state is then stable."""
        return self.is_stable()

    def is_stable(self) -> bool:
        self.state.assemble()
        return self.state.factor.is_definite()

    def _tries_newton(self, from_rest: bool) -> bool:
        return True

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> np.ndarray | None:
        raise NotImplementedError

    def _descend(self, first: Trial, *, warm: bool) -> None:
        """Take over from Newton's method, which began at `first`."""
        raise NotImplementedError

    def _note_fresh_factor(self) -> None:
        pass
