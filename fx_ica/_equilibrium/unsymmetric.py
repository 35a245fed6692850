"""Newton's method where a load has no potential, so that the tangent is not symmetric."""

from contextlib import suppress

import numpy as np

from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.krylov import TangentSolver
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.newton import FAILURES, newton
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._equilibrium.tuning import NEWTON
from fx_ica._reanalysis.krylov import dominant_eigenvalues

# A Ritz value below this share of the largest has not converged.
_LEAST_RITZ = 1e-2


class UnsymmetricEquilibrium(Equilibrium):
    """Solves by FGMRES on the held operator, and loosely unless asked not to."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._solver = TangentSolver(state)

    @property
    def solver(self) -> TangentSolver:
        return self._solver

    def _adjoints(self, loads: np.ndarray, guesses: np.ndarray, exact: bool) -> np.ndarray:
        state, found, reduction = self.state, [], NEWTON.unsymmetric_reductions[2 * exact]
        state.assemble()
        for load, guess in zip(loads, guesses, strict=True):
            rhs = -load - state.times(guess, transposed=True)
            found.append(guess + self.solver.solve(rhs, reduction, transposed=True))
        return np.array(found)

    def is_stable(self) -> bool:
        """Against divergence: no real eigenvalue is negative. Flutter would depend on the mass."""
        if super().is_stable():
            return True
        state = self.state
        scale = np.sqrt(np.abs(state.operator.diagonal())) * ~state.model.fixed
        noise = state.operator.structure.noise(state.operator.matrix)

        def inverse(vector: np.ndarray) -> np.ndarray:
            return scale * self.solver.solve(scale * vector, _LEAST_RITZ / 10)

        with suppress(*FAILURES):
            # Eight steps on K⁻¹ find the three or four eigenvalues nearest to zero.
            values = dominant_eigenvalues(state.operator.matrix, inverse, inverse(noise), 8)
            is_negative = (values.imag == 0) & (values.real < -_LEAST_RITZ * np.abs(values).max())
            return not state.comm.bcast(is_negative.any())
        return False

    def settle(self) -> bool:
        return self.is_stable() or super().settle()

    def solve_step(self) -> None:
        try:
            self.correct()
        except FAILURES:
            super().solve_step()

    def _newton(self, loads: np.ndarray, adjoints: np.ndarray, exact: bool) -> None:
        """A stable state's step may lead uphill. The first sign of that has stability tested."""
        state, is_in_doubt = self.state, False

        def direction(_: int) -> np.ndarray:
            state.assemble()
            return self.solver.solve(-state.now.residual, NEWTON.unsymmetric_reductions[exact])

        def advance(step: np.ndarray) -> bool:
            nonlocal is_in_doubt
            is_uphill = state.model.dot(state.now.residual, step) > 0
            if not is_in_doubt and (is_in_doubt := is_uphill or state.operator.indefinite):
                self._require_stable()
            if is_uphill:
                state.start_from(state.now.u + step, state.loading)
            return not is_uphill and search_energy(state, step) == 1

        newton(state, direction, advance, 20, exact=exact)
        if is_in_doubt:
            self._require_stable()

    def _require_stable(self) -> None:
        if not self.is_stable():
            raise NoEquilibrium("the state is unstable")

    def _descend(self) -> bool:
        """It ends only where the symmetric part is definite, which a stable state need not be."""
        with suppress(NoEquilibrium):
            return super()._descend()
        self.correct()
        return self.is_stable()
