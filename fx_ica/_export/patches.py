"""A closed surface as faces: the exact ones whole, and the rest in bicubic Bézier patches.

A coarse cage of triangles is laid on the surface, with edges along the borders of the exact faces.
Each edge becomes the cubic through four points of the surface, and is shared by the faces on its
two sides. Two triangles make a patch through 4 × 4 points. One that is left over is a cubic
through ten, which is half of a patch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from fx_ica._child import ChildFailure
from fx_ica._export.surfaces import Plane, Surface, snapped
from fx_ica._part.coarsening import Boundary, coarser, finer_near
from fx_ica._part.crossings import crossing_pairs
from fx_ica._part.faces import features, smooth_faces
from fx_ica._part.projecting import Projection
from fx_ica._part.shape import Shape, facet_areas, joints, pair_keys, sides, unit

_PLACES = np.arange(4) / 3
# From the values of a cubic at those places to its poles.
TO_POLES = np.linalg.inv(
    [[comb(3, k) * t**k * (1 - t) ** (3 - k) for k in range(4)] for t in _PLACES]
)
# A triangle's ten points, in thirds of its first and last side: corners, sides in turn, and centre.
_TEN = np.array([(0, 0), (3, 0), (0, 3), (1, 0), (2, 0), (2, 1), (1, 2), (0, 2), (0, 1), (1, 1)])
# Its nine small triangles.
_NINE = [0, 3, 8, 3, 4, 9, 4, 1, 5, 8, 9, 7, 9, 5, 6, 7, 6, 2, 3, 9, 8, 4, 5, 9, 9, 6, 7]
# The cage's edges are at most this share of the surface's size.
_LONGEST = 1 / 8
# Cosines: of the widest corner of a patch, and of the sharpest fold between its two triangles.
_WIDEST, _FOLD = np.cos(np.radians(150)), np.cos(np.radians(50))
# In tolerances: how far a point may be from an exact face that it bounds.
_MOST_GAP = 0.05
# Where patches fold, the cage is made finer for the next try.
_TRIES = 3


@dataclass(frozen=True, kw_only=True)
class Patchwork:
    """The cage, with more points on its sides and within its patches.

    Attributes:
        triangles: (triangle, 10), as `_TEN` orders their points.
        surfaces: For each triangle, the number of its exact surface, or −1.
        pairs: The two triangles of each patch.
        nets: (patch, 4, 4), its points.
        gap: The furthest that a point is from an exact surface that it should be on.
    """

    points: np.ndarray
    triangles: np.ndarray
    surfaces: np.ndarray
    pairs: np.ndarray
    nets: np.ndarray
    gap: float

    def poles(self) -> np.ndarray:
        """(patch, row, column, axis)."""
        return _poles(self.points[self.nets])

    def half_poles(self, rows: np.ndarray) -> np.ndarray:
        """The poles of the patches whose halves u + v ≤ 1 are these triangles."""
        grid = np.indices((4, 4)).reshape(2, -1).T
        at_ten, at_grid = ((each[:, None] ** _TEN).prod(axis=2) for each in (_TEN, grid))
        values = at_grid @ np.linalg.inv(at_ten) @ self.points[self.triangles[rows]]
        return _poles(values.reshape(-1, 4, 4, 3))


def _poles(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ik,jl,pkla->pija", TO_POLES, TO_POLES, values, optimize=True))


def patchwork(
    shape: Shape, numbers: np.ndarray, surfaces: Sequence[Surface], tolerance: float
) -> Patchwork:
    """`numbers` are those of the facets' `surfaces`, or −1.

    The cage leaves the shape by up to `tolerance`, and the patches by far less.
    """
    kinds, labels = np.unique(
        np.column_stack([numbers, smooth_faces(shape)]), axis=0, return_inverse=True
    )
    ridges, corners = features(shape, labels := labels.ravel() + 1)
    # MMG has absolute tolerances.
    centre, scale = shape.vertices.mean(axis=0), np.ptp(shape.vertices, axis=0).max()
    given: dict[str, Any] = {
        "vertices": (shape.vertices - centre) / scale,
        "facets": shape.facets,
        "labels": labels,
        "ridges": ridges,
        "faces": shape.faces,
        "required": corners,
        "pins": np.zeros(0, dtype=int),
        "sizes": np.full(len(shape.vertices), _LONGEST),
        "is_free": numbers < 0,
        # No vertex may leave an exact face.
        "firmness": 1e3,
        "tolerance": tolerance / scale,
    }
    projection = Projection(shape.vertices, shape.facets, shape.faces, ridges)
    for _ in range(_TRIES):
        cage = coarser(given)
        cage = cage._replace(vertices=cage.vertices * scale + centre)
        try:
            return _bent(cage, kinds[cage.labels - 1, 0], surfaces, projection, tolerance)
        except _Folded as folded:
            small = (folded.args[0] - centre) / scale
            given = finer_near(given, small, np.ptp(small, axis=1).max(axis=1))
    raise ChildFailure("its patches cross")


class _Folded(Exception):
    """Its argument has the corners of the small triangles that fold or cross."""


def _bent(
    cage: Boundary,
    numbers: np.ndarray,
    surfaces: Sequence[Surface],
    projection: Projection,
    tolerance: float,
) -> Patchwork:
    """`numbers` are those of the surfaces of the cage's triangles."""
    vertices = snapped(cage.vertices, cage.facets, numbers, surfaces)[0]
    normals = unit(facet_areas(vertices, cage.facets))
    flat, triangles, on_ridge = _lattice(vertices, cage)
    pairs, nets = _paired(vertices, cage, numbers < 0, triangles)
    nets[:, 1:3, 1:3] = len(flat) + np.arange(4 * len(nets)).reshape(-1, 2, 2)
    flat = np.concatenate([flat, _blended(flat, nets)])
    on_ridge = np.pad(on_ridge, (0, len(flat) - len(on_ridge)))

    is_plane = np.array([isinstance(each, Plane) for each in surfaces] + [False])[numbers]
    reach = np.full(len(flat), 3 * tolerance)
    bent = flat + projection.steps(
        flat, triangles[:, 3:9], normals, is_flat=is_plane, on_ridge=on_ridge, reach=reach
    )
    bent = snapped(bent, triangles[:, :9], numbers, surfaces)[0]
    # The inner points start from the bent sides, which keeps them evenly spaced.
    rims, inner = bent[triangles], nets[:, 1:3, 1:3].reshape(-1, 4)
    bent[triangles[:, 9]] = 1.5 * rims[:, 3:9].mean(axis=1) - 0.5 * rims[:, :3].mean(axis=1)
    bent[inner.ravel()] = _blended(bent, nets)
    is_half = (numbers < 0) & ~np.isin(range(len(triangles)), pairs)
    bent += projection.steps(
        bent,
        np.concatenate([inner.reshape(-1, 1), triangles[is_half, 9:]]),
        np.concatenate([unit(normals[pairs].sum(axis=1)).repeat(4, axis=0), normals[is_half]]),
        is_flat=np.zeros(inner.size + is_half.sum(), dtype=bool),
        on_ridge=np.zeros(len(bent), dtype=bool),
        reach=reach,
    )

    a, b, c, d = nets[:, :-1, :-1], nets[:, 1:, :-1], nets[:, :-1, 1:], nets[:, 1:, 1:]
    is_alone = is_half | (numbers >= 0)
    facets = np.append(np.stack([a, b, d, a, d, c], axis=-1), triangles[is_alone][:, _NINE])
    own = np.append(np.full(18 * len(nets), -1), numbers[is_alone].repeat(9))
    points, gap = _unfolded(flat, bent, facets.reshape(-1, 3), own, surfaces)
    if gap > _MOST_GAP * tolerance:
        raise ChildFailure("its exact faces do not meet")
    return Patchwork(
        points=points, triangles=triangles, surfaces=numbers, pairs=pairs, nets=nets, gap=gap
    )


