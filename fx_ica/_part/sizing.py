"""The lengths that the edges of a part's mesh should have."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fx_ica._part.integrity import Integrity, regions
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape

# Edges grow by this share of the distance from a place where they are short.
GROWTH = 0.4
# Edges on flat faces are at most this share of the part, and a region spans at least three.
_LONGEST_EDGE = {2: 1 / 40, 3: 1 / 14}
_EDGES_A_REGION = 3
# Of the part's size, so that a bulky one keeps its small bores.
_LARGEST_DETAIL = 1 / 45


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """Edges are no longer than `longest`, and have their `lengths` at some `places`.

    Attributes:
        longest: At each node of the run's mesh.
        pins: The nodes of the run's mesh that are held alone, and so must be nodes again.
    """

    longest: np.ndarray
    places: np.ndarray
    lengths: np.ndarray
    pins: np.ndarray

    def classes(self) -> list[tuple[float, np.ndarray]]:
        """The places in groups whose lengths are within a fifth, each with its least length."""
        ranks = np.floor(4 * np.log2(self.lengths / self.lengths.min(initial=np.inf)))
        return [(self.lengths[ranks == r].min(), self.places[ranks == r]) for r in np.unique(ranks)]

    def at(self, vertices: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """At the vertices of a surface, which are near these nodes of the run's mesh."""
        sizes = self.longest[nodes]
        for length, places in self.classes():
            reach = max(sizes.max() - length, 0) / GROWTH
            gaps = KDTree(places).query(vertices, distance_upper_bound=reach)[0]
            sizes = np.minimum(sizes, length + GROWTH * gaps)
        return sizes


def detail(shape: Shape, extent: float) -> float:
    """The length that the tolerance of the mesh's surface is a share of.

    It is the run's cell, or in 3D the members' radius if that is more.
    """
    drawn = shape.sizes[shape.facets[shape.free]] if shape.free.any() else shape.sizes
    cell = float(np.quantile(drawn, 0.25))
    if shape.dim == 2:
        return cell
    # That of a round strut, or the thickness of a wall.
    radius = 2 * shape.measures().sum() / np.linalg.norm(shape.areas(), axis=1).sum()
    return max(cell, min(float(radius), _LARGEST_DETAIL * extent))


def fewest_cells(part: Part, fineness: float) -> float:
    """As many as the part would have with all its edges at their longest."""
    layout = part.layout
    longest = max(_LONGEST_EDGE[layout.dim] * layout.extent, part.sizes.max()) / fineness
    return float(part.shape.measures().sum() * math.factorial(layout.dim) / longest**layout.dim)


def sizing(
    part: Part,
    found: Integrity,
    covered: np.ndarray,
    fineness: float,
    refine: tuple[np.ndarray, np.ndarray] | None,
) -> Sizing:
    """Edges are short where something acts on a small region, and at the places to `refine`.

    `covered` marks the (node, column of `marks`) whose supports are carried over by facets.
    """
    layout, conditions, cell_sizes = part.layout, found.conditions, part.sizes
    longest = np.maximum(_LONGEST_EDGE[layout.dim] * layout.extent, cell_sizes)
    sizes = longest.copy()
    for values in (conditions.support_numbers, *conditions.node_amounts()):
        for _, nodes in regions(layout, values):
            span = np.ptp(layout.points[nodes], axis=0).max() / _EDGES_A_REGION
            sizes[nodes] = np.minimum(sizes[nodes], np.maximum(span, cell_sizes[nodes]))
    is_uncovered = ((conditions.marks()[0] > 0) & ~covered).any(axis=1)
    pins = is_uncovered & (found.piece_of >= 0)
    # The depths of a held block need no nodes of their own.
    is_rim = ~is_uncovered[layout.cells].all(axis=1)
    pins &= np.bincount(layout.cells[is_rim].ravel(), None, len(pins)) > 0
    sizes[pins] = cell_sizes[pins]
    marked = (sizes < longest) & (found.piece_of >= 0) | pins
    places, lengths = refine or (np.zeros((0, layout.dim)), np.zeros(0))
    if not fineness > 0 or not (np.asarray(lengths) > 0).all():
        raise ValueError("the fineness and the lengths of edges must be positive")
    return Sizing(
        longest=longest / fineness,
        places=np.concatenate([layout.points[marked], places]),
        lengths=np.append(sizes[marked] / fineness, np.broadcast_to(lengths, len(places))),
        pins=np.flatnonzero(pins),
    )
