"""A smooth measure of the longest natural periods, with its derivatives.

They come from M φ = θ K φ, as T = 2π √θ. With φᵀ K φ = 1, dθ = φᵀ (dM − θ dK) φ.
"""

from collections.abc import Iterator

import numpy as np

from fx_ica._equilibrium.modes import ACCURACY, Modes
from fx_ica._equilibrium.state import State
from fx_ica._parallel import largest
from fx_ica._physics.inertia import Inertia
from fx_ica._reanalysis.operator import Product
from fx_ica._responses.measures import Measure

# A limit draws the lowest frequencies together.
_MODES = 6
# Of the norm of the periods. A frequency 5 % above the lowest keeps a fifth of the weight.
_EXPONENT = 32


class _Vibrations(Modes):
    """Its `inverse_factors` are the θ."""

    def _pencil(self) -> tuple[Product, float]:
        inertia = self._state.model.shared(Inertia)
        inertia.assemble()
        return inertia.times, 0.0


class PeriodNorm(Measure):
    """A smooth proxy for the longest period. Repeated ones weigh alike, so any basis serves."""

    has_fixed_load = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._modes, self._inertia = _Vibrations(state, _MODES), state.model.shared(Inertia)
        self._periods, self._value, self._least_share = np.zeros(0), 0.0, 0.0
        self._measured_at: tuple[object, object] = None, None
        # The multiple of the stress stiffness that the tangent has.
        self._factor = float(not state.model.linear)

    def value(self) -> float:
        state = self.state
        if state.now is not self._measured_at[0] or state.loading is not self._measured_at[1]:
            exact = not state.is_loose
            tolerance, most_iterations, self._least_share = ACCURACY[exact]
            if exact:
                self._modes.require(tolerance)
            else:
                self._modes.solve(tolerance, most_iterations)
            self._periods = periods = 2 * np.pi * np.sqrt(self._modes.inverse_factors)
            self._value = float(periods[0] * np.linalg.norm(periods / periods[0], _EXPONENT))
            self._measured_at = state.now, state.loading
        return self._value

    def actual(self, value: float) -> float:
        return float(self._periods[0]) * value / self._value

    def lowest_frequency(self) -> float:
        return float(np.sqrt(self._modes.solved(roughly=False)[0]) / (2 * np.pi))

    def _weighted_modes(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each mode as it is scaled for the mass, and for the stiffness."""
        value, modes = self.value(), self._modes
        self.state.place()
        for period, theta, shape in zip(
            self._periods, modes.inverse_factors, modes.shapes, strict=True
        ):
            if (share := (period / value) ** _EXPONENT) > self._least_share:
                mode = np.sqrt(share * value / 2) * shape
                yield mode / np.sqrt(theta), mode

    def by_displacement(self) -> np.ndarray:
        """Without a load, only a material that is stressed at rest has a displacement."""
        state, total = self.state, np.zeros(self.state.model.size)
        if self._factor and largest(state.comm, state.now.u):
            for _, mode in self._weighted_modes():
                total -= sum(each.mode_energy_by_displacement(mode, 1) for each in state.potentials)
        return total

    def gradient(self) -> np.ndarray:
        total, potentials = super().gradient(), self.state.potentials
        for heavy, mode in self._weighted_modes():
            total += self._inertia.by_density(heavy)
            total -= sum(each.mode_energy_by_density(mode, self._factor) for each in potentials)
        return total

    def shape_gradient(self) -> np.ndarray:
        total, potentials = super().shape_gradient(), self.state.potentials
        for heavy, mode in self._weighted_modes():
            total += self._inertia.by_shape(heavy)
            total -= sum(each.mode_energy_by_shape(mode, self._factor) for each in potentials)
        return total
