"""The elements of mesh files, under meshio's names and in its order of nodes, which is VTK's."""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np

from fx_ica._mesh.cells import cell_type
from fx_ica._mesh.geometry import set_numbers, swap_corner_order

CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
CORNERS |= {"pyramid": 5, "wedge": 6, "hexahedron": 8}
# By the dimension and the number of corners: the corners of each facet, in Abaqus's order.
FACETS = {
    (2, 3): "01 12 20",
    (2, 4): "01 12 23 30",
    (3, 4): "012 031 132 230",
    (3, 5): "0123 041 142 243 340",
    (3, 6): "012 354 0143 1254 2035",
    (3, 8): "0123 4765 0451 1562 2673 3740",
}
# The corners that each further node of a second-order cell lies between.
_MIDDLES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
SECOND_ORDER = ("triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")


@dataclass(frozen=True)
class Block:
    """Elements of one type, such as "tetra10"."""

    type: str
    dim: int
    data: np.ndarray

    @property
    def shape(self) -> str:
        return self.type.rstrip("0123456789")

    @property
    def corners(self) -> np.ndarray:
        return self.data[:, : CORNERS.get(self.shape)]


def listed(corners: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in corners.split()]


def in_basix_order(block: Block) -> np.ndarray:
    corners = swap_corner_order(block.corners, block.dim)
    if block.type == block.shape:
        return corners
    given = [set(each) for each in listed(_MIDDLES[block.shape])]
    own = swap_corner_order(np.arange(corners.shape[1])[None], block.dim)[0]
    topology = basix.topology(cell_type(block.dim, corners.shape[1]))
    wanted = [set(own[entity].tolist()) for entities in topology[1:] for entity in entities]
    columns = [corners.shape[1] + given.index(each) for each in wanted if each in given]
    return np.column_stack([corners, block.data[:, columns]])


def completed(points: np.ndarray, block: Block) -> tuple[np.ndarray, Block]:
    """With the nodes that 8-node quadrilaterals and 20-node hexahedra lack, after the others."""
    if block.type not in ("quad8", "hexahedron20"):
        return points, block
    middles, corners, data = listed(_MIDDLES[block.shape]), block.corners, block.data
    for size in (4, 8)[: block.dim - 1]:
        entities = [each for each in middles if len(each) == size]
        edges = [
            [corners.shape[1] + n for n, ends in enumerate(middles) if _is_edge_of(ends, each)]
            for each in entities
        ]
        rows = corners[:, entities].reshape(-1, size)
        _, first, numbers = np.unique(set_numbers(rows), return_index=True, return_inverse=True)
        halfway = data[:, edges].reshape(len(rows), -1)[first]
        # The element's own shape functions at its centre, which keep a curved face as it is.
        centres = points[halfway].sum(axis=1) * 2 / size - points[rows[first]].sum(axis=1) / 4
        data = np.column_stack([data, len(points) + numbers.reshape(len(data), -1)])
        points = np.concatenate([points, centres])
    return points, Block(f"{block.shape}{data.shape[1]}", block.dim, data)


def _is_edge_of(ends: Sequence[int], entity: Sequence[int]) -> bool:
    return len(ends) == 2 and set(ends) <= set(entity)


def simplices(corners: np.ndarray, dim: int) -> np.ndarray:
    """Cells or faces, cut up. Each is a fan from its lowest node, so neighbours agree."""
    if corners.shape[1] == dim + 1:
        return corners
    apex, pieces, owners = corners.min(axis=1), [], []
    for facet in listed(FACETS[dim, corners.shape[1]]):
        away = np.flatnonzero((corners[:, facet] != apex[:, None]).all(axis=1))
        owners.append(np.repeat(away, len(facet) - dim + 1))
        bases = simplices(corners[away][:, facet], dim - 1)
        pieces.append(np.column_stack([apex[owners[-1]], bases]))
    return np.concatenate(pieces)[np.argsort(np.concatenate(owners), kind="stable")]


def quadratic_simplices(
    points: np.ndarray, blocks: Sequence[Block]
) -> tuple[np.ndarray, np.ndarray]:
    """Mixed cells as second-order simplices, with the curved edges that the cells have."""
    dim = blocks[0].dim
    corners = np.concatenate([simplices(block.corners, dim) for block in blocks])
    ends = np.sort(corners[:, listed(_MIDDLES["triangle" if dim == 2 else "tetra"])], axis=2)
    keys, numbers = np.unique(ends[..., 0] * len(points) + ends[..., 1], return_inverse=True)
    middles = np.full(len(keys), -1)
    for block in blocks:
        between = listed(_MIDDLES.get(block.shape, ""))
        for nodes, entity in zip(block.data.T[block.corners.shape[1] :], between, strict=False):
            # A quadrilateral's centre is the middle of whichever diagonal cuts it.
            for pair in [entity] if len(entity) == 2 else [entity[::2], entity[1::2]]:
                low, high = np.sort(block.data[:, pair], axis=1).T
                at = np.searchsorted(keys, low * len(points) + high).clip(max=len(keys) - 1)
                found = keys[at] == low * len(points) + high
                middles[at[found]] = nodes[found]
    new = middles < 0
    middles[new] = len(points) + np.arange(new.sum())
    points = np.concatenate([points, points[np.array(np.divmod(keys[new], len(points)))].mean(0)])
    return points, np.column_stack([corners, middles[numbers.reshape(len(corners), -1)]])
