"""Keeping one load case in equilibrium as the design changes, under any strategy."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.recovery import move_supports, step_load, step_towards
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State, Trial
from fx_ica._equilibrium.tracking import LOOSE_REDUCTION, improve_adjoints, track
from fx_ica._reanalysis.adaptive import AdaptiveSolver
from fx_ica._reanalysis.factor import SingularMatrix
from fx_ica._reanalysis.strategies import ScheduledSolver

FAILURES = (NoEquilibrium, SingularMatrix)

_DESCENT_ITERATIONS = 80
_EXACT_ADJOINT_REDUCTION = 1e-9
_RELAPSE_SOLVES = 20
_WARY_SOLVES = 8


class Equilibrium:
    """A state and its solver. A `ScheduledSolver` makes it follow a published strategy."""

    def __init__(self, state: State, solver: AdaptiveSolver | ScheduledSolver) -> None:
        self.state = state
        self.solver = solver
        self._tangent_is_current = False
        self._calm_solves = _RELAPSE_SOLVES
        self._is_wary = False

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
        self._calm_solves += 1
        try:
            move_supports(state, loading)
            if not cold:
                first = state.now
                with suppress(*FAILURES):
                    return self._solve_directly(loads, adjoints, exact)
                self._begin_recovery(first, warm=old.load_factor > 0)
            indefinite = isinstance(self.solver, AdaptiveSolver) and self.solver.indefinite
            descend(state, _DESCENT_ITERATIONS, indefinite=indefinite)
        except FAILURES:
            self._solve_in_steps(start, old, loading, persist)
        self._recovered()
        return None

    def _begin_recovery(self, first: Trial, *, warm: bool) -> None:
        self.state.model.meter.counts["recoveries"] += 1
        if isinstance(self.solver, ScheduledSolver):
            # Unlike a descent on the energy, the residual's search may have gone astray.
            self.state.now = first
        # One recovery alone, or that of a first analysis, says nothing about buckling.
        if warm:
            self._is_wary = self._calm_solves <= _RELAPSE_SOLVES
            self._calm_solves = 0

    def _solve_in_steps(self, start: Trial, old: Loading, new: Loading, persist: bool) -> None:
        try:
            step_towards(self.state, start, old, new, failures=20 if persist else 2)
        except FAILURES:
            if not persist or old.load_factor == 0:
                raise
            step_load(self.state, new, failures=20)

    def _solve_directly(
        self, loads: np.ndarray, adjoints: np.ndarray, exact: bool
    ) -> np.ndarray | None:
        self._tangent_is_current = False
        if isinstance(self.solver, ScheduledSolver):
            newton(self.state, self.solver)
            return None
        # A loose solve can pass a buckling load unawares.
        wary = self._is_wary and self._calm_solves <= _WARY_SOLVES and not exact
        if exact or wary:
            track(self.state, self.solver, loads[:0], adjoints[:0], exact=True)
            if wary:
                self.settle()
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
