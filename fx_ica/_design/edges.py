"""Void beyond the domain's free edges, so that a member there is as thick as any other.

The filter alone acts as if the design were mirrored at an edge, where half a member then passes
for a whole one (Clausen and Andreassen, 2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from fx_ica._design.base import LEAST_DENSITY, Cells, DesignMap
from fx_ica._design.chain import prepared
from fx_ica._design.extrude import Extrude
from fx_ica._design.mirror import Mirror
from fx_ica._design.overhang import Overhang
from fx_ica._errors import InputError
from fx_ica._mesh.contacts import facet_normals
from fx_ica._mesh.geometry import AXES, facets, mirror_images, unshared

# In standard deviations of the filter. So far from a free edge, solid filters to 0.9, which the
# eroded design keeps at every sharpness. A load needs that much boundary that is not free.
_FOOTING = 1.3
# The nearest facet of a graded mesh need not have the nearest centre.
_NEAREST = 4


@dataclass
class FreeEdges(DesignMap):
    """Scales the filtered design by the share of the filter on the near side of the nearest free
    edge. At a straight edge, that is the filter with void beyond it. `rules` are the maps that
    follow, which must not carry that void to where material is needed.
    """

    radius: float
    eroded_threshold: float
    rules: Sequence[DesignMap]

    def prepare(self, cells: Cells) -> None:
        deviation = self.radius / 3
        rows = np.concatenate(facets(cells.corners, cells.dim))
        rows = rows[unshared(rows) & ~cells.supports.any(axis=1)[rows].all(axis=1)]
        corners, across = cells.points[rows], np.eye(cells.dim)
        self._planes: dict[str, float] = {}
        for rule in prepared(self.rules, cells):
            if isinstance(rule, Extrude):
                corners = corners[np.abs(unit_normals(corners) @ rule.along) < 0.99]
                across = across - np.outer(rule.along, rule.along)
            elif isinstance(rule, Mirror):
                self._planes = {AXES[axis]: position for axis, position in rule.positions.items()}
            elif isinstance(rule, Overhang):
                # The build plate.
                up = np.divide(rule.direction, np.linalg.norm(rule.direction))
                heights = (corners @ up).max(axis=1) - (cells.points @ up).min()
                corners = corners[heights > cells.size / 10]
        self._edges = corners
        designed = ~(cells.solid | cells.void)
        # Judged before the footings are taken out, since a huge length makes every edge a footing.
        if np.mean(self.shares_at(cells.centres[designed]) > self.eroded_threshold) < 0.05:
            raise InputError(
                "design, min_feature: the domain is thinner than that nearly everywhere. Give a "
                "smaller length, or `extrude` the design through a plate's thickness"
            )
        needy = _nodes_that_need_footing(cells, corners, _FOOTING * deviation)
        if len(needy) and len(corners):
            gaps = KDTree(needy @ across).query(corners.mean(axis=1) @ across)[0]
            self._edges = corners[gaps > _FOOTING * deviation]
        self.shares = self.shares_at(cells.centres)

    def shares_at(self, points: np.ndarray) -> np.ndarray:
        """Φ(d / σ), with d the distance to a free edge and σ the filter's standard deviation."""
        return ndtr(self.depths_at(points) / (self.radius / 3))

    def depths_at(self, points: np.ndarray) -> np.ndarray:
        images = mirror_images(points, self._planes)
        return np.max([_distances(image, self._edges) for image in images], axis=0)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return LEAST_DENSITY + self.shares * (values - LEAST_DENSITY)

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.shares * gradient


def _nodes_that_need_footing(cells: Cells, free: np.ndarray, footing: float) -> np.ndarray:
    """Those that anything acts on, and those of a support too narrow to be its own footing."""
    needy = cells.acting["anything"].copy()
    for number in np.unique(cells.supports[cells.supports > 0]):
        held = (cells.supports == number).any(axis=1)
        if _distances(cells.points[held], free).max() < footing:
            needy |= held
    return cells.points[needy]


def _distances(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """To the nearest facet, each taken as a disc about its centre."""
    if not len(corners):
        return np.full(len(points), np.inf)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    spans, near = KDTree(centres).query(points, list(range(1, min(_NEAREST, len(centres)) + 1)))
    heights = np.einsum("pka,pka->pk", points[:, None] - centres[near], unit_normals(corners)[near])
    aside = np.sqrt(np.maximum(spans**2 - heights**2, 0)) - radii[near]
    return np.hypot(heights, np.maximum(aside, 0)).min(axis=1)


def unit_normals(corners: np.ndarray) -> np.ndarray:
    normals = facet_normals(corners)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
