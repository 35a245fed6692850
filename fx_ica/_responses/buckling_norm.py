"""A smooth measure of the lowest buckling factors, with its derivatives."""

from collections.abc import Iterator

import numpy as np

from fx_ica._equilibrium.modes import ACCURACY, Modes
from fx_ica._equilibrium.state import State
from fx_ica._physics.potential import Potential
from fx_ica._responses.measures import Measure

# A limit draws many factors together, and a mode that is left out comes back unannounced.
_MODES = 8
# Of the norm of the 1/λ. A factor 10 % above the lowest keeps a fifth of the weight.
_EXPONENT = 16


class BucklingNorm(Measure):
    """A smooth proxy for the largest 1/λ. Repeated factors weigh alike, so any basis serves."""

    has_fixed_load = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.modes = Modes(state, _MODES)
        self._value = 0.0
        self._least_share = 0.0
        self._measured_at: object = None

    def _measure(self) -> None:
        if self._measured_at is not self.state.now:
            exact = not self.state.is_loose
            tolerance, most_iterations, self._least_share = ACCURACY[exact]
            if exact:
                self.modes.require(tolerance)
            else:
                self.modes.solve(tolerance, most_iterations)
            inverses = self.modes.inverse_factors
            top = inverses[0] or 1.0
            self._value = float(top * np.linalg.norm(inverses / top, _EXPONENT))
            self._measured_at = self.state.now

    def value(self) -> float:
        self._measure()
        return self._value

    def lowest(self) -> tuple[float, np.ndarray]:
        self._measure()
        return self.modes.lowest()

    def actual(self, value: float) -> float:
        return float(self.modes.inverse_factors[0]) * value / (self._value or 1.0)

    def _weighted_modes(self) -> Iterator[tuple[Potential, np.ndarray, float]]:
        """Each term with each mode and its factor. The norm falls as the modes' energies rise."""
        self._measure()
        modes, potentials = self.modes, self.state.place().potentials
        for inverse, loss, shape in zip(
            modes.inverse_factors, modes.losses, modes.shapes, strict=True
        ):
            if loss and (share := (inverse / self._value) ** _EXPONENT) > self._least_share:
                mode = np.sqrt(share * self._value * inverse / loss) * shape
                yield from ((each, mode, 1 / inverse) for each in potentials)

    def by_displacement(self) -> np.ndarray:
        slopes = (each.mode_energy_by_displacement(m, f) for each, m, f in self._weighted_modes())
        return np.zeros(self.state.model.size) - sum(slopes)

    def gradient(self) -> np.ndarray:
        slopes = (each.mode_energy_by_density(m, f) for each, m, f in self._weighted_modes())
        return super().gradient() - sum(slopes)

    def shape_gradient(self) -> np.ndarray:
        slopes = (each.mode_energy_by_shape(m, f) for each, m, f in self._weighted_modes())
        return super().shape_gradient() - sum(slopes)
