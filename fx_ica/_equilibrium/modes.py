"""Buckling factors at the loaded state.

With the tangent split as K_material + K_stress, a factor λ makes K_material + λ K_stress singular.
For small displacements, K_material is the whole tangent.
"""

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._physics.model import Model
from fx_ica._physics.tangent import TangentAssembler
from fx_ica._reanalysis.eigen import Eigenpairs, largest_eigenpairs
from fx_ica._reanalysis.operator import Product
from fx_ica._reanalysis.renewal import RenewalRule
from fx_ica._reanalysis.tuning import ITERATION

# The tolerance, the most iterations, and the least share of the norm whose gradient counts. A loose
# solve leaves 0.1 % in a factor. An exact one lets finite differences confirm the gradient.
ACCURACY = {False: (0.03, 30, 0.01), True: (1e-7, 1000, 1e-8)}
# Enough for six digits of a factor.
_REPORTED_TOLERANCE = 3e-4
# A larger factor is round-off, or the stress of a part in pure tension.
_NEVER = 1e12


class _Softening:
    """−K_stress. All the analyses of a model share its matrix."""

    def __init__(self, model: Model) -> None:
        self.assembler = TangentAssembler(model, softening=True)
        self.matrix = self.assembler.new_matrix()
        self.times = model.structure.product(self.matrix)


class Modes:
    """The lowest modes of a state. Each solve starts from the last."""

    def __init__(self, state: State, count: int) -> None:
        self._state, self._count, self._rule = state, count, RenewalRule(state.operator)
        self.inverse_factors = np.zeros(0)
        self.shapes = np.zeros((0, state.model.size))
        # φᵀ(−K_stress)φ of each.
        self.losses = np.zeros(0)

    def solve(self, tolerance: float, most_iterations: int) -> bool:
        """False if it has not converged."""
        state, held = self._state, self._state.operator
        self._rule = self._rule.following(held)
        state.assemble()
        times, shift = self._pencil()

        def within(budget: float) -> Eigenpairs:
            most = int(min(budget / ITERATION.block_cost + 1, most_iterations))
            found = largest_eigenpairs(held, times, shift, self._start(), tolerance, most)
            self.shapes = state.allowed(found.values)
            return found

        def afresh() -> Eigenpairs:
            if not held.is_fresh:
                held.refresh()
            return within(np.inf)

        found = self._rule.solve(within, afresh, tolerance)
        if not len(found.values):
            raise NoEquilibrium("the state is far beyond a buckling load")
        self.losses = np.maximum(found.eigenvalues, 0)
        self.inverse_factors = self.losses / (1 + shift * self.losses)
        return found.is_done

    def _pencil(self) -> tuple[Product, float]:
        """The product with A, and the shift, in A x = θ (K + shift × A) x."""
        state = self._state
        softening = state.model.shared(_Softening)
        softening.assembler.assemble(softening.matrix, state.now.imbalance)
        # Halfway to K_material. That stays definite past a buckling load, unlike the tangent, and
        # in a stretched rubber, unlike K_material.
        return softening.times, 0.0 if state.model.linear else 0.5

    def _start(self) -> np.ndarray:
        if len(self.shapes) == self._count:
            return self.shapes
        model, held = self._state.model, self._state.operator
        waves = 1e3 * np.arange(1, self._count + 1)
        noise = np.sin(np.outer(waves, held.structure.noise(held.matrix)))
        return np.where(model.fixed, 0, noise / np.sqrt(np.abs(held.diagonal())))

    def lowest(self) -> tuple[float, np.ndarray]:
        """The factor, which is infinite if nothing is in compression, and its mode."""
        inverse = float(self.inverse_factors[0])
        return 1 / inverse if inverse * _NEVER > 1 else np.inf, self.shapes[0]

    def solved(self, *, roughly: bool) -> tuple[float, np.ndarray]:
        self.require(ACCURACY[False][0] if roughly else _REPORTED_TOLERANCE)
        return self.lowest()

    def require(self, tolerance: float) -> None:
        if not self.solve(tolerance, most := ACCURACY[True][1]):
            raise NoEquilibrium(f"the buckling modes did not converge in {most} iterations")
