"""The density filter: ρᵢ = Σⱼ wᵢⱼ vⱼ xⱼ / Σⱼ wᵢⱼ vⱼ, with Gaussian weights out to the radius."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from fx_ica._design.base import Cells, DesignMap
from fx_ica._problem.domain import Domain, Grid

# Neighbours at exactly the radius count, whatever the round-off in their distance.
_REACH = 1 + 1e-9
_ROWS_AT_ONCE = 2000
# A matrix of fewer weights is built in a second or two, and is exact.
_MANY_WEIGHTS = 1e7
# Background cells across the radius. They change a filtered density by about 0.01 at the most.
_RESOLUTION = 6
# A cell and a background node each cost as much time as this many weights.
_WEIGHTS_A_POINT = 30


def kernel(distances: np.ndarray, radius: float) -> np.ndarray:
    return np.where(distances <= _REACH * radius, np.exp(-4.5 * (distances / radius) ** 2), 0)


def filter_memory(domain: Domain, radius: float) -> float:
    """Bytes at the peak of building the filter."""
    if domain.grid:
        return 0.0
    if _prefers_background(domain, radius):
        points = _background_shape(domain, radius).prod() + 2**domain.dim * domain.cell_count
        return float(40 * points * domain.comm.size)
    return 24 * _weight_count(domain, radius)


def _weight_count(domain: Domain, radius: float) -> float:
    sample = domain.centres[:: domain.cell_count // 100 + 1]
    tree = KDTree(domain.centres, balanced_tree=False)
    return float(tree.query_ball_point(sample, radius, return_length=True).mean() * tree.n)


def _background_shape(domain: Domain, radius: float) -> np.ndarray:
    return np.floor((domain.high - domain.low) * _RESOLUTION / radius) + 2


def _prefers_background(domain: Domain, radius: float) -> bool:
    points = (_background_shape(domain, radius) + _RESOLUTION).prod() + domain.cell_count
    return _weight_count(domain, radius) > max(_MANY_WEIGHTS, _WEIGHTS_A_POINT * points)


@dataclass
class DensityFilter(DesignMap):
    """Acts on whole cell arrays, so a radius may reach over any number of ranks."""

    radius: float

    def prepare(self, cells: Cells) -> None:
        domain, radius = cells._setup.domain, self.radius
        self._smooth: Callable[[np.ndarray], np.ndarray]
        if domain.grid:
            self._smooth = _Convolution(domain.grid, radius)
        elif _prefers_background(domain, radius):
            self._smooth = _Background(domain, radius)
        else:
            self._smooth = _Neighbours(domain, radius)
        self._volumes = cells.volumes
        self._totals = self._smooth(cells.volumes)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._smooth(self._volumes * values) / self._totals

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._volumes * self._smooth(gradient / self._totals)


class _Convolution:
    """The weights' product on a grid, by FFT: its cost does not grow with the radius."""

    def __init__(self, grid: Grid, radius: float) -> None:
        reach = np.minimum(_REACH * radius // grid.spacing, np.subtract(grid.shape, 1)).astype(int)
        self._shape = tuple(fft.next_fast_len(int(n), real=True) for n in grid.shape + reach)
        offsets = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in self._shape))
        squares = sum((offset * h) ** 2 for offset, h in zip(offsets, grid.spacing, strict=True))
        self._spectrum = fft.rfftn(kernel(np.sqrt(squares), radius)).real
        self._position = np.ravel_multi_index(
            np.unravel_index(grid.position, grid.shape), self._shape
        )
        self._padded = np.zeros(self._shape)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._padded.ravel()[self._position] = values
        smoothed = fft.irfftn(fft.rfftn(self._padded) * self._spectrum, self._shape)
        return smoothed.ravel()[self._position]


class _Background:
    """The same on any mesh, nearly: spread to a fine grid, convolve, and interpolate back."""

    def __init__(self, domain: Domain, radius: float) -> None:
        step, shape = radius / _RESOLUTION, _background_shape(domain, radius).astype(int)
        low, above = np.divmod((domain.centres - domain.low) / step, 1)
        corners = np.array(list(itertools.product((0, 1), repeat=domain.dim)))
        nodes = [np.ravel_multi_index((low.astype(int) + each).T, shape) for each in corners]
        shares = [np.where(each, above, 1 - above).prod(axis=1) for each in corners]
        offsets = len(corners) * np.arange(domain.cell_count + 1)
        self._to_cells = csr_array(
            (np.ravel(shares, order="F"), np.ravel(nodes, order="F"), offsets),
            (domain.cell_count, shape.prod()),
        )
        grid = Grid(domain.low, np.full(domain.dim, step), tuple(shape), np.arange(shape.prod()))
        # Each of the two transfers adds a variance of step² / 6 to the kernel's radius² / 9.
        self._convolve = _Convolution(grid, np.sqrt(radius**2 - 3 * step**2))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._to_cells @ self._convolve(values @ self._to_cells)


class _Neighbours:
    """The weights' product on any mesh. Each rank holds the rows of its own cells."""

    def __init__(self, domain: Domain, radius: float) -> None:
        self._domain = domain
        tree = KDTree(domain.centres)
        own = domain.centres[domain.cell_numbers[: domain.owned_cells]]
        blocks = [csr_array((0, domain.cell_count))]
        for first in range(0, len(own), _ROWS_AT_ONCE):
            rows = KDTree(own[first : first + _ROWS_AT_ONCE])
            pairs = rows.sparse_distance_matrix(tree, _REACH * radius, output_type="ndarray")
            indices = (pairs["i"].astype(np.int32), pairs["j"].astype(np.int32))
            blocks.append(csr_array((kernel(pairs["v"], radius), indices), (rows.n, tree.n)))
        self._weights = vstack(blocks, format="csr")

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._domain.whole_cells(self._weights @ values)
