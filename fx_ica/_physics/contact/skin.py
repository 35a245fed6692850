"""The outer surface of a mesh, and the search for its nodes that have gone through it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from fx_ica._mesh.cells import corners_of
from fx_ica._mesh.facet_set import facet_table, twins
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.quadratic import subcells
from fx_ica._part.shape import facet_areas, unit

# In reaches. What is nearer than this at rest, and not across a slit, is the node's own flesh.
_OWN = 3
# The cosine of the normals on the two sides of a slit.
_ACROSS = -0.5
# Cosines of a node's offset and the inward normal: the facet's, and the mean at its edge. A node
# that is further aside passes beside the edge.
_SQUARELY, _IN_A_CREASE = 0.99, 0.8
# In reaches, how far a facet counts past a sharp edge; and the sine of half the least such bend.
# The nodes of two flush sides would otherwise slip on and off each other's edges.
_LIP, _SHARP = 0.2, 0.3


@dataclass(frozen=True)
class Pairs:
    """Nodes of the skin, each with a flat facet. Each array has a row for each pair.

    Attributes:
        nodes: The node, and then the facet's corners.
        weights: 1, and then minus the corners' shares of the foot: the nearest point on the facet,
            or on its lip.
        gaps: The distance from the foot. It is negative behind the facet.
        distances: From the facet without its lip.
    """

    nodes: np.ndarray
    facets: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray
    distances: np.ndarray

    def only(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(each[chosen] for each in vars(self).values()))

    def offsets(self, nodal: np.ndarray) -> np.ndarray:
        """The node's value less the foot's."""
        return np.einsum("pn,pna->pa", self.weights, nodal[self.nodes])


class Skin:
    """Flat facets through all the outer nodes, but for those on symmetry planes.

    Attributes:
        nodes: The mesh's number for each of its own nodes. Its node arrays are in that order.
        facets: Segments or triangles, whose normals lead outwards.
        cells: The cell of each facet.
        names: Where each facet stands in a flat (cell, facet) array.
        node_cells: A cell of each node.
        reach: The greatest depth at which a node is found: half a cell.
    """

    def __init__(
        self, points: np.ndarray, cell_nodes: np.ndarray, symmetry: dict[str, float]
    ) -> None:
        dim, table = points.shape[1], facet_table(cell_nodes, points.shape[1])
        cells, sides = np.nonzero(twins(corners_of(cell_nodes, dim), dim) < 0)
        whole = cell_nodes[cells[:, None], table[sides]]
        facets = _flat_facets(whole, dim)
        names = (cells * len(table) + sides).repeat(len(facets) // len(cells))
        cells = names // len(table)
        outward = points[facets].mean(axis=1) - points[cell_nodes[cells]].mean(axis=1)
        is_turned = (facet_areas(points, facets) * outward).sum(axis=1) < 0
        facets[is_turned] = facets[is_turned, ::-1]
        sizes = np.linalg.norm(points[whole[:, 1]] - points[whole[:, 0]], axis=1)
        self.reach, kept = float(np.median(sizes)) / 2, np.ones(len(facets), dtype=bool)
        for name, position in symmetry.items():
            kept &= np.abs(points[facets, AXES.index(name)] - position).max(1) > 1e-4 * self.reach
        self.nodes, numbers = np.unique(facets[kept], return_inverse=True)
        self.facets, self.cells, self.names = numbers.reshape(-1, dim), cells[kept], names[kept]
        self.node_cells = np.zeros(len(self.nodes), dtype=int)
        np.maximum.at(self.node_cells, self.facets, self.cells[:, None])
        self._rest = points[self.nodes]
        self._rest_normals = self._normals(self._rest)

    def near(self, places: np.ndarray, radius: float, is_present: np.ndarray) -> Pairs:
        """Each node with each facet within the radius that faces it, among the present cells."""
        corners = places[self.facets]
        centres, (of_facets, of_nodes) = corners.mean(axis=1), self._normals(places)
        bounds = radius + np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        nodes, facets = (np.flatnonzero(is_present[each]) for each in (self.node_cells, self.cells))
        found = cKDTree(places[nodes]).sparse_distance_matrix(
            cKDTree(centres[facets]), bounds[facets].max(initial=0), output_type="ndarray"
        )
        nodes, facets = nodes[found["i"]], facets[found["j"]]
        kept = (found["v"] < bounds[facets]) & (_dot(of_nodes[nodes], of_facets[facets]) < 0)
        nodes, facets = nodes[kept], facets[kept]
        kept = _dot(places[nodes] - centres[facets], of_facets[facets]) > -self.reach
        nodes, facets = nodes[kept], facets[kept]
        kept = self._may_meet(nodes, facets)
        nodes, facets = nodes[kept], facets[kept]

        shares = foot_shares(places[nodes], corners[facets])
        offsets = places[nodes] - np.einsum("pn,pna->pa", shares, corners[facets])
        distances, heights = np.linalg.norm(offsets, axis=1), _dot(offsets, of_facets[facets])
        rims = unit(np.einsum("pn,pna->pa", shares, of_nodes[self.facets[facets]]))
        aside = offsets - heights[:, None] * of_facets[facets]
        widths = np.linalg.norm(aside, axis=1)
        on_lip = (heights < 0) & (widths < _LIP * self.reach)
        on_lip &= (_dot(aside, rims) > _SHARP * widths) & (distances < self.reach)
        shares[on_lip] = plane_shares(places[nodes[on_lip]], corners[facets[on_lip]])
        is_behind = heights < -_SQUARELY * distances
        is_behind |= _dot(offsets, rims) < -_IN_A_CREASE * distances
        gaps = np.where(is_behind & (distances < self.reach), -distances, distances)
        rows = np.column_stack([nodes, self.facets[facets]])
        weights = np.column_stack([np.ones(len(nodes)), -shares])
        pairs = Pairs(rows, facets, weights, np.where(on_lip, heights, gaps), distances)
        return pairs.only(distances < radius)

    def _may_meet(self, nodes: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """The far side of a thin member faces a node too, and is behind it."""
        corners, (of_facets, of_nodes) = self._rest[self.facets[facets]], self._rest_normals
        offsets = self._rest[nodes] - corners.mean(axis=1)
        sizes = np.linalg.norm(corners[:, 0] - corners.mean(axis=1), axis=1)
        is_across = _dot(of_nodes[nodes], of_facets[facets]) < _ACROSS
        is_across &= _dot(offsets, of_facets[facets]) > -1e-3 * self.reach
        is_across &= (self.facets[facets] != nodes[:, None]).all(axis=1)
        return is_across | (np.linalg.norm(offsets, axis=1) > _OWN * self.reach + sizes)

    def _normals(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the facets, and of the nodes."""
        normals, sums = unit(facet_areas(places, self.facets)), np.zeros(places.shape)
        for corners in self.facets.T:
            sums += np.column_stack([np.bincount(corners, each, len(sums)) for each in normals.T])
        return normals, unit(sums)


