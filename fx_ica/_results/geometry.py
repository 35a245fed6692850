"""Cells as arrays: their corner orders, faces, sizes and mirror images."""

from collections.abc import Mapping

import basix
import numpy as np

from fx_ica._problem.layout import Layout
from fx_ica._problem.regions import AXES
from fx_ica._problem.shapes import cell_type, corner_measures

_ROUND_THE_FACE = [0, 1, 3, 2, 4, 5, 7, 6]


def swap_corner_order(cells: np.ndarray, dim: int) -> np.ndarray:
    """From DOLFINx's order to that of VTK and XDMF, which goes round each face, or back."""
    corners = cells.shape[1]
    return cells if corners == dim + 1 else cells[:, _ROUND_THE_FACE[:corners]]


def in_3d(vectors: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def corner_volumes(layout: Layout) -> np.ndarray:
    """Each corner's part (cell, corner) of its cell's area or volume."""
    return corner_measures(layout.points[layout.cells], layout.dim)


def facets(cells: np.ndarray, dim: int) -> np.ndarray:
    """The nodes (cell, facet, corner) of the edges of 2D cells, or of the faces of 3D ones."""
    return cells[:, np.array(basix.topology(cell_type(dim, cells.shape[1]))[dim - 1])]


def set_numbers(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, which rows with the same entries in any order share."""
    rows = np.sort(rows, axis=1)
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
