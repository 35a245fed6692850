"""Scalars measured on one equilibrium, each beside its derivatives."""

import numpy as np

from fx_ica._equilibrium.state import State
from fx_ica._physics.potential import DeadLoad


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

    def shape_gradient(self) -> np.ndarray:
        """By the places of the nodes of quadratic cells, once `adjoint` is solved."""
        return self.state.place().sensitivity_by_shape(self.adjoint)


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

    Lower is stiffer under either kind of loading. A load's work is minus its energy from rest.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._loads = [each for each in state.potentials if each.is_load]
        self._dead = [each.forces for each in self._loads if isinstance(each, DeadLoad)]
        self.has_fixed_load = not state.model.is_driven and len(self._dead) == len(self._loads)

    def value(self) -> float:
        model, now = self.state.place(), self.state.now
        work = sum(each.work() for each in self._loads)
        return work - model.load_factor * model.dot(now.imbalance, model.prescribed)

    def by_displacement(self) -> np.ndarray:
        if self.has_fixed_load:  # It is asked for before the solve, which is at full load.
            return np.sum(self._dead, axis=0)
        model = self.state.place()
        load = -np.asarray(sum(each.energy_by_displacement() for each in self._loads))
        if not model.is_driven:
            return load
        return load - model.load_factor * model.tangent_times(model.prescribed)

    def gradient(self) -> np.ndarray:
        model = self.state.place()
        gradient = model.sensitivity(self.adjoint - model.load_factor * model.prescribed)
        return gradient - sum(each.energy_by_density() for each in self._loads)

    def shape_gradient(self) -> np.ndarray:
        model = self.state.place()
        gradient = model.sensitivity_by_shape(self.adjoint - model.load_factor * model.prescribed)
        return gradient - sum(each.energy_by_shape() for each in self._loads)
