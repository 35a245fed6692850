"""Newton's method where a pressure has no potential, so that the tangent is not symmetric."""

from contextlib import suppress

import numpy as np

from fx_ica._equilibrium.descent import descend
from fx_ica._equilibrium.equilibrium import DESCENT_ITERATIONS, FAILURES, Equilibrium
from fx_ica._equilibrium.krylov import Krylov, arnoldi
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State, Trial

_MOST_ITERATIONS = 20
# Of Newton's steps and of adjoints, in a loose solve and in an exact one.
_REDUCTIONS = {False: (0.05, 0.05), True: (1e-4, 1e-9)}
# As in `auto`.
_SMALL_STEP = 0.1
# Arnoldi's steps. They find the three or four eigenvalues nearest to zero.
_SPECTRUM_STEPS = 8
# A Ritz value below this share of the largest has not converged.
_LEAST_RITZ = 1e-2


class UnsymmetricEquilibrium(Equilibrium):
    """Solves by GMRES on the held operator, and loosely unless asked not to."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._krylov = Krylov(state)

    @property
    def most_ica_iterations(self) -> int:
        return 0

    def adjoints(self, loads: np.ndarray, guesses: np.ndarray, *, exact: bool) -> np.ndarray:
        state, found = self.state, []
        state.assemble()
        for load, guess in zip(loads, guesses, strict=True):
            rhs = -load - state.times(guess, transposed=True)
            found.append(guess + self._krylov.solve(rhs, _REDUCTIONS[exact][1], transposed=True))
        return np.array(found)

    def is_stable(self) -> bool:
        """Against divergence: no real eigenvalue is negative. Flutter would depend on the mass."""
        if super().is_stable():
            return True
        state = self.state
        scale = np.sqrt(np.abs(state.factor.diagonal())) * ~state.model.fixed
        start = state.factor.origin.noise(state.factor.matrix) * ~state.model.fixed

        def inverse(vector: np.ndarray) -> np.ndarray:
            return scale * self._krylov.solve(scale * vector, _LEAST_RITZ / 10)

        with suppress(*FAILURES):
            *_, projected = arnoldi(state, inverse, inverse(start), _SPECTRUM_STEPS)
            values = np.linalg.eigvals(projected[:-1])
            is_negative = (values.imag == 0) & (values.real < -_LEAST_RITZ * np.abs(values).max())
            return not state.comm.bcast(is_negative.any())
        return False

    def settle(self) -> bool:
        if self.is_stable():
            return True
        found = self.state.now
        with suppress(*FAILURES):
            self._descend(found, warm=True)
            return self.is_stable()
        self.state.now = found
        return False

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> None:
        state, is_checked = self.state, False
        for _ in range(_MOST_ITERATIONS):
            if exact and state.is_balanced():
                break
            state.model.meter.counts["newton_iterations"] += 1
            state.assemble()
            step = self._krylov.solve(-state.now.residual, _REDUCTIONS[exact][0])
            energy = -state.model.dot(state.now.residual, step)
            if not is_checked and (energy < 0 or state.factor.ready and state.factor.indefinite):
                is_checked = True
                self._require_stable()
            if energy < 0:
                state.start_from(state.now.u + step, state.loading)
                continue
            share = search_energy(state, step)
            if not exact and share == 1 and energy <= _SMALL_STEP**2 * state.work():
                break
        else:
            raise NoEquilibrium(f"Newton's method did not converge in {_MOST_ITERATIONS} steps")
        if is_checked:
            self._require_stable()

    def _require_stable(self) -> None:
        if not self.is_stable():
            raise NoEquilibrium("the state is unstable")

    def _descend(self, first: Trial, *, warm: bool) -> None:
        """It ends only where the symmetric part is definite, which a stable state need not be."""
        try:
            descend(self.state, DESCENT_ITERATIONS)
        except NoEquilibrium:
            self.correct()

    def _solve_step(self) -> None:
        try:
            self.correct()
        except FAILURES:
            super()._solve_step()
