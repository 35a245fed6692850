"""Keeping one load case in equilibrium as the design changes, under any strategy."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.recovery import move_supports, step_load, step_towards
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State
from fx_ica._equilibrium.tracking import LOOSE_REDUCTION, improve_adjoints, track
from fx_ica._reanalysis.adaptive import AdaptiveSolver
from fx_ica._reanalysis.factor import SingularMatrix
from fx_ica._reanalysis.strategies import ScheduledSolver

FAILURES = (NoEquilibrium, SingularMatrix)

_DESCENT_ITERATIONS = 80
_EXACT_ADJOINT_REDUCTION = 1e-9


class Equilibrium:
    """A state and its solver. A `ScheduledSolver` makes it follow a published strategy."""

    def __init__(self, state: State, solver: AdaptiveSolver | ScheduledSolver) -> None:
        self.state = state
        self.solver = solver
        self._tangent_is_current = False

    def solve(
        self,
        loading: Loading,
        loads: np.ndarray,
        adjoints: np.ndarray,
        *,
        exact: bool,
        persist: bool,
    ) -> np.ndarray | None:
        """Reach equilibrium from the current state, or raise one of `FAILURES`.

        Returns the adjoints of `loads` if they came as a by-product. Without `persist`, recovery
        gives up early, because the caller can take a smaller step instead.
        """
        state = self.state
        start, old = state.now, state.loading
        # From rest, a search on the residual takes dozens of short steps where the part rotates.
        cold = old.load_factor == 0 and isinstance(self.solver, ScheduledSolver)
        if not old.density.size:
            start, old = state.at_rest(), replace(loading, load_factor=0.0)
        try:
            move_supports(state, loading)
        except FAILURES:
            pass
        else:
            first = state.now
            if not cold:
                with suppress(*FAILURES):
                    return self._solve_directly(loads, adjoints, exact)
                state.model.meter.counts["recoveries"] += 1
            if isinstance(self.solver, ScheduledSolver):
                # Unlike a descent on the energy, the residual's search may have gone astray.
                state.now = first
            with suppress(*FAILURES):
                descend(state, _DESCENT_ITERATIONS)
                self._recovered()
                return None
        try:
            step_towards(state, start, old, loading, failures=20 if persist else 2)
        except FAILURES:
            if not persist or old.load_factor == 0:
                raise
            step_load(state, loading, failures=20)
        self._recovered()
        return None

    def _solve_directly(
        self, loads: np.ndarray, adjoints: np.ndarray, exact: bool
    ) -> np.ndarray | None:
        self._tangent_is_current = False
        if isinstance(self.solver, ScheduledSolver):
            newton(self.state, self.solver)
            return None
        if exact:
            track(self.state, self.solver, loads[:0], adjoints[:0], exact=True)
            return None
        adjoints = track(self.state, self.solver, loads, adjoints, exact=False)
        # It is one small step old, which is as good as the state itself.
        self._tangent_is_current = True
        return adjoints

    def _recovered(self) -> None:
        self._tangent_is_current = True
        if isinstance(self.solver, AdaptiveSolver):
            self.solver.restart()

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        """Solve K λ = −load for each row. All share the state's factor."""
        if isinstance(self.solver, ScheduledSolver):
            return self.solver.adjoints(-loads, self.state.assemble)
        if not self._tangent_is_current:
            self.state.assemble()
        reduction = _EXACT_ADJOINT_REDUCTION if exact else LOOSE_REDUCTION
        return improve_adjoints(self.solver, loads, guesses, reduction)

    def settle(self) -> bool:
        """Whether the state is stable, by the inertia of a fresh factor.

        `auto` first moves on to a stable state, if it can find one.
        """
        state, found = self.state, self.state.now
        if isinstance(self.solver, AdaptiveSolver):
            try:
                descend(state, _DESCENT_ITERATIONS)
                self._recovered()
                return True
            except FAILURES:
                state.now = found
        state.assemble()
        try:
            state.factor.refresh()
        except SingularMatrix:
            return False
        return not state.factor.negative_pivots
