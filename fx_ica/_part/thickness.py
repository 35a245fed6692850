"""The widths of a part's members and gaps, measured by rays along the surface's normals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from fx_ica._mesh.nearest import nearest_on
from fx_ica._part.crossings import piercing
from fx_ica._part.shape import Shape, unit

# Two sides within so many degrees of parallel bound a member. A wider wedge is a corner.
PARALLEL = 20
# A ray advances by this share of a cell, and is tried against the facets nearest to its tip.
_STRIDE, _NEAREST_FACETS = 0.75, 6
# As a share of its length. A ray this near the end of what it crosses only grazes a tip.
_TIP = 0.4


@dataclass(frozen=True)
class Rays:
    """Each goes from the middle of a facet, against its normal, to the opposite side.

    Attributes:
        ends: (ray, end, axis). The second may lie on a mirror image.
        normals: Of the facets at both ends.
        facets: Their numbers in the shape.
    """

    ends: np.ndarray
    normals: np.ndarray
    facets: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)


def thinnest_member(
    shape: Shape,
    symmetry: dict[str, float],
    one_side: np.ndarray | bool = True,
    other_side: np.ndarray | bool = True,
) -> tuple[float, np.ndarray] | None:
    """Its width and its middle, or None if no two sides face each other."""
    rays = rays_across(shape, symmetry, one_side, other_side)
    if not len(widths := rays.widths):
        return None
    return float(widths.min()), rays.ends[widths.argmin()].mean(axis=0)


def rays_across(
    shape: Shape,
    symmetry: dict[str, float],
    one_side: np.ndarray | bool,
    other_side: np.ndarray | bool,
    *,
    up_to: float | None = None,
    wedge: float = PARALLEL,
) -> Rays:
    """Those across all members `up_to` a width, or else the shortest and some others.

    A member that lies on a symmetry plane counts with its mirror image. The masks of facets
    choose which members count: those with `one_side` on the one side, and `other_side` opposite.
    """
    # Mirroring carries the origins along, so they can say which facet each image is of.
    numbers = np.arange(len(shape.facets))
    whole = replace(shape, origins=np.where(shape.free, ~numbers, numbers)).mirrored(symmetry)
    originals = np.where(whole.free, ~whole.origins, whole.origins)
    corners, normals = whole.vertices[whole.facets], unit(whole.areas())
    tree, reach = cKDTree(corners.mean(axis=1)), np.ptp(corners, axis=1).max()
    starts, inward = shape.vertices[shape.facets].mean(axis=1), -unit(shape.areas())
    sizes = shape.sizes[shape.facets].mean(axis=1)
    on_mirror = np.zeros(len(starts), dtype=bool)
    for axis, position in symmetry.items():
        on_mirror |= shape.on_plane(axis, position)[shape.facets].all(axis=1) & ~shape.free

    is_wall = ~_pleats(whole) & np.broadcast_to(other_side, numbers.shape)[originals]
    rays, depths = np.flatnonzero(one_side & ~on_mirror & ~_pleats(shape)), np.zeros(len(starts))
    width = up_to or float(np.linalg.norm(np.ptp(whole.vertices, axis=0)))
    found = [(rays[:0], rays[:0], depths[:0])]
    while len(rays := rays[depths[rays] < width]):
        depths[rays] += _STRIDE * sizes[rays]
        tips = starts[rays] + (depths - _STRIDE * sizes / 2)[rays, None] * inward[rays]
        nearest = tree.query(tips, _NEAREST_FACETS, distance_upper_bound=reach)[1]
        rows, ranks = np.nonzero(nearest < len(corners))
        tried, facets = rays[rows], nearest[rows, ranks]
        cosines = np.einsum("fa,fa->f", inward[tried], normals[facets])
        tried, facets, cosines = (each[cosines > 0] for each in (tried, facets, cosines))
        lengths = piercing(starts[tried], inward[tried], corners[facets])
        is_hit = lengths > 1e-6 * sizes[tried]
        is_across = is_hit & is_wall[facets] & (cosines > np.cos(np.radians(wedge)))
        if len(short := np.flatnonzero(is_across & (lengths < width))):
            middles = starts[tried[short]] + lengths[short, None] / 2 * inward[tried[short]]
            is_across[short] = ~_is_at_tip(corners, normals, middles, lengths[short])
        found.append((tried[is_across], facets[is_across], lengths[is_across]))
        width = up_to or float(lengths[is_across].min(initial=width))
        rays = np.setdiff1d(rays, tried[is_hit])
    rays, facets, lengths = map(np.concatenate, zip(*found, strict=True))
    return Rays(
        ends=np.stack([starts[rays], starts[rays] + lengths[:, None] * inward[rays]], axis=1),
        normals=np.stack([-inward[rays], normals[facets]], axis=1),
        facets=np.column_stack([rays, originals[facets]]),
    )


def _is_at_tip(
    corners: np.ndarray, normals: np.ndarray, middles: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Whether the surface is close to a ray's middle on one side, but not on the other.

    A step in an edge has parallel sides at its tip, however low it is. A tab that stands out by
    over `_TIP` times its width has rays further down, and a thin plate is close on both sides.
    """
    arms = nearest_on(corners, middles, 32)[1] - middles
    beyond = middles + arms - lengths[:, None] * unit(arms)
    facets, feet = nearest_on(corners, beyond, 32)
    is_inside = np.einsum("ra,ra->r", feet - beyond, normals[facets]) > 0
    return (np.linalg.norm(arms, axis=1) < _TIP * lengths) & is_inside


def _pleats(shape: Shape) -> np.ndarray:
    """Small facets that smoothing has turned against the surface round them."""
    areas = shape.areas()
    around = shape.on_vertices(areas * shape.free[:, None])[shape.facets].sum(axis=1)
    return shape.free & (np.einsum("fa,fa->f", unit(areas), unit(around)) < 0.5)
