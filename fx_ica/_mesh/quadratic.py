"""The nodes that second-order cells have between their corners."""

import functools
import itertools

import basix
import numpy as np
from scipy.spatial import KDTree

from fx_ica._mesh.cells import cell_type, corners_of, lagrange, order_of, shape_functions
from fx_ica._mesh.geometry import set_numbers

# By the dimension: what is left of a simplex without its corners, as edges' middles.
_CORES = {
    2: [[(0, 1), (1, 2), (0, 2)]],
    3: [
        [(0, 1), (2, 3), *pair]
        for pair in itertools.pairwise([(0, 2), (0, 3), (1, 3), (1, 2), (0, 2)])
    ],
}


def corner_weights(kind: basix.CellType) -> np.ndarray:
    """(node, corner): each node of a straight cell as a mean of its corners."""
    return shape_functions(kind, np.asarray(lagrange(kind, 2).points))[0].round(12)


def with_middles(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and cell nodes of straight second-order cells. The new points come last."""
    dim = points.shape[1]
    parts, columns = [points], [cells]
    for entities in basix.topology(cell_type(dim, cells.shape[1]))[1:]:
        if len(entities[0]) == 2 or cells.shape[1] > dim + 1:
            rows = cells[:, entities].reshape(-1, len(entities[0]))
            numbers = set_numbers(rows)
            columns.append(sum(map(len, parts)) + numbers.reshape(len(cells), -1))
            parts.append(points[rows[np.unique(numbers, return_index=True)[1]]].mean(axis=1))
    return np.concatenate(parts), np.hstack(columns)


def is_curved(points: np.ndarray, cell_nodes: np.ndarray) -> bool:
    dim = points.shape[1]
    if order_of(dim, cell_nodes.shape[1]) == 1:
        return False
    corners = points[corners_of(cell_nodes, dim)]
    straight = corner_weights(cell_type(dim, cell_nodes.shape[1])) @ corners
    gaps = np.abs(points[cell_nodes] - straight).max(axis=(1, 2))
    return bool((gaps > 1e-6 * np.ptp(corners, axis=1).max(axis=1)).any())


@functools.cache
def entity_nodes(kind: basix.CellType, order: int, dim: int) -> np.ndarray:
    """(entity, node): a cell's nodes on each of its entities, in that entity's own order."""
    entities = np.array(basix.topology(kind)[dim])
    if dim == 0 or order == 1:
        return entities
    corners = np.asarray(basix.geometry(kind))[entities]
    return _nodes_at(kind, corner_weights(cell_type(dim, entities.shape[1])) @ corners)


def subcells(cell_nodes: np.ndarray, dim: int) -> np.ndarray:
    """First-order cells on all the nodes. Those of one cell follow one another."""
    kind = cell_type(dim, cell_nodes.shape[1])
    if order_of(dim, cell_nodes.shape[1]) == 1:
        return cell_nodes
    corners = np.asarray(basix.geometry(kind))
    pieces = [(corners + corner) / 2 for corner in corners]
    if len(corners) == dim + 1:
        for piece in corners[np.array(_CORES[dim])].mean(axis=2):
            turned = np.linalg.det(piece[1:] - piece[0]) < 0
            pieces.append(piece[[1, 0, *range(2, dim + 1)]] if turned else piece)
    return cell_nodes[:, _nodes_at(kind, np.array(pieces))].reshape(-1, len(corners))


def _nodes_at(kind: basix.CellType, places: np.ndarray) -> np.ndarray:
    return np.asarray(KDTree(lagrange(kind, 2).points).query(places)[1])