def closed(pairs: Pairs) -> Pairs:
    """The nodes that are behind the nearest of their facets, each with that one."""
    order = np.lexsort([pairs.facets, pairs.distances, pairs.nodes[:, 0]])
    nearest = order[np.unique(pairs.nodes[order, 0], return_index=True)[1]]
    return pairs.only(nearest[pairs.gaps[nearest] < 0])


def foot_shares(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(pair, corner): the barycentric coordinates of each simplex's nearest point to a point."""
    count, width = corners.shape[:2]
    best, least = np.zeros((count, width)), np.full(count, np.inf)
    for some in (list(c) for n in range(width) for c in combinations(range(width), n + 1)):
        shares = np.zeros((count, width))
        shares[:, some] = plane_shares(points, corners[:, some])
        squares = ((points - np.einsum("pn,pna->pa", shares, corners)) ** 2).sum(axis=1)
        is_better = (shares >= 0).all(axis=1) & (squares <= least)
        best[is_better], least[is_better] = shares[is_better], squares[is_better]
    return best


def plane_shares(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The same on the whole line or plane through the corners, so they may be negative."""
    edges, arms = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ arms[..., None])[..., 0]
    return np.column_stack([1 - along.sum(axis=1), along])


def _flat_facets(facets: np.ndarray, dim: int) -> np.ndarray:
    """Those of one facet follow one another."""
    if dim == 2:
        return facets[:, [0, 2, 2, 1]].reshape(-1, 2) if facets.shape[1] == 3 else facets.copy()
    pieces = subcells(facets, 2)
    return pieces[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3) if pieces.shape[1] == 4 else pieces.copy()


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("pa,pa->p", first, second)
