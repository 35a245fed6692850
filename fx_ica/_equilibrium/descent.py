"""Descent on the potential energy with a shifted tangent. It ends only at a stable equilibrium."""

import numpy as np
from petsc4py import PETSc

from fx_ica._equilibrium.krylov import Krylov
from fx_ica._equilibrium.line_search import search_energy
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._parallel import largest, together
from fx_ica._reanalysis.operator import SingularMatrix

# Shares of the stiffness at rest. One per cent covers a slight buckle, each further factor tries
# five times more, and a shift below the least no longer changes the step.
_FIRST_SHIFT = 1e-2
_LEAST_SHIFT = 1e-4
_MOST_SHIFT = 1e6
_SHIFT_RATIO = 5
# The shift is within five times the least that works, so each iteration gains 20 % or more.
_INVERSE_ITERATIONS = 60
# A buckling step can be short once or twice. A run of them is a cell nearing zero volume.
_MOST_SHORT_STEPS = 6
# For multigrid. Two digits a step keep the count of steps within one of exact solves'.
_REDUCTION = 1e-2
_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


def descend(state: State, most_iterations: int, *, indefinite: bool = False) -> None:
    """Each iteration tests the tangent as it is, and the last one proves the state stable.

    A caller that knows the first tangent to be `indefinite` saves the factor that would show it.
    """
    short_steps = 0
    tangent = _ShiftedTangent(state)
    with together(state.comm, tangent.close):
        tangent.shift = _SHIFT_RATIO * _FIRST_SHIFT * indefinite
        for _ in range(most_iterations):
            state.assemble()
            balanced = state.is_balanced()
            step = tangent.step(balanced=balanced)
            if balanced and not tangent.shift:
                return
            state.model.meter.counts["newton_iterations"] += 1
            if balanced:
                step = tangent.buckling_mode()
            elif not (tangent.shift or state.is_symmetric):
                step = Krylov(state).solve(-state.now.residual, _REDUCTION)
            share = search_energy(state, step, extend=tangent.shift > 0)
            short_steps = short_steps + 1 if share < 0.01 else 0
            if short_steps == _MOST_SHORT_STEPS:
                raise NoEquilibrium("a cell is being crushed flat")
    raise NoEquilibrium(f"the energy had no minimum within {most_iterations} iterations")


class _ShiftedTangent:
    """K + shift × the stiffness at rest.

    A shift of the diagonal that is large enough for one crushed cell would freeze the bending of
    the whole part; this one slows every mode alike.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._at_rest: PETSc.Mat = None
        self.shift = 0.0

    def step(self, *, balanced: bool) -> np.ndarray:
        """Newton's, with a small shift that makes it lead downhill. The matrix is left unshifted.

        At a balanced state it is zero, and there is a shift only if the state is unstable.
        """
        last = self.shift
        self.shift = 0.0 if balanced or last < _LEAST_SHIFT else last / _SHIFT_RATIO
        while (step := self._shifted_step(balanced)) is None:
            self.shift = _SHIFT_RATIO * self.shift or last or _FIRST_SHIFT
            if self.shift > _MOST_SHIFT:
                raise SingularMatrix(
                    "the stiffness matrix is singular or indefinite even at rest. The likely cause "
                    "is a piece that no support holds, or a material with no stiffness"
                )
        return step

    def _shifted_step(self, balanced: bool) -> np.ndarray | None:
        factor, residual = self._state.factor, self._state.now.residual
        self._add(self.shift)
        try:
            if balanced:
                return 0 * residual if factor.is_definite() else None
            return factor.descent_step(-residual, _REDUCTION)
        finally:
            self._add(-self.shift)

    def _add(self, shift: float) -> None:
        if shift:
            if self._at_rest is None:
                self._at_rest = self._state.stiffness_at_rest()
            self._state.factor.matrix.axpy(shift, self._at_rest, _SAME_PATTERN)

    def buckling_mode(self) -> np.ndarray:
        """A small downhill step of negative curvature, by inverse iteration."""
        state = self._state
        model, factor, domain = state.model, state.factor, state.model.domain
        mode = model.origin.noise(factor.matrix)
        image = factor.multiply(mode[None])
        for iteration in range(_INVERSE_ITERATIONS):
            mode = mode - factor.solve(image)[0]
            mode /= largest(state.comm, mode)
            image = factor.multiply(mode[None])
            if iteration >= 5 and model.dot(mode, image[0]) < 0:
                break
        uphill = model.dot(mode, state.now.residual) > state.energy_noise() / domain.cell_size
        return (-0.1 if uphill else 0.1) * domain.cell_size * mode

    def close(self) -> None:
        if self._at_rest is not None:
            self._at_rest.destroy()
