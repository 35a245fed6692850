"""Dividing a 2D outline into the edges of a mesh, whose lengths change gradually."""

import numpy as np
from scipy.spatial import KDTree

from fx_ica._part.booleans import rings
from fx_ica._part.shape import facet_areas, unit

# Of an edge's length: how far the outline may leave it. An arc then turns by about 30°.
_MOST_SAG = 0.065
# In tolerances. No bend or neck asks for shorter edges.
_SHORTEST = 4.0
# An edge is at most this many times the width of the member or gap that it bounds.
_EDGE_OVER_WIDTH = 1.5


def divided_outline(
    vertices: np.ndarray,
    segments: np.ndarray,
    labels: np.ndarray,
    *,
    required: np.ndarray,
    sizes: np.ndarray,
    tolerance: float,
    growth: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New vertices on the outline, with their segments and labels.

    Edges are no longer than the `sizes` at the vertices, and leave the outline by about the
    `tolerance` at most. Their lengths grow by `growth` of the distance. The `required` vertices
    stay, as do those between two labels.
    """
    shortest = _SHORTEST * tolerance
    widths = _widths(vertices, segments, sizes.max())
    sizes = np.minimum(sizes, (_EDGE_OVER_WIDTH * widths).clip(shortest))
    points, own, edges, count = [], [], [], 0
    for ring in rings(segments):
        numbers = segments[ring, 0]
        is_kept = np.isin(numbers, required) | (labels[ring] != np.roll(labels[ring], 1))
        first = is_kept.argmax()
        ring, numbers, is_kept = (np.roll(each, -first) for each in (ring, numbers, is_kept))
        loop = _Loop(vertices[numbers], is_kept)
        wanted = np.minimum(sizes[numbers], loop.longest_chords(tolerance, shortest, sizes.max()))
        places = loop.divided(wanted, growth)
        middles = (places + np.append(places[1:], loop.length)) / 2
        points.append(loop.at(places))
        own.append(labels[ring][np.searchsorted(loop.along, middles) - 1])
        starts = count + np.arange(len(places))
        edges.append(np.column_stack([starts, np.roll(starts, -1)]))
        count += len(places)
    return np.concatenate(points), np.concatenate(edges), np.concatenate(own)


def _widths(vertices: np.ndarray, segments: np.ndarray, reach: float) -> np.ndarray:
    """Each vertex's distance from a side that faces the other way. A slant adds to it."""
    normals = np.zeros(vertices.shape)
    np.add.at(normals, segments, unit(facet_areas(vertices, segments))[:, None])
    normals = reach * unit(normals)
    tree = KDTree(np.hstack([vertices, normals]))
    return np.asarray(tree.query(np.hstack([vertices, -normals]), distance_upper_bound=reach)[0])


class _Loop:
    """A closed polygon by its arc length. Its kept corners, and its first, part it into chains."""

    def __init__(self, corners: np.ndarray, is_kept: np.ndarray) -> None:
        self._closed = np.vstack([corners, corners[:1]])
        self.along = np.append(0, np.cumsum(np.linalg.norm(np.diff(self._closed, axis=0), axis=1)))
        self.length, self._is_smooth = self.along[-1], not is_kept.any()
        self._breaks = np.union1d(self.along[:-1][is_kept], [0, self.length])

    def at(self, places: np.ndarray) -> np.ndarray:
        places = places % self.length
        return np.stack([np.interp(places, self.along, each) for each in self._closed.T], axis=-1)

    def longest_chords(self, tolerance: float, shortest: float, longest: float) -> np.ndarray:
        """For each corner, the longest edge about it that stays near the polygon, in its chain."""
        along = self.along[:-1, None]
        chain = np.searchsorted(self._breaks, along, side="right")
        low, high = self._breaks[chain - 1], self._breaks[chain.clip(None, len(self._breaks) - 1)]
        if self._is_smooth:
            low, high = along - self.length / 2, along + self.length / 2
        lengths = np.geomspace(shortest, max(longest, shortest), 32)
        starts = (along - lengths / 2).clip(low, np.maximum(high - lengths, low))
        ends = np.minimum(starts + lengths, high)
        middles = (self.at(starts) + self.at(ends)) / 2
        sags = np.linalg.norm(self.at((starts + ends) / 2) - middles, axis=2)
        fits = (sags <= np.minimum(tolerance, _MOST_SAG * lengths)) & (lengths < 1.5 * (high - low))
        fits[:, 0] = True
        return np.asarray(lengths[np.logical_and.accumulate(fits, axis=1).sum(axis=1) - 1])

    def divided(self, sizes: np.ndarray, growth: float) -> np.ndarray:
        """The places of the new vertices. Each edge of a chain takes one share of ∫ ds / size."""
        counts = np.ceil(4 * np.diff(self.along) / np.minimum(sizes, np.roll(sizes, -1)))
        steps = np.append(0, np.cumsum(counts.clip(1, 64)))
        along = np.interp(np.arange(steps[-1] + 1), steps, self.along)
        sizes = np.interp(along, self.along, np.append(sizes, sizes[0]))
        # The least of size + growth × distance, twice round the loop in each direction.
        slope, twice = growth * np.append(along, along + self.length), np.tile(sizes, 2)
        onwards = (np.minimum.accumulate(twice - slope) + slope)[len(along) :]
        back = (np.minimum.accumulate((twice + slope)[::-1])[::-1] - slope)[: len(along)]
        sizes = np.minimum(onwards, back)
        shares = np.append(0, np.cumsum(2 * np.diff(along) / (sizes[1:] + sizes[:-1])))
        marks = np.interp(self._breaks, along, shares)
        counts = np.ceil(np.diff(marks) - 0.3).clip(-(-3 // (len(marks) - 1)))
        steps = np.append(0, np.cumsum(counts))
        places = np.interp(np.interp(np.arange(steps[-1]), steps, marks), shares, along)
        places[steps[:-1].astype(int)] = self._breaks[:-1]
        return np.asarray(places)