def _lattice(vertices: np.ndarray, cage: Boundary) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of the flat cage, each triangle's ten, and a mask of those within ridges."""
    ends = sides(cage.facets)
    keys, edges = np.unique(pair_keys(ends), return_inverse=True)
    low, high = vertices[keys >> 32, None], vertices[keys & 0xFFFFFFFF, None]
    thirds = (low + _PLACES[1:3, None] * (high - low)).reshape(-1, 3)
    on_sides = len(vertices) + 2 * edges.reshape(-1, 3, 1) + (ends > ends[..., ::-1])
    centres = len(vertices) + len(thirds) + np.arange(len(ends))
    return (
        np.concatenate([vertices, thirds, vertices[cage.facets].mean(axis=1)]),
        np.column_stack([cage.facets, on_sides.reshape(-1, 6), centres]),
        np.pad(np.isin(keys, pair_keys(cage.ridges)).repeat(2), (len(vertices), 0)),
    )


def _paired(
    vertices: np.ndarray, cage: Boundary, is_free: np.ndarray, triangles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of triangles, the squarest first, and their nets, of which only the rims are set."""
    ends, pairs = joints(cage.facets)
    normals = unit(facet_areas(vertices, cage.facets))
    is_smooth = np.einsum("ea,ea->e", *normals[pairs.T]) > _FOLD
    is_smooth &= is_free[pairs].all(axis=1) & ~np.isin(pair_keys(ends), pair_keys(cage.ridges))
    ends, pairs = ends[is_smooth], pairs[is_smooth]
    # Each triangle's points, once round it, from the end of the shared side to its start.
    shared = (pair_keys(sides(cage.facets))[pairs] == pair_keys(ends)[:, None, None]).argmax(axis=2)
    round_it = triangles[:, [0, 3, 4, 1, 5, 6, 2, 7, 8]][pairs]
    turns = (3 * shared[..., None] + 3 + np.arange(6)) % 9
    rims = np.take_along_axis(round_it, turns, axis=2).reshape(-1, 12)
    steps = unit(np.diff(vertices[rims[:, [0, 3, 6, 9, 0]]], axis=1))
    before = np.roll(steps, 1, axis=1)
    cosines = -(steps * before).sum(axis=2)
    is_convex = (np.cross(before, steps) * normals[pairs].sum(axis=1)[:, None]).sum(axis=2) > 0
    good = np.flatnonzero((is_convex & (cosines > _WIDEST)).all(axis=1))
    taken, chosen = set[int](), []
    for row in good[np.argsort(np.abs(cosines[good]).max(axis=1), kind="stable")]:
        if taken.isdisjoint(pairs[row].tolist()):
            taken.update(pairs[row].tolist())
            chosen.append(row)
    nets = np.zeros((len(chosen), 4, 4), dtype=int)
    nets[:, [0, 1, 2, 3, 3, 3, 3, 2, 1, 0, 0, 0], [0, 0, 0, 0, 1, 2, 3, 3, 3, 3, 2, 1]] = rims[
        chosen
    ]
    return pairs[chosen], nets


def _blended(points: np.ndarray, nets: np.ndarray) -> np.ndarray:
    """The four inner points of each net, on the Coons patch of its rim."""
    ends = np.column_stack([1 - _PLACES, _PLACES])[1:3]
    return np.reshape(
        np.einsum("ik,pkja->pija", ends, points[nets[:, ::3, 1:3]])
        + np.einsum("jl,pila->pija", ends, points[nets[:, 1:3, ::3]])
        - np.einsum("ik,jl,pkla->pija", ends, ends, points[nets[:, ::3, ::3]]),
        (-1, 3),
    )


def _unfolded(
    flat: np.ndarray,
    bent: np.ndarray,
    facets: np.ndarray,
    numbers: np.ndarray,
    surfaces: Sequence[Surface],
) -> tuple[np.ndarray, float]:
    """The bent points, back towards the flat cage wherever a patch would fold or cross a face."""
    steps, former = bent - flat, facet_areas(flat, facets)
    for share in (*[0.6] * 5, *[0.0] * 5):
        points, gap = snapped(flat + steps, facets, numbers, surfaces)
        areas = facet_areas(points, facets)
        least = np.maximum(
            0.2 * np.linalg.norm(former, axis=1), 0.3 * np.linalg.norm(areas, axis=1)
        )
        bad = np.flatnonzero(((areas * unit(former)).sum(axis=1) < least) & (numbers < 0))
        if not len(bad):
            pairs = crossing_pairs(points, facets)
            # Only the borders of an exact face are kept, so its triangles may overlap.
            bad = np.unique(
                pairs[(numbers[pairs] < 0).any(axis=1) | (np.ptp(numbers[pairs], axis=1) > 0)]
            )
        if not len(bad):
            return points, gap
        # Nine facets in a row are a triangle's, or half a patch's.
        steps[facets.reshape(-1, 27)[bad // 9]] *= share
    raise _Folded(points[facets[bad]])
