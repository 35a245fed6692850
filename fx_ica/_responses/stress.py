"""A limit on the von Mises stress."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.state import State
from fx_ica._part.singular import Singularities
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.demand import Findings, RealPart
from fx_ica._responses.measures import Measure
from fx_ica._responses.peak_stress import check_peak, patch_rows

# The low exponent sees every cell near the peak, but on a fine mesh lets the peak itself rise for a
# small gain in many other cells. The high one alone is too curved for long design steps.
_EXPONENTS = (12, 48)
_WEIGHTS = np.array([0.75, 0.25])


@dataclass(frozen=True)
class MaxStress(Response, key="max_stress"):
    limit: float
    _edge_gain: ClassVar[float] = 0.0

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, above=0)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        for index in range(len(analyses.cases)):
            analysis = analyses.get(field, index)
            norm = analysis.add(StressNorm(analysis.state, self._edge_gain))
            yield ResponseRow(key, field, [(1.0, analysis, norm)], self.limit)

    def _shape_rows(
        self, key: str, analyses: Analyses, singularities: Singularities
    ) -> Iterator[ResponseRow]:
        return patch_rows(key, self.limit, analyses, singularities)

    def _verify(self, key: str, part: RealPart) -> Findings:
        return check_peak(key, self.limit, part)


class EdgeStress(MaxStress):
    """For edges that are a cell wide. The surface is then in a half-filled cell, of whose stress √ρ
    keeps only 0.71. This keeps 0.82, as the relaxation of da Silva, Beck and Sigmund does.
    """

    _edge_gain = 2 / 3


class StressNorm(Measure):
    """A smooth proxy for the peak stress: ¾ ‖σ‖₁₂ + ¼ ‖σ‖₄₈, with ‖σ‖ₚ = (Σ σᵖ)^(1/p) over cells.

    σ is the von Mises stress of the solid, times √ρ so that void has none, and times
    1 + edge_gain ρ (1 − ρ).
    """

    has_fixed_load = False

    def __init__(self, state: State, edge_gain: float) -> None:
        super().__init__(state)
        self._edge_gain = edge_gain
        self.peak = 0.0
        self._value = 0.0
        self._weights = self._stress = self._by_gains = np.zeros(0)
        self._measured_at: object = None

    def _measure(self) -> None:
        if self._measured_at is not self.state.now:
            model = self.state.place()
            self._stress, density = model.von_mises(), model.density
            gains = 1 + self._edge_gain * density * (1 - density)
            stress = gains * self._stress
            self.peak = float(stress.max())
            shares, exponents = stress / self.peak, np.array(_EXPONENTS)[:, None]
            powers = shares ** (exponents - 1)
            norms = (powers @ shares)[:, None] ** (1 / exponents)
            self._value = self.peak * float(_WEIGHTS @ norms[:, 0])
            weights = _WEIGHTS @ (powers / norms ** (exponents - 1))
            self._weights = gains * weights
            self._by_gains = weights * self._stress * self._edge_gain * (1 - 2 * density)
            self._measured_at = self.state.now

    def value(self) -> float:
        self._measure()
        return self._value

    def actual(self, value: float) -> float:
        return self.peak

    def by_displacement(self) -> np.ndarray:
        self._measure()
        return self.state.place().von_mises_by_displacement(self._weights, self._stress)

    def gradient(self) -> np.ndarray:
        self._measure()
        direct = self.state.place().von_mises_by_density(self._weights, self._stress)
        return super().gradient() + direct + self._by_gains
