"""A region as geometry alone, which means the same on any mesh of its domain."""

from dataclasses import dataclass

import numpy as np

from fx_ica._mesh.exact import ExactRegion
from fx_ica._mesh.nearest import candidate_feet, nearest_on

# Of a facet's size: another mesh of a curved face may stand this far outside it.
_STANDING_OUT = 0.25
_CANDIDATES = 16


@dataclass(frozen=True)
class Enclosure:
    """What some cells fill. Its facets (facet, corner, axis) face outwards.

    Attributes:
        walls: The facets towards the other cells. Gaps count from these alone.
        skin: Those on the domain's boundary.
    """

    walls: np.ndarray
    skin: np.ndarray

    def gaps(self, points: np.ndarray) -> np.ndarray:
        corners = np.concatenate([self.walls, self.skin])
        sizes = np.ptp(corners, axis=1).max(axis=1)
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        # Far away, a lower bound will do.
        gaps = np.maximum(low - points, points - high).max(axis=1)
        places = points[is_near := gaps < 4 * sizes.max()]
        near, feet = candidate_feet(corners, places, _CANDIDATES)
        arms = places[:, None] - feet
        heights = np.einsum("pra,pra->pr", arms, _normals(corners)[near])
        distances = np.linalg.norm(arms, axis=2)
        # Of the facets that share the nearest edge, the one that the point faces tells its side.
        is_tied = distances <= distances.min(axis=1, keepdims=True) + 1e-6 * sizes[near]
        best = np.arange(len(near)), np.where(is_tied, np.abs(heights), -1).argmax(axis=1)
        slack = _STANDING_OUT * sizes[near[best]] * (near[best] >= len(self.walls))
        lengths = np.full(len(places), (high - low).max())
        if len(self.walls):
            lengths = np.linalg.norm(places - nearest_on(self.walls, places)[1], axis=1)
        gaps[is_near] = np.where(heights[best] <= slack, -lengths, lengths)
        return gaps


@dataclass(frozen=True)
class Zone:
    """The union of its parts."""

    parts: tuple[ExactRegion | Enclosure, ...]

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """How far each point is outside it, negative inside."""
        return np.min([part.gaps(points) for part in self.parts], axis=0)

    def slopes(self, points: np.ndarray, step: float) -> np.ndarray:
        """The gradient of `gaps`, by central differences."""
        steps = step * np.eye(points.shape[1])
        changes = [self.gaps(points + each) - self.gaps(points - each) for each in steps]
        return np.column_stack(changes) / (2 * step)


def _normals(corners: np.ndarray) -> np.ndarray:
    first = corners[:, 1] - corners[:, 0]
    is_flat = corners.shape[2] == 2
    areas = first[:, ::-1] * [1, -1] if is_flat else np.cross(first, corners[:, 2] - corners[:, 0])
    return areas / np.linalg.norm(areas, axis=1, keepdims=True)
