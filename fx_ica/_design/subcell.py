"""Edges that stay about a cell wide, for designs under a stress limit.

A sharp step at the cells' centres makes a staircase, and lets a design pick single cells. It then
hangs members on their corners, where the cells turn with no strain. Here a cell's density is
instead about the share of it that the part fills, as in Hammond and others (2025).
"""

from dataclasses import dataclass

import numpy as np

from fx_ica._design.base import LEAST_DENSITY, Cells, DesignMap
from fx_ica._design.lattice import corner_means


class NodalMean(DesignMap):
    """Averages at the nodes, and reads that back. So the design has no detail that the
    displacement cannot follow, such as a chain of single tetrahedra.
    """

    def prepare(self, cells: Cells) -> None:
        self._to_nodes, self._to_cells = corner_means(cells)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._to_cells @ (self._to_nodes @ values)

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return (gradient @ self._to_cells) @ self._to_nodes


@dataclass
class SubcellProjection(DesignMap):
    """The step of `Projection`, with each cell's own sharpness b: 1/b² = 1/β² + 1/β₀² + k² s².

    s² is the mean square of the differences between the values in the cell and at its corners.

    Attributes:
        width: k. An edge across square cells then rises from 0.1 to 0.9 in about a cell.
        most_sharpness: β₀. Where the values are flat, a sharper step makes specks come and go.
    """

    threshold: float = 0.5
    sharpness: float = 1.0
    width: float = 0.8
    most_sharpness: float = 16.0

    def prepare(self, cells: Cells) -> None:
        self._to_nodes, self._to_cells = corner_means(cells)

    def forward(self, values: np.ndarray) -> np.ndarray:
        sharpness = self._sharpness(values, self._to_nodes @ values)
        own, low, high = np.tanh(sharpness * self._offsets(values))
        return LEAST_DENSITY + (1 - LEAST_DENSITY) * (own - low) / (high - low)

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        nodal, offsets = self._to_nodes @ values, self._offsets(values)
        sharpness = self._sharpness(values, nodal)
        own, low, high = steps = np.tanh(sharpness * offsets)
        share, slopes = (own - low) / (high - low), 1 - steps**2
        by_own = gradient * (1 - LEAST_DENSITY) / (high - low)
        rates = slopes * offsets
        by_sharpness = by_own * (rates[0] - (1 - share) * rates[1] - share * rates[2])
        by_spread = -by_sharpness * self.width**2 * sharpness**3  # Twice that by s².
        by_nodes = nodal * (by_spread @ self._to_cells) - (by_spread * values) @ self._to_cells
        direct = by_own * sharpness * slopes[0] + by_spread * (values - self._to_cells @ nodal)
        return direct + by_nodes @ self._to_nodes

    def _sharpness(self, values: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        squares = self._to_cells @ nodal**2 - 2 * values * (self._to_cells @ nodal) + values**2
        return (self.sharpness**-2 + self.most_sharpness**-2 + self.width**2 * squares) ** -0.5

    def _offsets(self, values: np.ndarray) -> np.ndarray:
        """From the threshold: of the values, the least density and 1."""
        return np.array(np.broadcast_arrays(values, LEAST_DENSITY, 1.0)) - self.threshold
