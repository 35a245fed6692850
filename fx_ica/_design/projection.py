"""A smooth step, which makes edges crisp."""

from dataclasses import dataclass

import numpy as np

from fx_ica._design.base import LEAST_DENSITY, DesignMap


@dataclass
class Projection(DesignMap):
    """A tanh step at the threshold, which keeps the least density and 1 where they are."""

    threshold: float
    sharpness: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        low, scale = self._ends()
        return LEAST_DENSITY + scale * (self._step(values) - low)

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._ends()[1] * self.sharpness * (1 - self._step(values) ** 2) * gradient

    def _step(self, values: np.ndarray) -> np.ndarray:
        return np.tanh(self.sharpness * (values - self.threshold))

    def _ends(self) -> tuple[float, float]:
        low, high = self._step(np.array([LEAST_DENSITY, 1]))
        return low, (1 - LEAST_DENSITY) / (high - low)
