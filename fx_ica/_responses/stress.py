"""A limit on the von Mises stress, and what it shares with other limits on a peak."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.state import State
from fx_ica._part.singular import Singularities
from fx_ica._physics.cell_gauge import CellGauge
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.demand import Check, Findings, Reading, RealPart, judge
from fx_ica._responses.measures import Measure
from fx_ica._responses.peak_stress import Peak, patch_rows, read_peak

# The low exponent sees every cell near the peak, but on a fine mesh lets the peak itself rise for a
# small gain in many other cells. The high one alone is too curved for long design steps.
_EXPONENTS = (12, 48)
_WEIGHTS = np.array([0.75, 0.25])
# For edges that are a cell wide. The surface is then in a half-filled cell, of whose stress √ρ
# keeps only 0.71. This keeps 0.82, as the relaxation of da Silva, Beck and Sigmund does.
_EDGE_GAIN = 2 / 3


class PeakLimit(Response):
    """A limit on the highest value of a stress or a strain. A subclass defines `_peak`."""

    _edge_gain = 0.0

    def _peak(self, key: str, conditions: Conditions) -> Peak:
        raise NotImplementedError

    def _placed(self, key: str, setup: Setup) -> Peak:
        """Its `_peak` on a mesh whose conditions may not have its zones yet. Collective."""
        zones = setup.conditions.zones | self._zones(key, setup)
        return self._peak(key, replace(setup.conditions, zones=zones))

    def _on_wide_edges(self) -> Self:
        twin = copy(self)
        vars(twin)["_edge_gain"] = _EDGE_GAIN
        return twin

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        model = analyses.model
        peak = self._placed(key, model.setup)
        gauge, weights = (
            CellGauge(model, peak.gauge),
            peak.cell_weights(model.domain, model.conditions),
        )
        for index in peak.cases(analyses):
            analysis = analyses.get(field, index)
            norm = analysis.add(StressNorm(analysis.state, gauge, weights, self._edge_gain))
            yield ResponseRow(peak.name, field, [(1.0, analysis, norm)], peak.bound)

    def _shape_rows(
        self, key: str, analyses: Analyses, singularities: Singularities
    ) -> Iterator[ResponseRow]:
        return patch_rows(self._peak(key, analyses.model.conditions), analyses, singularities)

    def _verify(self, key: str, part: RealPart) -> Findings:
        peak, found = self._peak(key, part.run.layout.conditions), [Findings()]

        def read() -> Reading:
            reading, found[0] = read_peak(peak, part)
            return reading

        checks = [self._judged(peak, read)]
        return replace(found[0], checks=checks)

    def _judged(self, peak: Peak, read: Callable[[], Reading]) -> Check:
        return judge(peak.name, "at most", peak.bound, read)


@dataclass(frozen=True)
class MaxStress(PeakLimit, key="max_stress"):
    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, above=0)

    def _peak(self, key: str, conditions: Conditions) -> Peak:
        return Peak(key, self.limit)


class StressNorm(Measure):
    """A smooth proxy for the peak stress: ¾ ‖σ‖₁₂ + ¼ ‖σ‖₄₈, with ‖σ‖ₚ = (Σ σᵖ)^(1/p) over cells.

    σ is the von Mises stress of the solid, or another gauge, times √ρ so that void has none, times
    the cell's entry of `scales`, and times 1 + edge_gain ρ (1 − ρ).
    """

    has_fixed_load = False

    def __init__(
        self, state: State, gauge: CellGauge, scales: np.ndarray, edge_gain: float
    ) -> None:
        super().__init__(state)
        self._gauge, self._scales, self._edge_gain = gauge, scales, edge_gain
        self.peak = 0.0
        self._value = 0.0
        self._weights = self._stress = self._by_gains = np.zeros(0)
        self._measured_at: object = None

    def _measure(self) -> None:
        if self._measured_at is not self.state.now:
            density = self.state.place().density
            self._stress = self._gauge.values()
            gains = self._scales * (1 + self._edge_gain * density * (1 - density))
            stress = gains * self._stress
            self.peak = float(stress.max())
            # A region may have lost all its cells from the analysis.
            shares = stress / self.peak if self.peak else np.ones(len(stress))
            exponents = np.array(_EXPONENTS)[:, None]
            powers = shares ** (exponents - 1)
            norms = (powers @ shares)[:, None] ** (1 / exponents)
            self._value = self.peak * float(_WEIGHTS @ norms[:, 0])
            weights = _WEIGHTS @ (powers / norms ** (exponents - 1))
            self._weights = gains * weights
            slopes = self._scales * self._edge_gain * (1 - 2 * density)
            self._by_gains = weights * self._stress * slopes
            self._measured_at = self.state.now

    def value(self) -> float:
        self._measure()
        return self._value

    def actual(self, value: float) -> float:
        return self.peak

    def by_displacement(self) -> np.ndarray:
        self._measure()
        self.state.place()
        return self._gauge.by_displacement(self._weights, self._stress)

    def gradient(self) -> np.ndarray:
        self._measure()
        self.state.place()
        direct = self._gauge.by_density(self._weights, self._stress)
        return super().gradient() + direct + self._by_gains
