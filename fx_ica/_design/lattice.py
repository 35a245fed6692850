"""A regular background lattice, and weights that carry values between it and any mesh."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from fx_ica._mesh.contacts import facet_normals
from fx_ica._mesh.geometry import facets, unshared
from fx_ica._problem.domain import Domain

# A cube of the cell size holds six tetrahedra, so a lattice can be finer than that and still
# have several cells at each node.
_SIMPLEX_SPACING = 0.75
# Of a cell's size: a point this near a cell counts as in it, so that a search among a few cells
# leaves no false holes.
_SLACK = 0.2


@dataclass(frozen=True)
class Lattice:
    origin: np.ndarray
    spacing: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def centred(cls, low: np.ndarray, high: np.ndarray, spacing: np.ndarray) -> "Lattice":
        """The smallest one that covers the box, with the box's planes of symmetry."""
        steps = np.ceil((high - low) / spacing - 1e-6).clip(0)
        return cls((low + high - steps * spacing) / 2, spacing, tuple(int(n) + 1 for n in steps))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=float))

    def points(self) -> np.ndarray:
        return self.origin + self.spacing * np.indices(self.shape).reshape(len(self.shape), -1).T

    def interpolation(self, points: np.ndarray) -> csr_array:
        """Multilinear weights (point, node)."""
        last = np.subtract(self.shape, 1)
        position = ((points - self.origin) / self.spacing).clip(0, last)
        nearest = np.rint(position)
        position = np.where(np.abs(position - nearest) < 1e-6, nearest, position)
        below = position.astype(np.int64)
        beyond = position - below
        columns, weights = [], []
        for corner in itertools.product((0, 1), repeat=len(last)):
            columns.append(np.ravel_multi_index(tuple((below + corner).T), self.shape, "clip"))
            weights.append(np.where(corner, beyond, 1 - beyond).prod(axis=1))
        return _rows(np.transpose(weights), np.transpose(columns), self.size)


def frame_along(direction: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Orthonormal rows, of which the direction is the first. They follow the axes if they can."""
    rows = [direction]
    axes = np.eye(len(direction))[np.argsort(np.abs(direction), kind="stable")]
    for candidate in axes if second is None else [second, *axes]:
        rest = candidate - sum(row * (row @ candidate) for row in rows)
        if np.linalg.norm(rest) > 0.1:
            rows.append(rest / np.linalg.norm(rest))
    return np.array(rows)


def natural_spacing(domain: Domain, frame: np.ndarray) -> np.ndarray:
    """Along each row of the frame. On a grid it is the cells' own, so nothing is blurred."""
    if domain.grid is not None and np.allclose(np.abs(frame).max(axis=1), 1, rtol=0, atol=1e-12):
        return np.abs(frame) @ domain.grid.spacing
    simplex = domain.all_cells.shape[1] == domain.dim + 1
    return np.full(len(frame), domain.cell_size * (_SIMPLEX_SPACING if simplex else 1))


def sampling(domain: Domain, points: np.ndarray) -> csr_array:
    """Weights (point, cell) that interpolate cell values. A point outside the mesh has none."""
    if (grid := domain.grid) is not None:
        inside = ((points >= domain.low) & (points <= domain.high)).all(axis=1)
        centres = Lattice(grid.origin + grid.spacing / 2, grid.spacing, grid.shape)
        return csr_array(
            diags_array(1.0 * inside) @ centres.interpolation(points)[:, grid.position]
        )
    count = min(2**domain.dim + 1, domain.cell_count)
    distances, cells = KDTree(domain.centres).query(points, list(range(1, count + 1)))
    # Franke and Little's weights fade out at the furthest cell, so a tie there does not matter.
    reach = distances[:, -1:] * (1 + 1e-6) + domain.tolerance
    weights = ((reach - distances) / (distances + 0.1 * reach)) ** 2
    weights *= _in_any(domain, points, cells)[:, None] / weights.sum(axis=1, keepdims=True)
    return _rows(weights, cells, domain.cell_count)


def normalised(weights: csr_array) -> csr_array:
    """Each row that is not empty adds up to 1."""
    sums = weights.sum(axis=1)
    return csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ weights)


def _in_any(domain: Domain, points: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    sides = facets(domain.all_cells, domain.dim)
    on_boundary = unshared(np.concatenate(sides)).reshape(len(sides), -1).any(axis=1)
    corners = domain.all_points[sides]
    arms = corners.mean(axis=2) - domain.centres[:, None]
    normals = facet_normals(corners)
    normals *= np.sign((normals * arms).sum(axis=2, keepdims=True))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    limits = (normals * arms).sum(axis=2) + _SLACK * domain.volumes[:, None] ** (1 / domain.dim)
    outside = np.flatnonzero(on_boundary[candidates].any(axis=1))
    for column in candidates.T:
        cells = column[outside]
        heights = np.einsum("pfa,pa->pf", normals[cells], points[outside] - domain.centres[cells])
        outside = outside[(heights > limits[cells]).any(axis=1)]
    return np.bincount(outside, minlength=len(points)) == 0


def _rows(weights: np.ndarray, columns: np.ndarray, width: int) -> csr_array:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    matrix = csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(weights), width))
    matrix.eliminate_zeros()
    return matrix
