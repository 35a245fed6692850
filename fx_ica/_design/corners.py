"""No thin tabs where a support meets a free edge.

The filter mirrors the design in a support, so a member may flare out there to any thin rim. Where
that rim reaches a free edge, the part has a tab.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fx_ica._design.base import Cells, DesignMap
from fx_ica._design.edges import FreeEdges, unit_normals
from fx_ica._design.feature_size import held_nodes
from fx_ica._mesh.geometry import facets, unshared


@dataclass
class SupportCorners(DesignMap):
    """Each cell on a free edge, and within `length` of a support, takes the mean over that length
    along the support's normal. So the part follows the edge for the whole length, or not at all.
    """

    length: float

    def prepare(self, cells: Cells) -> None:
        edges = next(each for each in cells.earlier if isinstance(each, FreeEdges))
        count, steps = len(cells.centres), math.ceil(self.length / cells.size - 0.1)
        sources = np.tile(np.arange(count)[:, None], steps)
        rows = np.concatenate(facets(cells.corners, cells.dim))
        walls = cells.points[rows[unshared(rows) & held_nodes(cells)[rows].all(axis=1)]]
        if len(walls):
            rim = np.flatnonzero(edges.depths_at(cells.centres) < 0.75 * cells.size)
            walls = walls[KDTree(walls.mean(axis=1)).query(cells.centres[rim])[1]]
            arms, normals = cells.centres[rim] - walls.mean(axis=1), unit_normals(walls)
            heights = np.einsum("ca,ca->c", arms, normals)
            aside = np.linalg.norm(arms - heights[:, None] * normals, axis=1)
            is_near = (np.abs(heights) < steps * cells.size) & (aside < cells.size)
            ways = (
                np.outer(np.sign(heights), cells.size * (np.arange(steps) + 0.5)) - heights[:, None]
            )
            places = cells.centres[rim, None] + ways[..., None] * normals[:, None]
            sources[rim[is_near]] = KDTree(cells.centres).query(places[is_near])[1]
        pairs = np.arange(count).repeat(steps), sources.ravel()
        self._means = csr_array((np.full(sources.size, 1 / steps), pairs), (count, count))

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._means @ values

    def transpose(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient @ self._means
