"""The planes, cylinders and cones that the exact faces of a 3D part lie in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fx_ica._design.lattice import frame_along
from fx_ica._mesh import geometry
from fx_ica._mesh.exact import Revolved
from fx_ica._part.faces import RIDGE_COSINE, flat_labels
from fx_ica._part.part import Part
from fx_ica._part.shape import Shape, facet_areas, joints, unit

# How far the facets of a round face may be from it, over its radius, and a cosine of their lean.
_SAG, _LEAN = 0.005, np.cos(np.radians(10))
# In cells squared. A smaller flat may be a facet of a curved face, and a speck is not worth a face.
_WIDE, _SPECK = 4.0, 0.1


@dataclass(frozen=True)
class Plane:
    """Through `origin`, and across the unit `axis`."""

    origin: np.ndarray
    axis: np.ndarray

    def gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's signed distance, and the direction in which that grows."""
        return (points - self.origin) @ self.axis, np.broadcast_to(self.axis, points.shape)


@dataclass(frozen=True)
class Cone:
    """Its `radius` at `origin` grows by `slope` along the unit `axis`. A cylinder has none."""

    origin: np.ndarray
    axis: np.ndarray
    radius: float
    slope: float = 0.0

    def gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's signed distance, and the direction in which that grows."""
        along, scale = (points - self.origin) @ self.axis, np.hypot(1, self.slope)
        arms = points - self.origin - np.outer(along, self.axis)
        gaps = np.linalg.norm(arms, axis=1) - self.radius - self.slope * along
        return gaps / scale, (unit(arms) - self.slope * self.axis) / scale


Surface = Plane | Cone


def exact_surfaces(part: Part, shape: Shape) -> tuple[np.ndarray, list[Surface]]:
    """For each facet of the part's whole shape, the number of its surface or −1; and those."""
    areas, pairs, count = shape.areas(), joints(shape.facets)[1], len(shape.facets)
    normals, sizes = unit(areas), np.linalg.norm(areas, axis=1) / part.field.cell**2
    within = pairs[shape.faces[pairs[:, 0]] == shape.faces[pairs[:, 1]]]
    cosines = np.einsum("ea,ea->e", *normals[within.T])
    flats = geometry.components(within[cosines > 1 - 1e-9], count)
    smooth = geometry.components(within[cosines > RIDGE_COSINE], count)

    exact, surfaces = np.flatnonzero(shape.faces >= 0), list[Surface]()
    corners = shape.vertices[shape.facets[exact]].reshape(-1, 3)
    numbers, least = np.full(count, -1), np.full(len(exact), _SAG)
    for cone in _cones(part):
        gaps, directions = cone.gaps(corners)
        misses = np.abs(gaps).reshape(-1, 3).max(axis=1) / cone.radius
        misses[np.abs((directions[::3] * normals[exact]).sum(axis=1)) < _LEAN] = np.inf
        # A flat that only touches the cone is not a part of it.
        is_off = np.bincount(flats[exact], misses > _SAG, count)[flats[exact]] > 0
        is_better = ~is_off & (misses < least - 1e-9)
        numbers[exact[is_better]], least[is_better] = len(surfaces), misses[is_better]
        surfaces.append(cone)

    is_whole = flat_labels(shape.vertices, shape.facets, smooth)[smooth]
    flats = np.where(is_whole, count + smooth, flats)
    is_plane = is_whole | (np.bincount(flats, sizes)[flats] > _WIDE)
    is_plane &= (shape.faces >= 0) & (numbers < 0)
    for flat in np.unique(flats[is_plane]):
        rows = np.flatnonzero(is_plane & (flats == flat))
        centre = np.average(shape.vertices[shape.facets[rows]].mean(axis=1), 0, sizes[rows])
        numbers[rows] = len(surfaces)
        surfaces.append(Plane(centre, unit(areas[rows].sum(axis=0))))
    faces = geometry.components(pairs[numbers[pairs[:, 0]] == numbers[pairs[:, 1]]], count)
    return np.where(np.bincount(faces, sizes)[faces] > _SPECK, numbers, -1), surfaces


