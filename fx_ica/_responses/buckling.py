"""Buckling factors at the loaded state, and a limit on the lowest.

With the tangent split as K_material + K_stress, a factor λ makes K_material + λ K_stress singular.
For small displacements, K_material is the whole tangent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from dolfinx import fem

from fx_ica import _validation as valid
from fx_ica._equilibrium.model import Model
from fx_ica._equilibrium.state import NoEquilibrium, State
from fx_ica._equilibrium.tangent import TangentAssembler
from fx_ica._problem.setup import Setup
from fx_ica._reanalysis.eigen import largest_eigenpairs
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, Row
from fx_ica._responses.measures import Measure
from fx_ica.forms import buckling as forms

# A limit draws many factors together, and a mode that is left out comes back unannounced.
_MODES = 8
# Of the norm of the 1/λ. A factor 10 % above the lowest keeps a fifth of the weight.
_EXPONENT = 16
# The tolerance, the most iterations, and the least share of the norm whose gradient counts. A loose
# solve leaves 0.1 % in a factor. An exact one lets finite differences confirm the gradient.
_ACCURACY = {False: (0.03, 30, 0.01), True: (1e-6, 1000, 1e-8)}
# Enough for six digits of a factor.
_REPORTED_TOLERANCE = 3e-4
# A larger factor is round-off, or the stress of a part in pure tension.
_NEVER = 1e12


@dataclass(frozen=True)
class MinBucklingFactor(Response, key="min_buckling_factor"):
    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, least=1)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[Row]:
        for index in range(len(analyses.cases)):
            analysis = analyses.get(field, index)
            measure = analysis.add(BucklingNorm(analysis.state))
            yield Row(key, field, [(1.0, analysis, measure)], 1 / self.limit)


class _Softening:
    """−K_stress and the forms of the gradient. All the analyses of a model share them."""

    def __init__(self, model: Model) -> None:
        self.assembler = TangentAssembler(model, forms.softening)
        self.matrix = self.assembler.new_matrix()
        self.times = model.origin.product(self.matrix)
        self.excess = fem.Constant(model.domain.mesh, 0.0)
        self.by_gradient = partial(forms.mode_energy_by_gradient, excess=self.excess)
        self.by_density = partial(forms.mode_energy_by_density, excess=self.excess)


class Modes:
    """The lowest modes of a state. Each solve starts from the last."""

    def __init__(self, state: State, count: int) -> None:
        self._state, self._count = state, count
        model = state.model
        self.softening = model.shared(_Softening)
        # The share of K_stress that the tangent holds.
        self.included = 0.0 if model.linear else 1.0
        self.inverse_factors = np.zeros(0)
        self.shapes = np.zeros((0, model.size))
        # φᵀ(−K_stress)φ of each.
        self.losses = np.zeros(0)

    def solve(self, tolerance: float, most_iterations: int) -> bool:
        """False if it has not converged."""
        state, softening = self._state, self.softening
        state.assemble()
        softening.assembler.assemble(softening.matrix)
        # Halfway to K_material. That stays definite past a buckling load, unlike the tangent, and
        # in a stretched rubber, unlike K_material.
        shift = self.included / 2
        found = largest_eigenpairs(
            state.factor, softening.times, shift, self._start(), tolerance, most_iterations
        )
        if not len(found.values):
            raise NoEquilibrium("the state is far beyond a buckling load")
        self.shapes, self.losses = found.vectors, np.maximum(found.values, 0)
        self.inverse_factors = self.losses / (1 + shift * self.losses)
        return found.is_done

    def _start(self) -> np.ndarray:
        if len(self.shapes) == self._count:
            return self.shapes
        model, held = self._state.model, self._state.factor
        noise = np.sin(
            np.outer(1e3 * np.arange(1, self._count + 1), held.origin.noise(held.matrix))
        )
        return np.where(model.fixed, 0, noise / np.sqrt(np.abs(held.diagonal())))

    def lowest(self) -> tuple[float, np.ndarray]:
        """The factor, which is infinite if nothing is in compression, and its mode."""
        inverse = float(self.inverse_factors[0])
        return 1 / inverse if inverse * _NEVER > 1 else np.inf, self.shapes[0]

    def solved(self, *, roughly: bool) -> tuple[float, np.ndarray]:
        self.require(_ACCURACY[False][0] if roughly else _REPORTED_TOLERANCE)
        return self.lowest()

    def require(self, tolerance: float) -> None:
        if not self.solve(tolerance, most := _ACCURACY[True][1]):
            raise NoEquilibrium(f"the buckling modes did not converge in {most} iterations")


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
            exact = self.state.is_balanced()
            tolerance, most_iterations, self._least_share = _ACCURACY[exact]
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

    def _weighted_modes(self) -> Iterator[np.ndarray]:
        """The norm falls as the sum of their energies rises, each with its own excess of stress."""
        self._measure()
        modes = self.modes
        for inverse, loss, shape in zip(
            modes.inverse_factors, modes.losses, modes.shapes, strict=True
        ):
            if loss and (share := (inverse / self._value) ** _EXPONENT) > self._least_share:
                modes.softening.excess.value = 1 / inverse - modes.included
                yield np.sqrt(share * self._value * inverse / loss) * shape

    def by_displacement(self) -> np.ndarray:
        load = np.zeros(self.state.model.size)
        for mode in self._weighted_modes():
            load -= self.state.place().nodal_along(self.modes.softening.by_gradient, mode)
            if pressure := self.state.pressure:
                load -= self._load_multiple() * pressure.mode_energy_by_displacement(mode)
        return load

    def gradient(self) -> np.ndarray:
        gradient = super().gradient()
        for mode in self._weighted_modes():
            gradient -= self.state.place().cells_along(self.modes.softening.by_density, mode)
            if pressure := self.state.pressure:
                energy = pressure.mode_energy_by_density(self.state.now.u, mode)
                gradient -= self._load_multiple() * energy
        return gradient

    def _load_multiple(self) -> float:
        """A pressure's load stiffness grows with the factor, as the stress stiffness does."""
        modes = self.modes
        return self.state.loading.load_factor * (modes.softening.excess.value + modes.included)
