"""Scalars measured on one equilibrium, each beside its derivatives."""

import numpy as np

from fx_ica._equilibrium.state import State

_STRESS_EXPONENT = 12


class Measure:
    """M(u, ρ). With K λ = −∂M/∂u, its gradient is ∂M/∂ρ + λᵀ ∂r/∂ρ."""

    # Whether ∂M/∂u is known before the state is, so that the two can be solved together.
    has_fixed_load = True

    def __init__(self, state: State) -> None:
        self.state = state
        self.adjoint = np.zeros(state.model.size)

    def value(self) -> float:
        raise NotImplementedError

    def by_displacement(self) -> np.ndarray:
        raise NotImplementedError

    def gradient(self) -> np.ndarray:
        """By the density, once `adjoint` is solved."""
        return self.state.place().sensitivity(self.adjoint)


class Displacement(Measure):
    """A weighted sum of displacements."""

    def __init__(self, state: State, weights: np.ndarray) -> None:
        super().__init__(state)
        self._weights = weights

    def value(self) -> float:
        return self.state.model.dot(self._weights, self.state.now.u)

    def by_displacement(self) -> np.ndarray:
        return self._weights


class Compliance(Measure):
    """The work of the loads, less that of the reactions at prescribed displacements.

    Lower is stiffer under either kind of loading. The derivatives are those at full load.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.has_fixed_load = not (state.model.is_driven or state.model.has_body_force)

    def _load(self) -> np.ndarray:
        state = self.state
        if not state.model.has_body_force:
            return state.force
        return state.force + state.place().body_load()

    def value(self) -> float:
        model, now = self.state.model, self.state.now
        work = model.dot(self._load(), now.u) - model.dot(now.imbalance, model.prescribed)
        return self.state.loading.load_factor * work

    def by_displacement(self) -> np.ndarray:
        model = self.state.model
        if not model.is_driven:
            return self._load()
        return self._load() - self.state.place().tangent_times(model.prescribed)

    def gradient(self) -> np.ndarray:
        model = self.state.place()
        gradient = model.sensitivity(self.adjoint - model.prescribed)
        return gradient + model.body_work_sensitivity() if model.has_body_force else gradient


class StressNorm(Measure):
    """A smooth stand-in for the peak of the relaxed von Mises stress: its p-norm over cells."""

    has_fixed_load = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.peak = 0.0
        self._value = 0.0
        self._weights = np.zeros(0)
        self._measured_at: object = None

    def _measure(self) -> None:
        if self._measured_at is not self.state.now:
            stress = self.state.place().von_mises()
            self.peak = float(stress.max())
            powers = (stress / self.peak) ** (_STRESS_EXPONENT - 1)
            norm = float(powers @ stress / self.peak) ** (1 / _STRESS_EXPONENT)
            self._value, self._weights = self.peak * norm, powers / norm ** (_STRESS_EXPONENT - 1)
            self._measured_at = self.state.now

    def value(self) -> float:
        self._measure()
        return self._value

    def by_displacement(self) -> np.ndarray:
        self._measure()
        return self.state.place().von_mises_by_displacement(self._weights)

    def gradient(self) -> np.ndarray:
        self._measure()
        return super().gradient() + self.state.place().von_mises_by_density(self._weights)
