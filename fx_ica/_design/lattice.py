"""The axes and spacing of a rule's background grid, and cell values at its points."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from fx_ica._design.base import Cells
from fx_ica._errors import InputError
from fx_ica._mesh.contacts import facet_normals
from fx_ica._mesh.geometry import AXES, coordinate_tolerance, facets, mirror_images, unshared
from fx_ica._mesh.grid import Grid, weight_matrix

# A cube of the cell size holds six tetrahedra, so a grid can be finer than that and still
# have several cells at each node.
_SIMPLEX_SPACING = 0.75
# Of a cell's size: a point this near a cell counts as in it, so that a search among a few cells
# leaves no false holes.
_SLACK = 0.2
# About 3 GB while it is set up.
_MOST_NODES = 10_000_000


def frame_along(direction: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Orthonormal rows, of which the direction is the first. They follow the axes if they can."""
    rows = [direction]
    axes = np.eye(len(direction))[np.argsort(np.abs(direction), kind="stable")]
    for candidate in axes if second is None else [second, *axes]:
        rest = candidate - sum(row * (row @ candidate) for row in rows)
        if np.linalg.norm(rest) > 0.1:
            rows.append(rest / np.linalg.norm(rest))
    return np.array(rows)


def natural_spacing(cells: Cells, frame: np.ndarray) -> np.ndarray:
    """Along each row of the frame. On voxels it is the cells' own, so nothing is blurred."""
    simplex = cells.corners.shape[1] == cells.dim + 1
    if not simplex and np.allclose(np.abs(frame).max(axis=1), 1, rtol=0, atol=1e-12):
        edges = np.ptp(cells.points[cells.corners[0]], axis=0)
        if np.allclose(cells.volumes, edges.prod(), rtol=1e-8, atol=0):
            return np.abs(frame) @ edges
    return np.full(len(frame), cells.size * (_SIMPLEX_SPACING if simplex else 1))


def spanning_grid(
    key: str, cells: Cells, frame: np.ndarray, spacing: np.ndarray, planes: Mapping[str, float]
) -> tuple[Grid, np.ndarray]:
    """A grid in the frame, over the mesh and its images in the planes. Also its points in space,
    each as its image in the mesh. The outer ones are half a step within the mesh's extremes.
    """
    places = np.concatenate(mirror_images(cells.points, planes)) @ frame.T
    low, high = places.min(axis=0), places.max(axis=0)
    margin = np.minimum(spacing, high - low) / 2
    grid = Grid.centred(low + margin, high - margin, spacing)
    if grid.size > _MOST_NODES:
        raise InputError(
            f"design, {key}: it needs a background grid of {grid.size:,} points round the part, "
            f"and the limit is {_MOST_NODES:,}. Use larger cells"
            + ", or an angle nearer to 45"
            * (key == "overhang")
        )
    points = grid.points() @ frame
    for name, position in planes.items():
        axis = AXES.index(name)
        side = np.sign(cells.centres[0, axis] - position)
        points[:, axis] = position + side * np.abs(points[:, axis] - position)
    return grid, points


def reading(key: str, grid: Grid, inside: np.ndarray, places: np.ndarray) -> csr_array:
    """Weights (cell, node) on the nodes that are in the mesh."""
    weights = csr_array(grid.interpolation(places) @ diags_array(1.0 * inside))
    if not inside.any():
        raise InputError(f"design, {key}: the part is thinner than its cells. Use smaller cells")
    if len(lost := np.flatnonzero(weights.sum(axis=1) == 0)):
        nearest = KDTree(grid.points()[inside]).query(places[lost])[1]
        columns = np.flatnonzero(inside)[nearest]
        weights = weights + csr_array((np.ones(len(lost)), (lost, columns)), weights.shape)
    return normalised(weights)


def sampling(cells: Cells, points: np.ndarray) -> csr_array:
    """Weights (point, cell) that interpolate cell values. A point outside the mesh has none."""
    if cells.grid is not None:
        inside = (points >= cells.points.min(axis=0)) & (points <= cells.points.max(axis=0))
        weights = cells.grid.interpolation(points)[:, cells.grid.nearest(cells.centres)]
        return csr_array(diags_array(1.0 * inside.all(axis=1)) @ weights)
    count = min(2**cells.dim + 1, len(cells.centres))
    distances, near = KDTree(cells.centres).query(points, list(range(1, count + 1)))
    # Franke and Little's weights fade out at the furthest cell, so a tie there does not matter.
    reach = distances[:, -1:] * (1 + 1e-6) + coordinate_tolerance(cells.points, cells.size)
    weights = ((reach - distances) / (distances + 0.1 * reach)) ** 2
    weights *= _in_any(cells, points, near)[:, None] / weights.sum(axis=1, keepdims=True)
    return weight_matrix(near, weights, len(cells.centres))


def normalised(weights: csr_array) -> csr_array:
    """Each row that is not empty adds up to 1."""
    sums = weights.sum(axis=1)
    return csr_array(diags_array(1 / np.where(sums > 0, sums, 1)) @ weights)


def corner_means(cells: Cells) -> tuple[csr_array, csr_array]:
    """Weights for the mean of the cells at each node, by volume; and of each cell's corners."""
    corners, nodes = cells.corners, len(cells.points)
    amounts = np.broadcast_to(cells.volumes[:, None], corners.shape)
    to_nodes = normalised(csr_array(weight_matrix(corners, amounts, nodes).T))
    return to_nodes, weight_matrix(corners, np.full(corners.shape, 1 / corners.shape[1]), nodes)


def _in_any(cells: Cells, points: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Whether each point lies in one of its row of candidate cells."""
    sides = facets(cells.corners, cells.dim)
    on_boundary = unshared(np.concatenate(sides)).reshape(len(sides), -1).any(axis=1)
    corners = cells.points[sides]
    arms = corners.mean(axis=2) - cells.centres[:, None]
    normals = facet_normals(corners)
    normals *= np.sign((normals * arms).sum(axis=2, keepdims=True))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    limits = (normals * arms).sum(axis=2) + _SLACK * cells.volumes[:, None] ** (1 / cells.dim)
    outside = np.flatnonzero(on_boundary[candidates].any(axis=1))
    for column in candidates.T:
        near = column[outside]
        heights = np.einsum("pfa,pa->pf", normals[near], points[outside] - cells.centres[near])
        outside = outside[(heights > limits[near]).any(axis=1)]
    return np.bincount(outside, minlength=len(points)) == 0
