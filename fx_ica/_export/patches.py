"""A closed surface as bicubic Bézier patches.

A coarse cage of triangles is laid on the surface, and each is cut into three quadrilaterals. A
patch passes through 4 × 4 points of the surface. Neighbours share four, and so their whole edge.
"""

from math import comb

import numpy as np

from fx_ica._child import ChildFailure
from fx_ica._mesh import geometry
from fx_ica._mesh.nearest import nearest_on
from fx_ica._part.booleans import solid_of, surface_of
from fx_ica._part.coarsening import coarser
from fx_ica._part.crossings import crossing_pairs
from fx_ica._part.faces import features, feet_on_faces, smooth_faces
from fx_ica._part.shape import Shape, facet_areas, joints, pair_keys, sides, unit

_PLACES = np.arange(4) / 3
# The cage's edges are at most this share of the surface's size.
_LONGEST = 1 / 8
# The barycentric coordinates of a patch's points are whole multiples of one over this.
_WHOLE = 54


def patches(shape: Shape, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The poles (patch, row, column, axis), and the closed shell that each patch is in.

    The cage leaves the surface by up to `tolerance`, and the patches by far less.
    """
    labels = smooth_faces(shape) + 1
    vertices, triangles, own = _cage(shape, labels, tolerance)
    weights = _lattice()
    keys = np.random.default_rng(0).integers(2**62, size=len(vertices), dtype=np.uint64)
    _, first, numbers = np.unique(
        keys[triangles] @ weights.T.astype(np.uint64), return_index=True, return_inverse=True
    )
    facets, places = np.divmod(first, len(weights))
    points = np.einsum("pc,pca->pa", weights[places] / _WHOLE, vertices[triangles[facets]])
    # A point on a side of the cage belongs to the faces on both sides. Its corners stay.
    ends, pairs = joints(triangles)
    beside = own[pairs][np.searchsorted(pair_keys(ends), pair_keys(sides(triangles)))]
    zeros = weights[places] == 0
    pairs = np.where(
        zeros.any(axis=1)[:, None],
        beside[facets, (zeros.argmax(axis=1) + 1) % 3],
        own[facets, None],
    )
    moved = zeros.sum(axis=1) < 2
    steps = np.zeros(points.shape)
    steps[moved] = feet_on_faces(shape, labels, points[moved], pairs[moved]) - points[moved]
    nets = numbers.reshape(-1, 4, 4)
    points += _unfolded(points, steps, nets)
    bernstein = np.array([comb(3, k) * _PLACES**k * (1 - _PLACES) ** (3 - k) for k in range(4)])
    inverse = np.linalg.inv(bernstein.T)
    poles = np.einsum("ik,jl,pkla->pija", inverse, inverse, points[nets], optimize=True)
    return poles, geometry.components(triangles, len(vertices))[triangles[:, 0]].repeat(3)


def _cage(shape: Shape, labels: np.ndarray, tolerance: float) -> tuple[np.ndarray, ...]:
    """Vertices, triangles and their labels. MMG keeps edges, but needs more triangles."""
    if (shape.faces < 0).all():
        vertices, triangles, _ = surface_of(
            solid_of(shape.vertices, shape.facets, None).simplify(tolerance)
        )
        vertices = nearest_on(shape.vertices[shape.facets], vertices)[1]
        centres = vertices[triangles].mean(axis=1)
        return vertices, triangles, labels[nearest_on(shape.vertices[shape.facets], centres)[0]]
    ridges, corners = features(shape, labels)
    centre, scale = shape.vertices.mean(axis=0), np.ptp(shape.vertices, axis=0).max()
    given = {
        "vertices": (shape.vertices - centre) / scale,
        "facets": shape.facets,
        "labels": labels,
        "ridges": ridges,
        "faces": shape.faces,
        "required": corners,
        "sizes": np.full(len(shape.vertices), _LONGEST),
        "is_free": np.zeros(len(labels), dtype=bool),
        "tolerance": 0.6 * tolerance / scale,
    }
    vertices, triangles, own, _ = coarser(given)
    return vertices * scale + centre, triangles, own


def _unfolded(points: np.ndarray, steps: np.ndarray, nets: np.ndarray) -> np.ndarray:
    """The steps, cut back towards the flat cage wherever a patch would fold or cross another."""
    a, b, c, d = nets[:, :-1, :-1], nets[:, 1:, :-1], nets[:, :-1, 1:], nets[:, 1:, 1:]
    facets = np.stack([a, b, d, a, d, c], axis=-1).reshape(-1, 3)
    flat = facet_areas(points, facets)
    for share in (*[0.7] * 8, *[0.0] * 8):
        bent = facet_areas(points + steps, facets)
        least = np.maximum(0.3 * np.linalg.norm(flat, axis=1), 0.5 * np.linalg.norm(bent, axis=1))
        bad = np.flatnonzero((bent * unit(flat)).sum(axis=1) < least)
        if not len(bad) and not len(bad := np.unique(crossing_pairs(points + steps, facets))):
            return steps
        steps[nets[bad // 18]] *= share
    raise ChildFailure("its patches cross")


def _lattice() -> np.ndarray:
    """The barycentric coordinates of the points of a triangle's three patches, as whole numbers."""
    ends = np.column_stack([1 - _PLACES, _PLACES])
    corners = np.array([[(6, 0, 0), (3, 0, 3)], [(3, 3, 0), (2, 2, 2)]]) / 6
    net = np.einsum("ik,jl,klc->ijc", ends, ends, corners).reshape(-1, 3)
    return np.rint(
        _WHOLE * np.concatenate([np.roll(net, turn, axis=1) for turn in range(3)])
    ).astype(int)
