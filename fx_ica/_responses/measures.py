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

    A pressure's work is itself times the volume that its faces sweep.
    Lower is stiffer under either kind of loading. The derivatives are those at full load.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        model = state.model
        self.has_fixed_load = not (model.is_driven or model.has_body_force or state.pressure)

    def _load(self) -> np.ndarray:
        state = self.state
        if not state.model.has_body_force:
            return state.force
        return state.force + state.place().body_load()

    def value(self) -> float:
        model, now = self.state.place(), self.state.now
        work = model.dot(self._load(), now.u) - model.dot(now.imbalance, model.prescribed)
        if self.state.pressure:
            work += self.state.pressure.work(0 * now.u, now.u)
        return self.state.loading.load_factor * work

    def by_displacement(self) -> np.ndarray:
        state, load = self.state, self._load()
        if state.pressure:
            state.place()
            load = load + state.pressure.work_by_displacement(state.now.u)
        if not state.model.is_driven:
            return load
        return load - state.place().tangent_times(state.model.prescribed)

    def gradient(self) -> np.ndarray:
        model = self.state.place()
        gradient = model.sensitivity(self.adjoint - model.prescribed)
        if self.state.pressure:
            gradient += self.state.pressure.work_by_density(self.state.now.u)
        return gradient + model.body_work_sensitivity() if model.has_body_force else gradient
