"""The `auto` strategy's Newton iteration, which solves only as well as a design step needs."""

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.equilibrium import DESCENT_ITERATIONS, FAILURES, Equilibrium
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State, Trial
from fx_ica._reanalysis.adaptive import AdaptiveSolver

# A small change of design takes one or two. Past this, the descent's fresh factors are cheaper.
_MOST_ITERATIONS = 12
# Downhill steps on the held factor before an indefinite tangent is believed. Each saves a factor.
_MOST_DETOURS = 3
# These two leave gradients within 4 %, and objectives within 0.2 % of exact solves' at the end.
_SMALL_STEP = 0.1
_LOOSE_REDUCTION = 0.4
# Three digits a Newton step is about what the step's own linearisation gains.
_TIGHT_REDUCTION = 1e-3
# Finite differences then confirm a gradient to their own error.
_EXACT_ADJOINT_REDUCTION = 1e-7
# If a step leaves less than this of the residual unexplained, the tangent has hardly changed.
_LINEAR = 0.02
# Two recoveries within so many solves mean that the design is near a buckling load, which a loose
# solve can pass unawares. The stability of the next solves is then read.
_RELAPSE_SOLVES = 20
_CHECKED_SOLVES = 8


class AutoEquilibrium(Equilibrium):
    """Solves loosely unless asked not to, and leaves an unstable state for a stable one."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.solver = AdaptiveSolver(state.factor)
        self._tangent_is_current = False
        self._calm_solves = _RELAPSE_SOLVES
        self._is_near_buckling = False

    def begin_iteration(self, done: int) -> None:
        self.solver.most_ica_iterations = 0

    @property
    def most_ica_iterations(self) -> int:
        return self.solver.most_ica_iterations

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        if not self._tangent_is_current:
            self.state.assemble()
        reduction = _EXACT_ADJOINT_REDUCTION if exact else _LOOSE_REDUCTION
        rhs = -loads - self.state.factor.multiply(guesses)
        return guesses + self.solver.solve(rhs, reduction, loads)

    def settle(self) -> bool:
        found = self.state.now
        try:
            descend(self.state, DESCENT_ITERATIONS)
        except FAILURES:
            self.state.now = found
            return super().settle()
        self._note_fresh_factor()
        return True

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> np.ndarray | None:
        self._tangent_is_current = False
        self._calm_solves += 1
        if exact:
            track(self.state, self.solver, loads[:0], adjoints[:0], exact=True)
            return None
        adjoints = track(self.state, self.solver, loads, adjoints, exact=False)
        if self._is_near_buckling and self._calm_solves <= _CHECKED_SOLVES:
            if not super().settle():
                self.settle()
                return None
            self.solver.restart()
        # It is one small step old, which is as good as the state itself.
        self._tangent_is_current = True
        return adjoints

    def _descend(self, first: Trial, *, warm: bool) -> None:
        # The recovery of a first analysis says nothing about buckling.
        if warm:
            self._is_near_buckling = self._calm_solves <= _RELAPSE_SOLVES
            self._calm_solves = 0
        descend(self.state, DESCENT_ITERATIONS, indefinite=self.solver.indefinite)

    def _note_fresh_factor(self) -> None:
        self._tangent_is_current = True
        self.solver.restart()


def track(
    state: State, solver: AdaptiveSolver, loads: np.ndarray, adjoints: np.ndarray, *, exact: bool
) -> np.ndarray:
    """Follow a small change of design, and return the improved adjoints of `loads`.

    They share each back-solve with the Newton step. Unless `exact`, the iteration stops after a
    step that is small in the energy norm: a response then needs the correction λᵀr.
    """
    dot, detours = state.model.dot, _MOST_DETOURS
    # The adjoints' residuals, for as long as the tangent that they belong to is kept.
    left: np.ndarray | None = None
    for _ in range(_MOST_ITERATIONS):
        if exact and state.is_balanced():
            break
        state.model.meter.counts["newton_iterations"] += 1
        if left is None:
            state.assemble()
            left = -loads - state.factor.multiply(adjoints)
        rhs, left = np.vstack([-state.now.residual, left]), None
        scales = np.vstack([0 * rhs[0], loads])
        reduction = _TIGHT_REDUCTION if exact else _LOOSE_REDUCTION
        steps = solver.solve(rhs, reduction, scales, truncate=detours > 0)
        if solver.indefinite:
            if state.factor.indefinite:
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
        if (
            share == 1
            and solver.residual is not None
            and _is_linear(state, rhs[0], solver.residual[0])
        ):
            left = solver.residual[1:]
    else:
        raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations")
    return adjoints


def _is_linear(state: State, rhs: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether the tangent foretold what the last step did to the residual."""
    weights = 1 / np.maximum(np.abs(state.factor.diagonal()), 1e-100)
    surprise = state.now.residual + predicted
    return state.model.dot(surprise, weights * surprise) <= _LINEAR**2 * state.model.dot(
        rhs, weights * rhs
    )
