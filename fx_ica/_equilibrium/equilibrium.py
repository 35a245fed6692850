"""Keeping one load case in equilibrium as the design changes."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.newton import FAILURES
from fx_ica._equilibrium.state import Loading, State, Trial
from fx_ica._equilibrium.stepper import LoadStepper, longest_load_step, move_supports
from fx_ica._equilibrium.tuning import RECOVERY
from fx_ica._parallel import largest


class Equilibrium:
    """Solves a state by Newton's method, else by a descent on the energy, else in small steps.

    A subclass has its own linear solver, for the Newton steps and the adjoints.
    """

    starts_by_newton = True

    def __init__(self, state: State) -> None:
        self.state = state
        self._no_rows = np.zeros((0, state.model.size))

    @property
    def solver(self) -> Any:
        """Its `most_ica_iterations` are those of any one linear solve in this design iteration."""
        raise NotImplementedError

    @property
    def may_join(self) -> bool:
        """Whether another state's tangent may stand in for its own."""
        return False

    def solve(
        self,
        loading: Loading,
        loads: np.ndarray,
        adjoints: np.ndarray,
        *,
        exact: bool,
        persist: bool,
    ) -> tuple[np.ndarray | None, bool]:
        """Reach equilibrium from the current state, or raise one of `FAILURES`.

        Without `persist`, recovery gives up early, because the caller can take a smaller step.

        Returns:
            The improved `adjoints` of `loads`, if they came as a by-product, and whether Newton's
            method failed.
        """
        state, recovered = self.state, False
        start, old = state.now, state.loading
        from_rest = old.load_factor == 0
        if not old.density.size:
            start, old = state.at_rest(), replace(loading, load_factor=0.0)
        try:
            move_supports(state, loading)
            first = state.now
            if self.starts_by_newton or not from_rest:
                with suppress(*FAILURES):
                    return self._newton(loads, adjoints, exact), False
                recovered = True
                state.model.meter.counts["recoveries"] += 1
            self._recover(first, warm=old.load_factor > 0)
        except FAILURES:
            try:
                _Homotopy(self, start, old, loading, persist).follow()
            except FAILURES:
                if not persist or old.load_factor == 0:
                    raise
                self.retrace(None, loading, persist=True)
        return None, recovered

    def reach(self, loading: Loading) -> None:
        """Solve exactly, with every recovery and no adjoints."""
        self.solve(loading, self._no_rows, self._no_rows, exact=True, persist=True)

    def correct(self) -> None:
        """Solve exactly from a state that is nearly there, with no recovery."""
        self._newton(self._no_rows, self._no_rows, True)

    def retrace(self, before: State | None, loading: Loading, *, persist: bool) -> None:
        """Go on from an equilibrium of the same design under less load, or with none from rest.

        Of several equilibria, this finds the one that the part reaches as it is loaded.
        """
        start = before.now if before else self.state.at_rest()
        old = before.loading if before else replace(loading, load_factor=0.0)
        _Homotopy(self, start, old, loading, persist).follow()

    def solve_step(self) -> None:
        """Solve within a small step of load or design."""
        descend(self.state, RECOVERY.iterations_a_step)

    def begin_iteration(self, done: int) -> None:
        """A run has made this many design iterations, and begins another."""
        self.solver.most_ica_iterations = 0

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        """Solve Kᵀλ = −load for each row. All share the state's held operator."""
        allowed = self.state.allowed
        return allowed(self._adjoints(allowed(loads), allowed(guesses), exact))

    def _adjoints(self, loads: np.ndarray, guesses: np.ndarray, exact: bool) -> np.ndarray:
        raise NotImplementedError

    def settle(self) -> bool:
        """Leave an unstable state for a stable one, if there is one. Whether it is then stable."""
        found = self.state.now
        with suppress(*FAILURES):
            return self._descend()
        self.state.now = found
        return self.is_stable()

    def is_stable(self) -> bool:
        self.state.assemble()
        return self.state.is_definite()

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> np.ndarray | None:
        raise NotImplementedError

    def _descend(self) -> bool:
        """Descend on the energy. Whether the state is then stable."""
        descend(self.state)
        return True

    def _recover(self, first: Trial, *, warm: bool) -> None:
        """Take over from Newton's method, which began at `first`: under load, if `warm`."""
        self._descend()


class _Homotopy(LoadStepper):
    """From the equilibrium `start` under `old` to one under `new`, as t goes from 0 to 1.

    The density is ρ_old^(1−t) ρ_new^t, and the penalty and the load factor are linear in t.
    """

    cut, budget = 1 / 3, RECOVERY.budget

    def __init__(
        self, equilibrium: Equilibrium, start: Trial, old: Loading, new: Loading, persist: bool
    ) -> None:
        super().__init__(equilibrium.state, 0.25)
        self.most_failures = RECOVERY.most_failures[persist]
        self.state.now, self.state.loading = start, old
        self._equilibrium, self._old, self._new, self._reached = equilibrium, old, new, 0.0

    def follow(self) -> None:
        try:
            super().follow()
        except FAILURES as failure:
            moved = largest(self.state.comm, self.state.now.u) / self.state.model.domain.extent
            where = f"{self._reached:.0%} of the way, with a motion of {moved:.2g} times its size"
            raise type(failure)(f"{failure}, {where}") from None

    def _advance(self) -> bool:
        old, new = self._old, self._new
        if rise := abs(new.load_factor - old.load_factor):
            self.step = min(self.step, longest_load_step(self.state) / rise)
        share = min(self._reached + self.step, 1.0)
        self.step = share - self._reached
        between = Loading(
            old.density ** (1 - share) * new.density**share,
            old.penalty + share * (new.penalty - old.penalty),
            old.load_factor + share * (new.load_factor - old.load_factor),
        )
        move_supports(self.state, new if share == 1 else between)
        self._equilibrium.solve_step()
        self._reached = share
        return share == 1

    def _is_shortest(self) -> bool:
        return self.step < RECOVERY.shortest_step
