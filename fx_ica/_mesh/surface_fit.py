"""The plane, cylinder or sphere that some facets lie on."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

# How far a corner may be off the surface, as a share of the face's size.
_MOST_MISS = 1e-3
# Between a facet and the surface at its corners. A hexagon has 30°, and is no circle.
_MOST_TILT = np.radians(28)


@dataclass(frozen=True)
class Surface:
    """A plane through `centre`, or the points at one distance from it.

    Attributes:
        across: The projector on the directions in which that distance is measured: a plane's
            normal, the two at right angles to a cylinder's axis, or all for a circle or a sphere.
        is_hollow: Whether the material lies outside it, as round a bore.
    """

    centre: np.ndarray
    across: np.ndarray
    is_hollow: bool = True

    @property
    def is_flat(self) -> bool:
        return round(np.trace(self.across)) == 1

    @property
    def is_sphere(self) -> bool:
        return round(np.trace(self.across)) == 3

    def normals(self, points: np.ndarray) -> np.ndarray:
        """The unit normal at each point: away from the centre, or for a plane to either side."""
        if self.is_flat:
            arms = np.tile(self.across[self.across.diagonal().argmax()], (len(points), 1))
        else:
            arms = (points - self.centre) @ self.across
        return arms / np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1e-300)


def fitted_surface(corners: np.ndarray, areas: np.ndarray) -> Surface | None:
    """From each facet's corners (facet, corner, axis) and its outward area. None if none fits."""
    dim, weights = corners.shape[2], np.linalg.norm(areas, axis=1)
    normals, middle = areas / weights[:, None], np.average(corners.mean(axis=1), 0, weights)
    size = np.ptp(corners, axis=(0, 1)).max()
    points = (np.unique(np.concatenate(corners), axis=0) - middle) / size
    normal = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))[1][:, 0]
    if np.ptp(points @ normal) < _MOST_MISS:
        return Surface(middle, np.outer(normal, normal))
    shapes = [_cylinder(points, normals, weights)] if dim == 3 else []
    for across in (*shapes, np.eye(dim)):
        centre, misses = _centre(points, across)
        surface = Surface(middle + size * centre, across)
        radial = surface.normals(np.concatenate(corners)).reshape(corners.shape)
        cosines = np.einsum("fca,fa->fc", radial, normals)
        side = np.sign(cosines.sum())
        if np.abs(misses).max() < _MOST_MISS and (side * cosines).min() > np.cos(_MOST_TILT):
            # A cylinder's centre is halfway along it.
            along = points - points @ across
            halfway = (along.min(axis=0) + along.max(axis=0)) / 2
            return Surface(surface.centre + size * (halfway - halfway @ across), across, side < 0)
    return None


def _centre(points: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the round surface with |p − c|² = r² in least squares, and how far each point is off."""
    flat = points @ across
    columns = np.column_stack([2 * flat, np.ones(len(flat))])
    centre = np.linalg.lstsq(columns, (flat**2).sum(axis=1), rcond=1e-9)[0][:-1]
    radii = np.linalg.norm(flat - centre, axis=1)
    return centre, radii - radii.mean()


def _cylinder(points: np.ndarray, normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`across` of the best cylinder. Its axis is nearly at right angles to all the normals."""
    frame = np.linalg.eigh((normals.T * weights) @ normals)[1].T

    def across(tilt: np.ndarray) -> np.ndarray:
        axis = frame[0] + tilt @ frame[1:]
        return np.eye(3) - np.outer(axis, axis) / (axis @ axis)

    def misses(tilt: np.ndarray) -> np.ndarray:
        return _centre(points, across(tilt))[1]

    return across(least_squares(misses, np.zeros(2), xtol=1e-12, gtol=1e-14, max_nfev=30).x)
