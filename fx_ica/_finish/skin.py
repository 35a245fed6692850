"""The boundary of a part's mesh: what of it may move and how, and what it measures."""

import numpy as np

from fx_ica._mesh.facet_set import FacetSet
from fx_ica._mesh.nearest import nearest_on
from fx_ica._mesh.surface import outer_facets, outward
from fx_ica._part.part import Part
from fx_ica._part.shape import facet_areas, joints, unit
from fx_ica._problem.layout import Layout

# The share of the spread of a node's exact normals above which it lies on an edge between faces.
_EDGE = np.tan(np.radians(20)) ** 2
# In cells from a solid region: a fillet keeps its height up to the first, and ends at the second.
TOE, _FILLET = 0.4, 1.2


class Skin:
    """Node arrays are of all the layout's nodes.

    Attributes:
        cell: The size of the run's cells.
        designed_nodes: Those of the facets that finishing moves.
        normals: At those, and else zero.
        pulls: For each of those, the vector whose product with a warp V is its motion.
        heights: Of those over the solid regions, in cells, and else infinite.
        holds: (node, axis, axis): the projection on the directions in which a corner may not move.
    """

    def __init__(self, part: Part, layout: Layout) -> None:
        self.layout, self.cell, points, dim = layout, part.field.cell, layout.points, layout.dim
        names = outer_facets(layout.cells, dim)
        self._facets = FacetSet(points, layout.cell_nodes, names)
        facets = outward(points, layout.cell_nodes, names)
        areas, shape = facet_areas(points, facets[:, :dim]), part.shape
        centres = points[facets].mean(axis=1)
        is_designed = shape.faces[nearest_on(shape.vertices[shape.facets], centres, 24)[0]] < 0
        self._designed, sums = facets[is_designed, :dim], np.zeros(points.shape)
        np.add.at(sums, facets[is_designed], areas[is_designed, None])
        self.designed_nodes = nodes = np.unique(facets[is_designed])
        self.normals, self.heights = unit(sums), np.full(len(points), np.inf)
        self.heights[nodes], self.pulls = _in_fillets(part, points[nodes], self.normals[nodes])
        self.holds = _holds(layout, facets, names, unit(areas), is_designed)
        self.is_held = self.holds.any(axis=(1, 2))

    def volume(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """∮ x · n / d, and its derivatives by the nodes' places."""
        areas = self._facets.areas(points - self.layout.points)
        slopes = np.zeros(points.shape)
        np.add.at(slopes, self._facets.nodes, areas)
        return float(np.vdot(points - points[0], slopes)) / self.layout.dim, slopes

    def area(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the designed surface, as a share of its first; and the derivatives. Its rim stays."""
        first, facets = self.layout.points, self._designed
        points = np.where(self.is_held[:, None], first, points)
        whole = np.linalg.norm(facet_areas(first, facets), axis=1).sum() or 1.0
        areas, corners, slopes = facet_areas(points, facets), points[facets], np.zeros(points.shape)
        if points.shape[1] == 2:
            by_corners = unit(corners - corners[:, ::-1])
        else:
            opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
            by_corners = np.cross(unit(areas)[:, None], opposite) / 2
        np.add.at(slopes, facets, by_corners * ~self.is_held[facets, None])
        return float(np.linalg.norm(areas, axis=1).sum() / whole), slopes / whole


def _in_fillets(
    part: Part, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's height over the solid regions, in cells, and what V is multiplied by there.

    That is the normal, but in a fillet that is made afresh, and so stays on its solid region.
    """
    if part.field.has_fillets or not part.layout.conditions.solid.any():
        return np.full(len(points), np.inf), normals
    cell, gaps = part.field.cell, part.bounds.solid_gaps
    here, step = gaps(points), 0.1 * cell
    near = here < _FILLET * cell
    nudged = [gaps(points[near] + each) for each in step * np.eye(points.shape[1])]
    away = np.zeros(points.shape)
    away[near] = unit(np.column_stack(nudged) - here[near, None])
    shares = np.einsum("na,na->n", normals, away).clip(0) * np.interp(
        here / cell, (TOE, _FILLET), (1, 0)
    )
    return here / cell, normals - shares[:, None] * away


def _holds(
    layout: Layout,
    facets: np.ndarray,
    names: np.ndarray,
    normals: np.ndarray,
    is_designed: np.ndarray,
) -> np.ndarray:
    """A corner keeps to its exact faces. One that something acts on stays, as does an insert."""
    points, conditions, dim = layout.points, layout.conditions, layout.dim
    spread = np.zeros((len(points), dim, dim))
    exact = ~is_designed
    np.add.at(spread, facets[exact, :dim], squares(normals[exact])[:, None])
    spread /= np.trace(spread, axis1=1, axis2=2).clip(1)[:, None, None]

    # Where a support or a pressure ends on an exact face, that line stays.
    held = conditions.marks()[0] > 0
    is_held = held[facets].all(axis=1)
    loads = [each for term in conditions.terms for each in term.arrays("facets").values()]
    kinds = np.column_stack([is_held, *(each.ravel()[names] for each in loads)])
    ends, pairs = joints(facets[:, :dim])
    is_border = exact[pairs].all(axis=1) & (kinds[pairs[:, 0]] != kinds[pairs[:, 1]]).any(axis=1)
    along = unit(np.diff(points[ends[is_border]], axis=1)[:, 0])
    np.add.at(spread, ends[is_border], (np.eye(dim) - squares(along))[:, None])

    sizes, axes = np.linalg.eigh(spread)
    holds = (axes * (sizes > _EDGE * sizes[:, -1:].clip(1e-9))[:, None]) @ axes.swapaxes(1, 2)
    on_held_face = np.zeros(held.shape, dtype=bool)
    np.logical_or.at(on_held_face, facets, is_held[:, None])
    amounts = [*conditions.node_amounts(), *conditions.probes.values()]
    # The motions that a rigid body or a slide allows depend on where its nodes are.
    is_still = np.any(amounts, axis=(0, 2)) | (held & ~on_held_face).any(axis=1) | conditions.guided
    is_still[layout.cells[conditions.material_numbers() > 0]] = True
    holds[layout.corner_means().T @ is_still > 0] = np.eye(dim)
    return holds


def squares(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None]
