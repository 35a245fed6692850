"""The smooth, closed boundary of a design, mirrored in its symmetry planes."""

import basix
import numpy as np
from scipy.optimize import brentq

from fx_ica._mesh import geometry
from fx_ica._mesh.cells import cell_type, corner_measures, jacobians
from fx_ica._mesh.geometry import AXES
from fx_ica._problem.layout import Layout
from fx_ica._shapes.marching import inner_part, level_set
from fx_ica._shapes.shape import Shape

# Cuts stay this share of an edge from its ends, so that vertices differ in single precision.
_MARGIN = 0.01
_LEVEL_TOLERANCE = 1e-6
_MIRRORED_CORNERS = {True: [0, 2, 1, 3], False: [1, 0, 3, 2, 5, 4, 7, 6]}


class Contours:
    """Level sets of the density at the nodes. Solid regions stay whole, void ones clear."""

    def __init__(self, layout: Layout, density: np.ndarray) -> None:
        dim, present = layout.dim, ~layout.conditions.void
        points, cells = _mirrored(layout.points, layout.cells[present], layout.conditions.symmetry)
        cells = _turned_positive(points, cells)
        density = np.resize(density[present], len(cells))
        weights = corner_measures(points[cells], dim)
        self.grey_measure = float(density @ weights.sum(axis=1))
        self._values = _on_nodes(density, cells, weights, len(points))
        self._cells, self._dim = cells, dim
        self._solid = cells[np.resize(layout.conditions.solid[present], len(cells))]

        facets = geometry.facets(cells, dim)
        rows = np.concatenate(facets)
        outer = geometry.unshared(rows)
        self._pinched = _pinched(geometry.swap_corner_order(rows[outer], dim - 1))
        # A node at the centre of each quadrilateral and hexahedron splits neighbours alike.
        self._centres: list[np.ndarray] = []
        self._nodes = cells
        if cells.shape[1] > dim + 1:
            self._centres = [cells]
            self._nodes = np.column_stack([cells, len(points) + np.arange(len(cells))])
        if cells.shape[1] == 8:
            numbers = geometry.set_numbers(rows)
            self._centres.append(rows[np.unique(numbers, return_index=True)[1]])
            middles = len(points) + len(cells) + numbers.reshape(-1, 6)
            self._nodes = np.column_stack([self._nodes, middles])
        self._points = self._with_centres(points)
        self._simplices, skins = _reference_split(dim, cells.shape[1])
        cell, facet = np.divmod(np.flatnonzero(outer), facets.shape[1])
        self._skin = self._nodes[cell[:, None, None], skins[facet]].reshape(-1, dim)

    def volume_keeping_level(self) -> float:
        def excess(level: float) -> float:
            return self.shape(level, filled=False).measures().sum() - self.grey_measure

        values = self._values[self._cells]
        low, high = values.min() - _LEVEL_TOLERANCE, values.max() + _LEVEL_TOLERANCE
        if excess(low) <= 0:
            return float(low)
        if excess(high) >= 0:
            return float(high)
        # Where the volume jumps, as on a plateau, take the side that has the material.
        return brentq(excess, low, high, xtol=_LEVEL_TOLERANCE) - 2 * _LEVEL_TOLERANCE

    def shape(self, level: float, *, filled: bool = True) -> Shape:
        height = self._values - level
        height[self._solid] = np.maximum(height[self._solid], _LEVEL_TOLERANCE)
        height[self._pinched] = np.minimum(height[self._pinched], -_LEVEL_TOLERANCE)
        height = self._with_centres(height)
        inside = height > 0
        corners = inside[self._cells]
        full = corners.all(axis=1)
        cut = self._nodes[corners.any(axis=1) & ~full][:, self._simplices]
        cut = cut.reshape(-1, self._dim + 1)
        facets = np.concatenate([level_set(cut, inside), inner_part(self._skin, inside)])
        filling = np.zeros((0, 3, 2), dtype=facets.dtype)
        if filled and self._dim == 2:
            halves = [[0, 1, 2], [2, 1, 3]][: self._cells.shape[1] - 2]
            whole = self._cells[full][:, halves].reshape(-1, 3)
            filling = inner_part(np.concatenate([cut, whole]), inside)

        pairs = np.concatenate([facets.reshape(-1, 2), filling.reshape(-1, 2)])
        keys, numbers = np.unique(pairs[:, 0] * len(height) + pairs[:, 1], return_inverse=True)
        inner, outer = np.divmod(keys, len(height))
        drop = np.where(inner == outer, 1, height[inner] - height[outer])
        along = np.clip(height[inner] / drop, _MARGIN, 1 - _MARGIN)[:, None]
        return Shape(
            self._points[inner] + along * (self._points[outer] - self._points[inner]),
            numbers[: facets.size // 2].reshape(-1, self._dim),
            numbers[facets.size // 2 :].reshape(-1, 3),
            level,
        )

    def _with_centres(self, nodal: np.ndarray) -> np.ndarray:
        return np.concatenate([nodal, *(nodal[rows].mean(axis=1) for rows in self._centres)])


def _on_nodes(
    density: np.ndarray, cells: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """An average alone blurs thin members away, so the average of what it misses is added."""
    around = np.bincount(cells.ravel(), weights.ravel(), count)
    values = np.zeros(count)
    for _ in range(2):
        missed = density - values[cells].mean(axis=1)
        sums = np.bincount(cells.ravel(), (weights * missed[:, None]).ravel(), count)
        values += sums / np.where(around > 0, around, 1)
    return values


def _mirrored(
    points: np.ndarray, cells: np.ndarray, symmetry: dict[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The whole mesh. Its halves share the nodes on the plane, so no wall stands between them."""
    cells = cells.astype(np.int64)
    for name, position in symmetry.items():
        gaps = np.abs(points[:, AXES.index(name)] - position)
        on_plane = gaps <= geometry.coordinate_tolerance(
            points, np.ptp(points[cells[0]], axis=0).max()
        )
        twins = np.arange(len(points)) + np.where(on_plane, 0, len(points))
        points = np.concatenate(geometry.mirror_images(points, {name: position}))
        cells = np.concatenate([cells, twins[cells]])
    return points, cells


def _turned_positive(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    dim, corners = points.shape[1], cells.shape[1]
    centre = np.asarray(basix.geometry(cell_type(dim, corners))).mean(axis=0, keepdims=True)
    negative = np.linalg.det(jacobians(points[cells], dim, centre)) < 0
    return np.where(negative, cells[:, _MIRRORED_CORNERS[corners == dim + 1][:corners]], cells)


def _pinched(boundary: np.ndarray) -> np.ndarray:
    """Nodes where the mesh touches itself at only a corner in 2D, or only an edge in 3D."""
    if boundary.shape[1] == 2:
        rims = boundary.reshape(-1, 1)
    else:
        rims = np.column_stack([boundary.ravel(), np.roll(boundary, 1, axis=1).ravel()])
    numbers = geometry.set_numbers(rims)
    return rims[np.bincount(numbers)[numbers] > 2].ravel()


def _reference_split(dim: int, corners: int) -> tuple[np.ndarray, np.ndarray]:
    """A cell's positive simplices, and the outward simplices of each of its facets.

    The corners are followed by the cell's centre and then by the centres of its faces.
    """
    points = np.asarray(basix.geometry(cell_type(dim, corners)))
    facets = geometry.facets(np.arange(corners)[None], dim)[0]
    centre = points.mean(axis=0)
    skins = facets[:, None, :].copy()
    if corners == 8:
        rings = geometry.swap_corner_order(facets, 2)
        middles = np.broadcast_to(9 + np.arange(6)[:, None], rings.shape)
        skins = np.stack([middles, rings, np.roll(rings, 1, axis=1)], axis=2)
    points = np.vstack([points, centre, points[facets].mean(axis=1)])
    inward = np.linalg.det(points[skins] - centre) < 0
    skins[inward] = skins[inward][:, ::-1]
    if corners == dim + 1:
        return np.arange(corners)[None], skins
    return np.insert(skins.reshape(-1, dim), 0, corners, axis=1), skins
