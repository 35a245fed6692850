"""Integrals over cells, faces and edges of either order, given as arrays of their nodes."""

import functools
import math

import basix
import numpy as np

# By the dimension and the count of nodes.
_KINDS = {
    (1, 2): (basix.CellType.interval, 1),
    (1, 3): (basix.CellType.interval, 2),
    (2, 3): (basix.CellType.triangle, 1),
    (2, 6): (basix.CellType.triangle, 2),
    (2, 4): (basix.CellType.quadrilateral, 1),
    (2, 9): (basix.CellType.quadrilateral, 2),
    (3, 4): (basix.CellType.tetrahedron, 1),
    (3, 10): (basix.CellType.tetrahedron, 2),
    (3, 8): (basix.CellType.hexahedron, 1),
    (3, 27): (basix.CellType.hexahedron, 2),
}


def cell_type(dim: int, node_count: int) -> basix.CellType:
    return _KINDS[dim, node_count][0]


def order_of(dim: int, node_count: int) -> int:
    return _KINDS[dim, node_count][1]


def corners_of(cell_nodes: np.ndarray, dim: int) -> np.ndarray:
    return cell_nodes[:, : len(basix.geometry(cell_type(dim, cell_nodes.shape[1])))]


@functools.cache
def lagrange(kind: basix.CellType, order: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(basix.ElementFamily.P, kind, order)


def shape_functions(
    kind: basix.CellType, points: np.ndarray, order: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Values (point, node) and derivatives (axis, point, node) at reference points."""
    table = lagrange(kind, order).tabulate(1, points)[..., 0]
    return table[0], table[1:]


def jacobians(nodes: np.ndarray, dim: int, points: np.ndarray) -> np.ndarray:
    """Jacobians (entity, point, reference axis, axis) of entities (entity, node, axis)."""
    kind, order = _KINDS[dim, nodes.shape[1]]
    derivatives = shape_functions(kind, points, order)[1]
    return np.einsum("rpc,eca->epra", derivatives, nodes - nodes[:, :1], optimize=True)


def determinants(matrices: np.ndarray) -> np.ndarray:
    """Determinants of many 1×1 to 3×3 matrices, several times faster than LAPACK's."""
    rows = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(rows) == 1:
        return rows[0, 0]
    if len(rows) == 2:
        return rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0]
    a, b, c = rows
    return np.sum([a[i - 2] * (b[i - 1] * c[i] - b[i] * c[i - 1]) for i in range(3)], axis=0)


def are_alike(nodes: np.ndarray) -> bool:
    """Whether the entities differ only by a shift, as on a grid."""
    first = nodes[:1] - nodes[:1, :1]
    noise = 1e-12 * np.abs(first).max(initial=0)
    return all(
        np.abs(some - some[:, :1] - first).max(initial=0) <= noise for some in (nodes[:9], nodes)
    )


def corner_measures(nodes: np.ndarray, dim: int) -> np.ndarray:
    """The integral of each node's shape function. A row adds up to its entity's measure."""
    if dim == 0:
        return np.ones(nodes.shape[:2])
    if len(nodes) > 1 and are_alike(nodes):
        return corner_measures(nodes[:1], dim).repeat(len(nodes), axis=0)
    if nodes.shape[1:] == (dim + 1, dim):
        shares = np.abs(determinants(nodes[:, 1:] - nodes[:, :1])) / math.factorial(dim + 1)
        return shares[:, None].repeat(dim + 1, axis=1)
    kind, order = _KINDS[dim, nodes.shape[1]]
    points, weights = map(np.asarray, basix.make_quadrature(kind, 2 * order))
    J = jacobians(nodes, dim, points)
    if dim == nodes.shape[2]:
        stretch = np.abs(determinants(J))
    else:
        stretch = np.sqrt(np.abs(determinants(J @ J.swapaxes(2, 3))))
    return (stretch * weights) @ shape_functions(kind, points, order)[0]