def snapped(
    points: np.ndarray, members: np.ndarray, numbers: np.ndarray, surfaces: Sequence[Surface]
) -> tuple[np.ndarray, float]:
    """Each point on all the surfaces that it belongs to, by Gauss–Newton; and the gap that is left.

    `members` are the points of each facet, and `numbers` those of the facets' surfaces, or −1.
    """
    groups = [(surfaces[n], np.unique(members[numbers == n])) for n in np.unique(numbers) if n >= 0]
    points, held = points.copy(), np.unique(members[numbers >= 0])
    for _ in range(4):
        matrices, pulls = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3, 1))
        for surface, rows in groups:
            gaps, directions = surface.gaps(points[rows])
            matrices[rows] += directions[:, :, None] * directions[:, None]
            pulls[rows, :, 0] += gaps[:, None] * directions
        # Surfaces that are tangent count as one.
        points[held] -= (np.linalg.pinv(matrices[held], 1e-3, hermitian=True) @ pulls[held])[..., 0]
    left = [np.abs(surface.gaps(points[rows])[0]).max() for surface, rows in groups]
    return points, float(max(left, default=0))


def _cones(part: Part) -> Iterator[Cone]:
    """Those of the CAD file and of the regions, with their images in the symmetry planes."""
    exact, found = part.bounds.exact, []
    if (cad := exact.cad) is not None:
        is_flat = flat_labels(cad.vertices, cad.facets, cad.faces)
        for face in np.unique(cad.faces[~is_flat[cad.faces]]):
            found.append(_fitted_cone(cad.vertices, cad.facets[cad.faces == face]))
    for tube in (*part.bounds.solid_regions, *exact.void):
        if isinstance(tube, Revolved) and tube.length:
            radii = tube.outer + tube.rounding, tube.inner - tube.rounding
            found += [Cone(tube.start, tube.axis, radius) for radius in radii if radius > 0]
    for cone in filter(None, found):
        ends = cone.origin + [0 * cone.axis, cone.axis]
        for start, end in geometry.mirror_images(ends, part.layout.conditions.symmetry):
            yield Cone(start, unit(end - start), cone.radius, cone.slope)


def _fitted_cone(vertices: np.ndarray, facets: np.ndarray) -> Cone | None:
    """The one through a face's vertices, if there is one."""
    points, normals = vertices[np.unique(facets)], unit(facet_areas(vertices, facets))
    if len(points) < 8:
        return None
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    points = (points[:: 1 + len(points) // 200] - centre) / size
    # All the normals of a cone have one angle with its axis.
    frame = frame_along(np.linalg.svd(normals - normals.mean(axis=0), full_matrices=False)[2][2])
    along, across = points @ frame[0], points @ frame[1:].T
    basis = np.column_stack([2 * across, along[:, None] ** [0, 1, 2]])
    middle = np.linalg.lstsq(basis, (across**2).sum(axis=1), rcond=None)[0][:2]
    slope, radius = np.polyfit(along, np.linalg.norm(across - middle, axis=1), 1)

    def cone(x: np.ndarray) -> Cone:
        return Cone(x[:2] @ frame[1:], unit(frame[0] + x[2:4] @ frame[1:]), x[4], x[5])

    start = np.array([*middle, 0, 0, radius, slope])
    fit = least_squares(lambda x: cone(x).gaps(points)[0], start, method="lm", max_nfev=200)
    if np.abs(fit.fun).max() > 1e-6:
        return None
    best = cone(fit.x)
    axis, slope = np.copysign(1, best.slope) * best.axis, abs(best.slope) * (abs(best.slope) > 1e-6)
    return Cone(centre + size * best.origin, axis, size * best.radius, slope)
