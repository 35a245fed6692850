"""Scalars measured on one equilibrium, each beside its derivatives."""

import numpy as np

from fx_ica._equilibrium.state import State


class Measure:
    """M(u, ρ). With K λ = −∂M/∂u, its gradient is ∂M/∂ρ + λᵀ ∂r/∂ρ."""

    # Whether ∂M/∂u is known before the state is, so that the two can be solved together.
    has_fixed_load = True

    def __init__(self, state: State) -> None:
        self.state = state
        self.adjoint = np.zeros(state.model.size)

    def value(self) -> float:
        raise NotImplementedError

    def actual(self, value: float) -> float:
        """What a `value` stands for, if the measure is a smooth proxy of something else."""
        return value

    def scale(self) -> float:
        """A typical size, by which a limit of zero is judged."""
        return self.state.model.domain.cell_size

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
