"""The closed boundary of a part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fx_ica._mesh import geometry
from fx_ica._part.booleans import outline_of, prism, rings

# In cells: the gap that is opened where a surface touches itself.
_CLEARANCE = 2e-3


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A closed outline or surface.

    Attributes:
        facets: Segments with the material on their left, or triangles that face outwards.
        origins: For each facet, the facet of the domain's boundary that it lies in, or −1.
        faces: For each facet, the number of the exact face that it lies in, or −1 if designed.
        sizes: The size of the run's cells at each vertex.
        nodes: For each vertex, a node of the run's mesh that is near it and in the same piece.
        level: The density at which the design was cut.
    """

    vertices: np.ndarray
    facets: np.ndarray
    origins: np.ndarray
    faces: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray
    level: float

    @property
    def dim(self) -> int:
        return self.vertices.shape[1]

    @property
    def free(self) -> np.ndarray:
        """A mask of the facets that are not on the domain's boundary."""
        return self.origins < 0

    def measures(self) -> np.ndarray:
        """The signed area or volume that each facet adds."""
        arms = self.vertices[self.facets[:, 0]] - self.vertices[:1]
        return np.einsum("fa,fa->f", arms, self.areas()) / self.dim

    def areas(self) -> np.ndarray:
        return facet_areas(self.vertices, self.facets)

    def shell_measures(self) -> np.ndarray:
        """What each closed loop or shell encloses. It is negative for a hole."""
        labels = geometry.components(self.facets, len(self.vertices))[self.facets[:, 0]]
        return np.bincount(np.unique(labels, return_inverse=True)[1], self.measures())

    def on_vertices(self, values: np.ndarray) -> np.ndarray:
        """For each vertex, the sum of the vectors of its facets."""
        corners, count = self.facets.ravel(), len(self.vertices)
        sums = [np.bincount(corners, np.repeat(each, self.dim), count) for each in values.T]
        return np.column_stack(sums)

    def only(self, kept: np.ndarray) -> "Shape":
        """These facets, with no vertex that they do not use."""
        used, facets = np.unique(self.facets[kept], return_inverse=True)
        return replace(
            self,
            vertices=self.vertices[used],
            facets=facets.reshape(-1, self.dim),
            origins=self.origins[kept],
            faces=self.faces[kept],
            sizes=self.sizes[used],
            nodes=self.nodes[used],
        )

    def on_plane(self, axis: str, position: float) -> np.ndarray:
        """A mask of the vertices where the part meets a face of the domain at this coordinate."""
        gaps = np.abs(self.vertices[:, geometry.AXES.index(axis)] - position)
        on_skin = np.bincount(self.facets[~self.free].ravel(), minlength=len(gaps)) > 0
        return on_skin & (gaps <= geometry.coordinate_tolerance(self.vertices, self.sizes.min()))

    def mirrored(self, symmetry: Mapping[str, float]) -> "Shape":
        """The halves share their vertices on the plane, so no wall stands between them."""
        shape = self
        for axis, position in symmetry.items():
            shape = _off_plane(shape, axis, position) if shape.dim == 3 else shape
            shared, count = shape.on_plane(axis, position), len(shape.vertices)
            wall = shared[shape.facets].all(axis=1) & ~shape.free
            shared = np.bincount(shape.facets[wall].ravel(), minlength=count) > 0
            twins = np.arange(count) + np.where(shared, 0, count)
            shape = replace(
                shape,
                vertices=np.concatenate(geometry.mirror_images(shape.vertices, {axis: position})),
                facets=np.concatenate([shape.facets, twins[shape.facets[:, ::-1]]]),
                origins=np.tile(shape.origins, 2),
                faces=np.tile(shape.faces, 2),
                sizes=np.tile(shape.sizes, 2),
                nodes=np.tile(shape.nodes, 2),
            ).only(~np.tile(wall, 2))
        return parted(shape) if symmetry else shape


