"""Chosen facets of cells, and their area vectors as they move.

A facet goes by its flat position in a (cell, facet) array, so one between two cells has two names.
"""

import functools

import basix
import numpy as np

from fx_ica._mesh import geometry
from fx_ica._mesh.cells import cell_type, order_of, shape_functions
from fx_ica._mesh.quadratic import entity_nodes

# By the dimension: Levi-Civita's symbol, which in 2D has a last axis of length 1.
PERMUTATIONS = {
    2: np.array([[[0.0], [1.0]], [[-1.0], [0.0]]]),
    3: np.cross(np.eye(3)[:, None], np.eye(3)),
}


def facet_table(cell_nodes: np.ndarray, dim: int) -> np.ndarray:
    """(facet, node): the columns of `cell_nodes` that each facet has, its corners first."""
    count = cell_nodes.shape[1]
    return entity_nodes(cell_type(dim, count), order_of(dim, count), dim - 1)


def twins(cells: np.ndarray, dim: int) -> np.ndarray:
    """(cell, facet): the same facet of the neighbouring cell, or −1 on the boundary."""
    numbers = geometry.set_numbers(np.concatenate(geometry.facets(cells, dim)))
    names = np.arange(len(numbers))
    others = np.bincount(numbers, names).astype(np.int64)[numbers] - names
    return np.where(np.bincount(numbers)[numbers] == 2, others, -1).reshape(len(cells), -1)


class FacetSet:
    """Node arrays are (node, axis). Those that it returns are (facet, its node, axis).

    Attributes:
        cells: The cell of each facet.
        columns: Where its nodes stand among that cell's.
    """

    def __init__(self, points: np.ndarray, cell_nodes: np.ndarray, names: np.ndarray) -> None:
        self.points, self.dim = points, points.shape[1]
        table = facet_table(cell_nodes, self.dim)
        self.cells, sides = np.divmod(names, len(table))
        self.columns = table[sides]
        self.nodes = cell_nodes[self.cells[:, None], self.columns]
        self._moments = _moments(self.dim, table.shape[1])
        # In 2D the areas are linear in the places, and one product gives them all.
        self._turning = np.kron(self._moments.T, PERMUTATIONS[2][..., 0].T)
        self._signs = np.ones(len(names))
        self.arms = points[self.nodes].mean(axis=1) - points[cell_nodes[self.cells]].mean(axis=1)
        self._signs = np.sign(np.einsum("fa,fa->f", self.areas().sum(axis=1), self.arms))

    @functools.cached_property
    def unknowns(self) -> np.ndarray:
        """The flat position in a node array of each entry that it returns."""
        return (self.dim * self.nodes[:, :, None] + np.arange(self.dim)).ravel()

    def areas(self, displacement: np.ndarray | float = 0.0) -> np.ndarray:
        """∫ N n da: each node's share of the facet's outward area."""
        moved = self.points + displacement
        if self.dim == 3:
            return self.change(self.slopes(moved), moved) / 2
        own = moved.take(self.nodes, axis=0).reshape(-1, len(self._turning))
        return (self._signs[:, None] * (own @ self._turning)).reshape(*self.nodes.shape, 2)

    def slopes(self, places: np.ndarray) -> np.ndarray:
        """M, where the derivative of `areas`[a, i] by the place [b, j] is εᵢⱼₖ M[a, b, k]."""
        if self.dim == 2:
            return self._signs[:, None, None, None] * self._moments[:, :, None]
        own = places[self.nodes]
        own = (own - own[:, :1]) * self._signs[:, None, None]
        return np.tensordot(own, self._moments, (1, 2)).transpose(0, 2, 3, 1)

    def change(self, slopes: np.ndarray, motion: np.ndarray) -> np.ndarray:
        products = slopes.swapaxes(2, 3) @ motion[self.nodes][:, None]
        return np.tensordot(products, PERMUTATIONS[self.dim], ([3, 2], [1, 2]))

    def swept(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The volume that each facet adds to its cell, between two displacements."""
        step = end - start
        mean = sum(weight * self.areas(start + share * step) for share, weight in SWEEP[self.dim])
        return np.einsum("fna,fna->f", mean, step.take(self.nodes, axis=0))


# Gauss's rules along a straight motion, which are exact for the area's degree.
SWEEP = {2: [(0.5, 1.0)], 3: [(0.5 + side / 12**0.5, 0.5) for side in (-1, 1)]}


def transposed(slopes: np.ndarray) -> np.ndarray:
    return -slopes.swapaxes(1, 2)


@functools.cache
def _moments(dim: int, node_count: int) -> np.ndarray:
    """∫ Nₐ N′_b on a reference segment, or ∫ Nₐ (∇N_b × ∇N_c) on a reference face."""
    kind, order = cell_type(dim - 1, node_count), order_of(dim - 1, node_count)
    points, weights = map(np.asarray, basix.make_quadrature(kind, 3 * order))
    values, slopes = shape_functions(kind, points, order)
    if dim == 2:
        return np.einsum("q,qa,qb->ab", weights, values, slopes[0])
    products = np.einsum("q,qa,qb,qc->abc", weights, values, *slopes)
    return products - products.swapaxes(1, 2)
