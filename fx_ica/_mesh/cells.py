"""Integrals over first-order cells, faces and edges, given as arrays of their corners."""

import basix
import numpy as np

_CELL_TYPES = {
    (1, 2): basix.CellType.interval,
    (2, 3): basix.CellType.triangle,
    (2, 4): basix.CellType.quadrilateral,
    (3, 4): basix.CellType.tetrahedron,
    (3, 8): basix.CellType.hexahedron,
}


def cell_type(dim: int, corner_count: int) -> basix.CellType:
    return _CELL_TYPES[dim, corner_count]


def shape_functions(kind: basix.CellType, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values (point, corner) and derivatives (axis, point, corner) at reference points."""
    table = basix.create_element(basix.ElementFamily.P, kind, 1).tabulate(1, points)[..., 0]
    return table[0], table[1:]


def jacobians(corners: np.ndarray, dim: int, points: np.ndarray) -> np.ndarray:
    """Jacobians (entity, point, reference axis, axis) of entities (entity, corner, axis)."""
    _, derivatives = shape_functions(cell_type(dim, corners.shape[1]), points)
    return np.einsum("rpc,eca->epra", derivatives, corners - corners[:, :1], optimize=True)


def corner_measures(corners: np.ndarray, dim: int) -> np.ndarray:
    """The integral of each corner's shape function. A row adds up to its entity's measure."""
    if dim == 0:
        return np.ones(corners.shape[:2])
    kind = cell_type(dim, corners.shape[1])
    points, weights = map(np.asarray, basix.make_quadrature(kind, 2))
    J = jacobians(corners, dim, points)
    stretch = np.sqrt(np.abs(np.linalg.det(J @ J.swapaxes(2, 3))))
    return (stretch * weights) @ shape_functions(kind, points)[0]
