"""Descent on the potential energy with a shifted tangent. It ends only at a stable equilibrium."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy.linalg.blas import daxpy

from fx_ica._equilibrium.krylov import TangentSolver
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.newton import newton
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._equilibrium.tuning import RECOVERY
from fx_ica._parallel import largest, together
from fx_ica._reanalysis.eigen import largest_eigenpairs
from fx_ica._reanalysis.low_rank import low_rank_of
from fx_ica._reanalysis.operator import SingularMatrix


def descend(
    state: State, most_iterations: int = RECOVERY.descent_iterations, *, indefinite: bool = False
) -> None:
    """A caller that knows the first tangent to be `indefinite` saves the factor that shows it."""
    shift = RECOVERY.shift_ratio * RECOVERY.first_shift * indefinite
    descent = _Descent(state, shift)
    with together(state.comm, descent.close):
        newton(state, descent.step, descent.advance, most_iterations, has_converged=descent.is_done)


@dataclass
class _Descent:
    """Solves (K + shift × K_rest) s = −r, with nearly the least shift that makes that definite.

    A shift of the diagonal that is large enough for one crushed cell would freeze the bending of
    the whole part. The stiffness at rest slows every mode alike.
    """

    state: State
    shift: float
    _at_rest: PETSc.Mat = None
    _downhill: np.ndarray | None = None
    _is_balanced: bool = False
    _short_steps: int = 0

    def is_done(self) -> bool:
        """Balanced, and stable. The factor that tests this also gives the next step."""
        self.state.assemble()
        self._is_balanced, last = self.state.is_balanced(), self.shift
        least, most = RECOVERY.shift_range
        self.shift = 0.0 if self._is_balanced or last < least else last / RECOVERY.shift_ratio
        while not self._is_definite():
            self.shift = RECOVERY.shift_ratio * self.shift or last or RECOVERY.first_shift
            if self.shift > most:
                raise SingularMatrix(
                    "the stiffness matrix is singular or indefinite even at rest. The likely cause "
                    "is a piece that no support holds, or a material with no stiffness"
                )
        return self._is_balanced and not self.shift

    def _is_definite(self) -> bool:
        with self._shifted():
            if self._is_balanced:
                return self.state.operator.is_definite() if self.shift else self.state.is_definite()
            rhs = -self.state.now.residual
            self._downhill = self.state.operator.descent_step(rhs, RECOVERY.reduction)
            return self._downhill is not None

    def step(self, iteration: int) -> np.ndarray:
        if self._is_balanced or self._downhill is None:
            return self._buckling_mode()
        if self.shift or self.state.is_symmetric:
            return self._downhill
        return TangentSolver(self.state).solve(-self.state.now.residual, RECOVERY.reduction)

    def advance(self, step: np.ndarray) -> None:
        share = search_energy(self.state, step, extend=self.shift > 0)
        self._short_steps = self._short_steps + 1 if share < 0.01 else 0
        if self._short_steps == RECOVERY.most_short_steps:
            raise NoEquilibrium("a cell is being crushed flat")

    def _buckling_mode(self) -> np.ndarray:
        """A tenth of a cell downhill, along the lowest mode of K φ = μ K_rest φ."""
        state, held, size = self.state, self.state.operator, self.state.model.domain.cell_size
        at_rest = held.structure.product(self._at_rest)
        pull = at_rest(held.structure.noise(held.matrix)[None])
        with self._shifted():
            (mode,) = largest_eigenpairs(held, at_rest, 0, held.solve(pull), 1e-3, 60).values
        # Where both ways lead down alike, this picks the same one on any number of ranks.
        mode /= np.copysign(largest(state.comm, mode), state.model.dot(mode, pull[0]))
        is_uphill = state.model.dot(mode, state.now.residual) > state.energy_noise() / size
        return (-0.1 if is_uphill else 0.1) * size * mode

    @contextmanager
    def _shifted(self) -> Iterator[None]:
        matrix = self.state.operator.matrix
        own = low_rank_of(matrix)
        self._add(self.shift)
        if self.shift and own and own.freed and (other := low_rank_of(self._at_rest)):
            matrix.setAttr("low_rank", own.plus(self.shift, other))
        try:
            yield
        finally:
            self._add(-self.shift)
            matrix.setAttr("low_rank", own)

    def _add(self, shift: float) -> None:
        if shift:
            self._at_rest = self._at_rest or self.state.stiffness_at_rest()
            matrix = self.state.operator.matrix
            daxpy(self._at_rest.getAttr("values"), matrix.getAttr("values"), a=shift)
            matrix.stateIncrease()

    def close(self) -> None:
        if self._at_rest:
            self._at_rest.destroy()
