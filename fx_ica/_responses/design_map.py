"""From design variables to physical densities: filter, projection, and the fixed regions."""

from dataclasses import dataclass

import numpy as np

from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.filter import DensityFilter

LEAST_DENSITY = 1e-3


def greyness(density: np.ndarray, volumes: np.ndarray) -> float:
    return float(np.average(4 * density * (1 - density), weights=volumes))


@dataclass(frozen=True)
class Field:
    """A physical density, and its derivative by the filtered one."""

    density: np.ndarray
    slope: np.ndarray


class DesignMap:
    """Gives a field for each projection threshold, or with none the filtered density itself."""

    def __init__(
        self, setup: Setup, radius: float, thresholds: tuple[float, ...], meter: Meter
    ) -> None:
        conditions = setup.conditions
        self.free = ~(conditions.solid | conditions.void)
        self.thresholds = thresholds
        self._fixed_density = np.where(conditions.solid, 1.0, LEAST_DENSITY)
        self._slope = self.free.astype(float)
        self._meter = meter
        with meter.timing("filter"):
            self._filter = DensityFilter(setup.domain, radius)

    def on_all_cells(self, x: np.ndarray) -> np.ndarray:
        values = self._fixed_density.copy()
        values[self.free] = x
        return values

    def fields(self, x: np.ndarray, sharpness: float) -> list[Field]:
        with self._meter.timing("filter"):
            filtered = np.clip(self._filter.apply(self.on_all_cells(x)), LEAST_DENSITY, 1)
            fields = [self._projected(filtered, eta, sharpness) for eta in self.thresholds]
            return [
                Field(np.where(self.free, field.density, self._fixed_density), field.slope)
                for field in fields or [Field(filtered, self._slope)]
            ]

    def _projected(self, filtered: np.ndarray, threshold: float, sharpness: float) -> Field:
        """A tanh step that keeps the least density and 1 where they are."""
        low, high = np.tanh(sharpness * (np.array([LEAST_DENSITY, 1]) - threshold))
        step = np.tanh(sharpness * (filtered - threshold))
        scale = (1 - LEAST_DENSITY) / (high - low)
        density = np.clip(LEAST_DENSITY + scale * (step - low), LEAST_DENSITY, 1)
        return Field(density, self._slope * scale * sharpness * (1 - step**2))

    def pull_back(self, field: Field, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the field's density, as one by the design variables."""
        with self._meter.timing("filter"):
            return self._filter.transpose(field.slope * gradient)[self.free]
