"""The `auto` strategy's Newton iteration, which solves only as well as a design step needs."""

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.state import NoEquilibrium, State, Trial
from fx_ica._equilibrium.tuning import NEWTON
from fx_ica._reanalysis.approximations import AdaptiveSolver
from fx_ica._reanalysis.operator import Goal


class AutoEquilibrium(Equilibrium):
    """Solves by CA on the held operator, and loosely unless asked not to."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._tangent_is_current = False
        self._calm_solves = NEWTON.relapse_solves
        self._is_near_buckling = False

    @property
    def solver(self) -> AdaptiveSolver:
        return self.state.stiffness.solver

    @property
    def may_join(self) -> bool:
        is_watched = self._is_near_buckling and self._calm_solves < NEWTON.checked_solves
        return not (is_watched or self.state.is_abrupt)

    def _adjoints(self, loads: np.ndarray, guesses: np.ndarray, exact: bool) -> np.ndarray:
        if not (self._tangent_is_current and self.state.stiffness.source is self.state):
            self.state.assemble()
        goal = Goal(NEWTON.adjoint_reduction if exact else self.state.loose_reduction, loads)
        rhs = -loads - self.state.operator.multiply(guesses)
        return guesses + self.solver.solve(rhs, goal).values

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> np.ndarray | None:
        self._tangent_is_current = False
        if not self.state.loading.load_factor:
            # With no load there is no work, and so no step that would count as small.
            self.state.assemble()
            if self.state.is_balanced():
                return None
        self._calm_solves += 1
        # An exact solve leaves the adjoints until the state is final.
        rows = slice(0 if exact else None)
        adjoints = track(self.state, self.solver, loads[rows], adjoints[rows], exact=exact)
        if exact:
            return None
        is_checked = self._is_near_buckling and self._calm_solves <= NEWTON.checked_solves
        if is_checked and not self.is_stable():
            self.settle()
            return None
        # It is one small step old, which is as good as the state itself.
        self._tangent_is_current = True
        return adjoints

    def _recover(self, first: Trial, *, warm: bool) -> None:
        # The recovery of a first analysis says nothing about buckling.
        if warm:
            self._is_near_buckling = self._calm_solves <= NEWTON.relapse_solves
            self._calm_solves = 0
        descend(self.state, indefinite=self.solver.indefinite)


def track(
    state: State, solver: AdaptiveSolver, loads: np.ndarray, adjoints: np.ndarray, *, exact: bool
) -> np.ndarray:
    """Follow a small change of design, and return the improved `adjoints` λ of `loads`.

    Each iteration solves K [s, Δλ] = −[r, loads + K λ] as one block, so they share each back-solve.
    """
    reduction = NEWTON.tight_reduction if exact else state.loose_reduction
    scales, detours = np.vstack([0 * state.now.u, loads]), NEWTON.most_detours
    # The block's right-hand sides, and after a full step its linear residuals.
    rhs, left, is_detour = scales, None, False

    def direction(_: int) -> np.ndarray:
        nonlocal adjoints, detours, is_detour, rhs, left
        if left is not None and _was_linear(state, rhs[0], left[0]):
            rhs = np.vstack([-state.now.residual, left[1:]])
        else:
            state.assemble()
            adjoints = state.allowed(adjoints)
            left_over = state.allowed(loads) + state.operator.multiply(adjoints)
            rhs = -np.vstack([state.now.residual, left_over])
        found = solver.solve(rhs, Goal(reduction, scales, truncate=True))
        if is_detour := found.indefinite:
            if not detours or state.model.linear:
                raise NoEquilibrium("the tangent is indefinite")
            detours -= 1
            return _unstressed_step(state, solver)
        adjoints, left = adjoints + found.values[1:], found.residual
        return found.values[0]

    def advance(step: np.ndarray) -> bool:
        nonlocal left
        is_full = search_energy(state, step) == 1 and not is_detour
        left = left if is_full else None
        return is_full

    # One or two iterations are usual. Past twelve, the descent's new factors are cheaper.
    newton(state, direction, advance, 12, exact=exact)
    return state.allowed(adjoints)


def _unstressed_step(state: State, solver: AdaptiveSolver) -> np.ndarray:
    """The Gauss–Newton step, K_material s = −r.

    A false compression is left by a long step, and by a design that fills void where that was
    squeezed. It makes the tangent indefinite far from any buckling, and this step removes it.
    """
    state.assemble_unstressed()
    if state.operator.indefinite:
        state.operator.refresh()
        state.operator.note_renewal()
    found = solver.solve(-state.now.residual[None], Goal(NEWTON.detour_reduction, truncate=True))
    if found.indefinite:
        raise NoEquilibrium("the tangent is indefinite")
    return found.values[0]


def _was_linear(state: State, rhs: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether the tangent foretold what the last step did to the residual."""
    return state.weighed(state.now.residual + predicted) <= NEWTON.linear * state.weighed(rhs)
