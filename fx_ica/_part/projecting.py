"""Moving the nodes of a mesh onto the smooth surface that a shape's facets stand for.

Nodes on the facets themselves would make a wavy boundary, and waves of height a and length λ raise
the stress by 4πa/λ: several per cent at a fillet. So each node goes to a quadric that is fitted to
the facets round it, by moving least squares. That surface has the facets' volume.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from fx_ica._mesh.nearest import candidate_feet
from fx_ica._part.shape import facet_areas, unit

# The facets tried for each point. Exact faces have slender ones, whose centres say less.
_CANDIDATES = {False: 5, True: 16}
# By the dimension: the facets that a quadric is fitted to.
_FITTED = {2: 8, 3: 24}
# A cosine. A facet that is turned by more lies beyond a crease.
_ALIKE = 0.75
# Of the fitted facets' reach. Their sag is less, so a fit that differs by more has met a kink.
_MOST_LIFT = 0.03


class Projection:
    """Onto a surface, or onto its `ridges`, which are pairs of vertices.

    `faces` has the number of the exact face that each facet lies in, or −1 if it was designed.
    """

    def __init__(
        self, vertices: np.ndarray, facets: np.ndarray, faces: np.ndarray, ridges: np.ndarray
    ) -> None:
        self._ridges, self._corners, self._faces = vertices[ridges], vertices[facets], faces
        areas = facet_areas(vertices, facets)
        self._normals, self._areas = unit(areas), np.linalg.norm(areas, axis=1)

    def steps(
        self,
        points: np.ndarray,
        members: np.ndarray,
        normals: np.ndarray,
        *,
        is_flat: np.ndarray,
        on_ridge: np.ndarray,
        reach: np.ndarray,
    ) -> np.ndarray:
        """The step that each point takes, or none if the surface is out of its `reach`.

        `members` are the points of each facet of the mesh, and `normals` are those facets'. Points
        stay in the plane of a facet that `is_flat`.
        """
        sums, steps = np.zeros((2, *points.shape))
        steps[on_ridge] = self._onto_ridges(points[on_ridge], reach[on_ridge])
        np.add.at(sums, members[~is_flat], normals[~is_flat, None])
        # Where two curved faces meet, a step to the one would leave the other.
        rows = np.setdiff1d(
            members[~is_flat], np.setdiff1d(np.flatnonzero(on_ridge), members[is_flat])
        )
        steps[rows] += self._onto_surface((points + steps)[rows], unit(sums[rows]), reach[rows])
        own, across = members[is_flat].ravel(), normals[is_flat].repeat(members.shape[1], axis=0)
        steps[own] -= _dot(steps[own], across)[:, None] * across
        # A point may lie in two planes.
        steps[own[np.abs(_dot(steps[own], across)) > 1e-7 * reach[own]]] = 0
        return np.asarray(steps)

    def _onto_ridges(self, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
        if not len(self._ridges) or not len(points):
            return np.zeros(points.shape)
        arms = candidate_feet(self._ridges, points, _CANDIDATES[True])[1] - points[:, None]
        gaps = np.linalg.norm(arms, axis=2)
        steps = arms[np.arange(len(points)), gaps.argmin(axis=1)]
        return np.asarray(steps * (gaps.min(axis=1) < reach)[:, None])

    def _onto_surface(
        self, points: np.ndarray, normals: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        """To the nearest facet that faces as the point does, along that facet's normal."""
        steps, least = np.zeros(points.shape), reach.copy()
        for is_exact, count in _CANDIDATES.items():
            own = np.flatnonzero((self._faces >= 0) == is_exact)
            if not len(own):
                continue
            corners = self._corners[own]
            tree, bounds = KDTree(corners.mean(axis=1)), least + np.ptp(corners, axis=1).max()
            gaps = tree.query(points, distance_upper_bound=bounds.max(initial=0))[0]
            if not len(rows := np.flatnonzero(gaps < bounds)):
                continue
            near, feet = candidate_feet(corners, points[rows], count)
            arms, turns = (
                feet - points[rows, None],
                _dot(self._normals[own[near]], normals[rows, None]),
            )
            costs = np.linalg.norm(arms, axis=2) + reach[rows, None] * (1 - turns) ** 2
            better = np.flatnonzero(costs.min(axis=1) < least[rows])
            best, rows = (better, costs[better].argmin(axis=1)), rows[better]
            facets, least[rows] = own[near[best]], costs[best]
            steps[rows] = _dot(arms[best], self._normals[facets])[:, None] * self._normals[facets]
            ranks = range(1, min(_FITTED[points.shape[1]], len(own)) + 1)
            feet = points[rows] + steps[rows]
            steps[rows] += self._lifts(feet, facets, own[tree.query(feet, ranks)[1]])
        return steps

    def _lifts(self, feet: np.ndarray, facets: np.ndarray, near: np.ndarray) -> np.ndarray:
        """From points on the `facets` to the quadrics that are fitted to those `near` each."""
        dim, normals = feet.shape[1], self._normals[facets]
        is_alike = _dot(self._normals[near], normals[:, None]) > _ALIKE
        is_alike &= self._faces[near] == self._faces[facets, None]
        corners = self._corners[near] - feet[:, None, None]
        centres = corners.mean(axis=2)
        squares = _dot(centres, centres)
        radii = np.sqrt(squares.max(axis=1, initial=0)).clip(1e-300)
        weights = is_alike * self._areas[near] * (1.05 - squares / radii[:, None] ** 2) ** 2
        weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
        # A rule that is exact for a facet's quadratic gap from the surface.
        rule = np.append(np.full(dim, 1 / dim / (dim + 1)), dim / (dim + 1))
        count = near.shape[1] * (dim + 1)
        weights = (weights[..., None] * rule).reshape(len(feet), count, 1)
        samples = np.concatenate([corners, centres[:, :, None]], 2).reshape(len(feet), count, dim)
        *across, heights = np.moveaxis(samples @ (_frames(normals) / radii[:, None, None]), 2, 0)
        terms = [np.ones_like(heights), *across]
        basis = np.stack([a * b for a, b in combinations_with_replacement(terms, 2)], axis=2)
        weighted = (weights * basis).swapaxes(1, 2)
        matrices = weighted @ basis + 1e-7 * np.eye(basis.shape[2])
        lifts = np.linalg.solve(matrices, weighted @ heights[..., None])[:, 0, 0]
        return np.asarray((radii * lifts.clip(-_MOST_LIFT, _MOST_LIFT))[:, None] * normals)


def _frames(normals: np.ndarray) -> np.ndarray:
    """Orthonormal columns, of which the last is the normal."""
    if normals.shape[1] == 2:
        return np.stack([normals[:, ::-1] * [1, -1], normals], axis=2)
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([first, np.cross(normals, first), normals], axis=2)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...a,...a->...", first, second))
