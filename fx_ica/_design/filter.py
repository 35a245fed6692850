"""The density filter: ρᵢ = Σⱼ wᵢⱼ vⱼ xⱼ / Σⱼ wᵢⱼ vⱼ, with weights out to the radius."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree

from fx_ica._design.base import DesignMap
from fx_ica._mesh.geometry import mirror_images
from fx_ica._mesh.grid import Grid
from fx_ica._problem.domain import Domain

# Neighbours at exactly the radius count, whatever the round-off in their distance.
_REACH = 1 + 1e-9
_ROWS_AT_ONCE = 2000
# A matrix of fewer weights is built in a second or two, and is exact.
_MANY_WEIGHTS = 1e7
# Background cells across the radius. They change a filtered density by about 0.01 at the most.
_RESOLUTION = 6
# A cell and a background node each cost as much time as this many weights.
_WEIGHTS_A_POINT = 30
# Places in the box round a mesh of voxels, for each of them.
_EMPTIEST = 4


@dataclass(frozen=True)
class Kernel:
    """The weight at a share of the radius; and by dimension, the variance along an axis over r²."""

    shape: Callable[[np.ndarray], np.ndarray]
    variances: Mapping[int, float]

    def weights(self, distances: np.ndarray, radius: float) -> np.ndarray:
        return np.where(distances <= _REACH * radius, self.shape(distances / radius), 0)


KERNELS = {
    "gaussian": Kernel(lambda share: np.exp(-4.5 * share**2), {2: 1 / 9, 3: 1 / 9}),
    "cone": Kernel(lambda share: np.maximum(1 - share, 0), {2: 3 / 20, 3: 2 / 15}),
}


def filter_memory(domain: Domain, radius: float) -> float:
    """Bytes at the peak of building the filter."""
    if _is_on_lattice(domain):
        return 0.0
    if _prefers_background(domain, radius):
        points = _background(domain, radius).size + 2**domain.dim * domain.cell_count
        return float(40 * points * domain.comm.size)
    return 24 * _weight_count(domain, radius)


def _is_on_lattice(domain: Domain) -> bool:
    """Whether the cells are voxels that fill enough of their box for a convolution to pay."""
    return domain.lattice is not None and domain.lattice.size < _EMPTIEST * domain.cell_count


def _weight_count(domain: Domain, radius: float) -> float:
    sample = domain.centres[:: domain.cell_count // 100 + 1]
    tree = KDTree(domain.centres, balanced_tree=False)
    return float(tree.query_ball_point(sample, radius, return_length=True).mean() * tree.n)


def _background(domain: Domain, radius: float) -> Grid:
    spacing = np.full(domain.dim, radius / _RESOLUTION)
    return Grid(
        domain.low, spacing, tuple(int(n) + 2 for n in (domain.high - domain.low) / spacing)
    )


def _prefers_background(domain: Domain, radius: float) -> bool:
    points = (
        math.prod(n + _RESOLUTION for n in _background(domain, radius).shape) + domain.cell_count
    )
    return _weight_count(domain, radius) > max(_MANY_WEIGHTS, _WEIGHTS_A_POINT * points)


class DensityFilter(DesignMap):
    """Acts on whole cell arrays, so a radius may reach over any number of ranks.

    The sums include the cells' images in the `mirrors`, which are planes by axis.
    """

    def __init__(
        self,
        domain: Domain,
        radius: float,
        mirrors: Mapping[str, float] | None = None,
        kernel: str = "gaussian",
    ) -> None:
        shape = KERNELS[kernel]
        sources = np.concatenate(mirror_images(domain.centres, mirrors or {}))
        near = ((sources > domain.low - radius) & (sources < domain.high + radius)).all(axis=1)
        sources, cells = sources[near], np.flatnonzero(near) % domain.cell_count
        self._smooth: _Convolution | _Neighbours
        if domain.lattice and _is_on_lattice(domain):
            self._smooth = _Convolution(domain.lattice, sources, cells, radius, shape)
        elif _prefers_background(domain, radius):
            # Each of the two transfers adds a variance of spacing² / 6 to the kernel's own.
            narrower = radius * math.sqrt(1 - 1 / 3 / shape.variances[domain.dim] / _RESOLUTION**2)
            self._smooth = _Convolution(
                _background(domain, radius), sources, cells, narrower, shape
            )
        else:
            self._smooth = _Neighbours(domain, sources, cells, radius, shape)
        self._volumes = domain.volumes
        self._totals = self._smooth(domain.volumes)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._smooth(self._volumes * values) / self._totals

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._volumes * self._smooth(gradient / self._totals, transposed=True)


class _Convolution:
    """Σⱼ wᵢⱼ xⱼ by FFT, whose cost does not grow with the radius.

    Values are spread to the grid and interpolated back, which is exact if the centres are on it.
    """

    def __init__(
        self, grid: Grid, sources: np.ndarray, cells: np.ndarray, radius: float, kernel: Kernel
    ) -> None:
        """`sources` are the centres and then their images, and `cells` the cell of each."""
        grid = grid.grown_to(sources)
        reach = np.minimum(_REACH * radius // grid.spacing, np.subtract(grid.shape, 1)).astype(int)
        self._shape = tuple(fft.next_fast_len(int(n), real=True) for n in grid.shape + reach)
        offsets = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in self._shape))
        squares = sum((offset * h) ** 2 for offset, h in zip(offsets, grid.spacing, strict=True))
        self._spectrum = fft.rfftn(kernel.weights(np.sqrt(squares), radius)).real
        weights = Grid(grid.origin, grid.spacing, self._shape).interpolation(sources)
        centres = weights[: cells.max() + 1]
        images = csr_array((np.ones(len(cells)), (cells, np.arange(len(cells))))) @ weights
        self._transfers = {False: (images.T, centres), True: (centres.T, images)}

    def __call__(self, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        to_grid, to_cells = self._transfers[transposed]
        spectrum = fft.rfftn((to_grid @ values).reshape(self._shape)) * self._spectrum
        return to_cells @ fft.irfftn(spectrum, self._shape).ravel()


class _Neighbours:
    """Σⱼ wᵢⱼ xⱼ by a sparse matrix, on any mesh. Each rank holds the rows of its own cells."""

    def __init__(
        self, domain: Domain, sources: np.ndarray, cells: np.ndarray, radius: float, kernel: Kernel
    ) -> None:
        self._domain = domain
        tree = KDTree(sources)
        own = domain.centres[domain.cell_numbers[: domain.owned_cells]]
        blocks = [csr_array((0, domain.cell_count))]
        for first in range(0, len(own), _ROWS_AT_ONCE):
            rows = KDTree(own[first : first + _ROWS_AT_ONCE])
            pairs = rows.sparse_distance_matrix(tree, _REACH * radius, output_type="ndarray")
            indices = (pairs["i"].astype(np.int32), cells[pairs["j"]].astype(np.int32))
            blocks.append(
                csr_array(
                    (kernel.weights(pairs["v"], radius), indices), (rows.n, domain.cell_count)
                )
            )
        self._weights = vstack(blocks, format="csr")

    def __call__(self, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The matrix is symmetric."""
        return self._domain.whole_cells(self._weights @ values)
