"""Cells as arrays: their corner orders, faces, sizes and mirror images."""

from collections.abc import Mapping

import basix
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fx_ica._mesh.cells import cell_type

AXES = ("x", "y", "z")

_ROUND_THE_FACE = [0, 1, 3, 2, 4, 5, 7, 6]


def swap_corner_order(cells: np.ndarray, dim: int) -> np.ndarray:
    """Reorder corners from DOLFINx's order to VTK's, which goes round each face, or back."""
    corners = cells.shape[1]
    return cells if corners == dim + 1 else cells[:, _ROUND_THE_FACE[:corners]]


def in_3d(vectors: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def resultant(arms: np.ndarray, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ f, and Σ r × f, which in 2D is one number: anticlockwise."""
    moment = np.cross(in_3d(arms), in_3d(forces)).sum(axis=0)
    return forces.sum(axis=0), moment if arms.shape[1] == 3 else moment[2]


def facets(cells: np.ndarray, dim: int) -> np.ndarray:
    """The nodes (cell, facet, corner) of the edges of 2D cells, or of the faces of 3D ones."""
    return cells[:, np.array(basix.topology(cell_type(dim, cells.shape[1]))[dim - 1])]


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, which rows with the same entries in any order share."""
    rows = np.sort(rows, axis=1)
    if rows.shape[1] == 4:
        # Two keys sort in the same order as the four, in half the time.
        rows = rows[:, 1::2].astype(np.int64) << 32 | rows[:, ::2]
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return numbers


def unshared(rows: np.ndarray) -> np.ndarray:
    """A mask of the rows whose entries no other row has: of all facets, those on the boundary."""
    numbers = set_numbers(rows)
    return np.bincount(numbers)[numbers] == 1


def boundary(cells: np.ndarray, dim: int) -> np.ndarray:
    """The boundary's edges or faces, with the corners going round each face."""
    rows = np.concatenate(facets(cells, dim))
    return swap_corner_order(rows[unshared(rows)], dim - 1)


def mirror_images(points: np.ndarray, symmetry: Mapping[str, float]) -> list[np.ndarray]:
    """The points themselves, then their images in every combination of the planes."""
    images = [points]
    for name, position in symmetry.items():
        across = np.arange(points.shape[1]) == AXES.index(name)
        images += [np.where(across, 2 * position - image, image) for image in images]
    return images


def components(rows: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` items, shared by those that a chain of rows links."""
    links = (np.repeat(rows[:, 0], rows.shape[1]), rows.ravel())
    graph = coo_array((np.ones(rows.size), links), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def patches(cells: np.ndarray, marked: np.ndarray) -> list[np.ndarray]:
    """The marked nodes, in groups that touch through cells: one for each region that was given."""
    near = cells[marked[cells].any(axis=1)]
    first = near[np.arange(len(near)), marked[near].argmax(axis=1)]
    labels = components(np.where(marked[near], near, first[:, None]), len(marked))
    nodes = np.flatnonzero(marked)
    return [nodes[labels[nodes] == label] for label in np.unique(labels[nodes])]


def volume_keeping_level(density: np.ndarray, volumes: np.ndarray) -> float:
    """The density above which whole cells come closest to the volume of the grey design."""
    levels, groups = np.unique(-density.round(9), return_inverse=True)
    last = np.abs(np.cumsum(np.bincount(groups, volumes)) - density @ volumes).argmin()
    return float(-(levels[last] + np.append(levels, 0)[last + 1]) / 2)


def coordinate_tolerance(points: np.ndarray, cell_size: float) -> float:
    """The distance within which two points are the same.

    It covers coordinates in single precision or with seven digits, also far from the origin.
    """
    return max(
        2e-7 * np.ptp(points, axis=0).max(), min(5e-7 * np.abs(points).max(), cell_size / 1000)
    )