def _off_plane(shape: Shape, axis: str, position: float) -> Shape:
    """Each edge that alone touches a plane is bent away from it, or its image would share it."""
    on_plane = shape.on_plane(axis, position)[sides(shape.facets)].all(axis=2)
    keys = pair_keys(sides(shape.facets))
    for key in np.setdiff1d(keys[on_plane], keys[on_plane.all(axis=1) & ~shape.free]):
        rows, side = np.nonzero(pair_keys(sides(shape.facets)) == key)
        start, end, apex = np.take_along_axis(
            shape.facets[rows], (side[:, None] + range(3)) % 3, 1
        ).T
        middle, new = shape.vertices[start].mean(axis=0), np.full(len(rows), len(shape.vertices))
        away = unit(shape.vertices[apex].mean(axis=0) - middle) * _CLEARANCE * shape.sizes.min()
        facets = np.concatenate([shape.facets, np.column_stack([new, end, apex])])
        facets[rows] = np.column_stack([start, new, apex])
        shape = replace(
            shape,
            vertices=np.vstack([shape.vertices, middle + away]),
            facets=facets,
            origins=np.append(shape.origins, shape.origins[rows]),
            faces=np.append(shape.faces, shape.faces[rows]),
            sizes=np.append(shape.sizes, shape.sizes[start[0]]),
            nodes=np.append(shape.nodes, shape.nodes[start[0]]),
        )
    return shape


def parted(shape: Shape) -> Shape:
    """Where the surface touches itself, each sheet is drawn back a little towards its own side.

    A format that names vertices by their places, such as STL, would join the sheets there.
    """
    vertices = shape.vertices
    if not len(vertices):
        return shape
    least = _CLEARANCE * shape.sizes.min()
    touching = np.unique(KDTree(vertices).query_pairs(least / 10, output_type="ndarray"))
    centres = vertices[shape.facets].mean(axis=1) - vertices[0]
    degrees = np.bincount(shape.facets.ravel(), minlength=len(vertices))[touching, None]
    inward = shape.on_vertices(centres)[touching] / degrees - (vertices[touching] - vertices[0])
    vertices = vertices.copy()
    vertices[touching] += least * unit(inward)
    return replace(shape, vertices=vertices)


def facet_areas(vertices: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Each facet's outward normal, times its length or area."""
    first = vertices[facets[:, 1]] - vertices[facets[:, 0]]
    if facets.shape[1] == 2:
        return first[:, ::-1] * [1, -1]
    # Written out, since `np.cross` takes five times as long on a few facets.
    (a, b, c), (d, e, f) = first.T / 2, (vertices[facets[:, 2]] - vertices[facets[:, 0]]).T
    areas = np.empty(first.shape)
    areas[:, 0], areas[:, 1], areas[:, 2] = b * f - c * e, c * d - a * f, a * e - b * d
    return areas


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def sides(facets: np.ndarray) -> np.ndarray:
    """The (facet, side, end) of triangles. A segment's two sides are its ends, each twice."""
    if facets.shape[1] == 2:
        return np.stack([facets, facets], axis=2)
    return np.stack([facets, np.roll(facets, -1, axis=1)], axis=2)


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    """One integer for each pair of numbers, whatever their order."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def joints(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each side of a closed shape, and the two facets that meet there."""
    ends = sides(facets).reshape(-1, 2)
    order = np.argsort(pair_keys(ends), kind="stable").reshape(-1, 2)
    return ends[order[:, 0]], order // facets.shape[1]


def outline_loops(shape: Shape) -> list[np.ndarray]:
    """Closed polygons, anticlockwise round material and clockwise round holes."""
    loops = []
    for ring in rings(shape.facets):
        points = shape.vertices[shape.facets[ring, 0]]
        steps = unit(np.diff(points, axis=0, append=points[:1]))
        loops.append(points[np.linalg.norm(steps - np.roll(steps, 1, axis=0), axis=1) > 1e-7])
    return loops


def as_solid(shape: Shape, thickness: float) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and outward triangles. A 2D shape rises from z = 0 to the thickness."""
    if shape.dim == 3:
        return shape.vertices, shape.facets
    return prism(*outline_of(outline_loops(shape)), (0, thickness))[:2]
