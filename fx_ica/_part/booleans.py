"""Closed surfaces as Manifold's solids, and back, with each facet's label kept.

A 2D outline is the wall of a prism, since only solids keep labels through Booleans.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from manifold3d import Error, Manifold, Mesh64, triangulate

from fx_ica._errors import SolveError
from fx_ica._mesh.geometry import AXES, in_3d

Surface = tuple[np.ndarray, np.ndarray]

# The label of a prism's ends.
_END = 2**31 - 1


def solid_of(
    vertices: np.ndarray,
    facets: np.ndarray,
    first_label: int | None,
    heights: Sequence[float] = (0, 1),
) -> Manifold:
    """Facets are labelled in turn, if at all. An outline rises through the `heights`."""
    if not len(facets):
        return Manifold()
    labels = (first_label or 0) + np.arange(len(facets))
    if facets.shape[1] == 2:
        vertices, facets, walls = prism(vertices, facets, heights)
        labels = np.where(
            walls < 0,
            _END,
            labels[walls] if len(heights) == 2 else labels[0] + np.arange(len(walls)),
        )
    solid = Manifold(
        Mesh64(
            np.ascontiguousarray(vertices, dtype=float),
            np.ascontiguousarray(facets, dtype=np.uint64),
            face_id=None if first_label is None else labels.astype(np.uint64),
        )
    )
    if solid.status() != Error.NoError:
        raise SolveError(f"a surface of the part is not closed ({solid.status().name})")
    return solid


def surface_of(solid: Manifold, dim: int = 3) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices, facets and their labels. In 2D, of the foot of a prism that stands on z = 0."""
    mesh = solid.to_mesh64()
    vertices, facets = np.array(mesh.vert_properties)[:, :3], np.array(mesh.tri_verts, np.int64)
    labels = np.array(mesh.face_id, dtype=np.int64)
    if dim == 3:
        return vertices, facets, labels
    is_low = np.abs(vertices[facets, 2]) <= 1e-9 * np.abs(vertices[:, 2]).max(initial=0)
    is_foot = is_low.sum(axis=1) == 2
    turns = (is_low[is_foot].argmin(axis=1)[:, None] + [1, 2]) % 3
    used, segments = np.unique(np.take_along_axis(facets[is_foot], turns, 1), return_inverse=True)
    return vertices[used, :2], segments.reshape(-1, 2), labels[is_foot]


def rings(segments: np.ndarray) -> list[np.ndarray]:
    """The segments of each closed loop, in turn."""
    leaving = defaultdict(list)
    for number, start in enumerate(segments[:, 0].tolist()):
        leaving[start].append(number)
    ends, found = segments[:, 1].tolist(), []
    for start, waiting in leaving.items():
        while waiting:
            ring = [waiting.pop()]
            while ends[ring[-1]] != start:
                ring.append(leaving[ends[ring[-1]]].pop())
            found.append(np.array(ring))
    return found


def outline_of(loops: list[np.ndarray]) -> Surface:
    """Closed polygons as vertices and segments."""
    counts = np.array([len(loop) for loop in loops], dtype=int)
    after = np.arange(counts.sum()) + 1
    after[np.cumsum(counts) - 1] -= counts
    return np.concatenate([np.zeros((0, 2)), *loops]), np.column_stack([np.sort(after), after])


def prism(
    points: np.ndarray, segments: np.ndarray, heights: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices, outward triangles, and for each triangle the segment that it stands on, or −1."""
    order = rings(segments)
    loops = [points[segments[ring, 0]] for ring in order]
    points, segments = outline_of(loops)
    filling = np.array(triangulate([loop - points[0] for loop in loops], allow_convex=False))
    up, (start, end) = len(points), segments.T
    storey = np.column_stack([start, end, end + up, start, end + up, start + up]).reshape(-1, 3)
    floors = up * np.arange(len(heights))
    triangles = [filling[:, ::-1], filling + floors[-1], *(storey + each for each in floors[:-1])]
    vertices = np.concatenate([in_3d(points) + [0, 0, height] for height in heights])
    walls = np.tile(np.concatenate(order).repeat(2), len(heights) - 1)
    return vertices, np.concatenate(triangles), np.append(np.full(2 * len(filling), -1), walls)


def evaluated(solid: Manifold) -> Manifold:
    """Manifold puts off its unions, and then reorders them among any that follow.

    Solids that share a face must be joined first. With a third in between, a union has been seen
    to run until the memory was gone.
    """
    solid.status()
    return solid


def with_image(solid: Manifold, axis: str, position: float, side: float) -> Manifold:
    """What lies on one side of a plane, joined to its mirror image."""
    index = AXES.index(axis)
    normal = side * np.eye(3)[index]

    def onto_plane(points: np.ndarray) -> np.ndarray:
        """Round-off in the cut must leave no slit between the halves."""
        points = np.array(points)
        gaps = np.abs(points[:, index] - position)
        points[gaps < 1e-9 * gaps.max(initial=0), index] = position
        return points

    half = solid.trim_by_plane(normal, side * position).warp_batch(onto_plane)
    reflection = np.column_stack(
        [np.eye(3) - 2 * np.outer(normal, normal), 2 * position * normal * side]
    )
    return evaluated(half + half.transform(reflection))


def divided(loop: np.ndarray, longest: float) -> np.ndarray:
    """A closed polygon, with its long sides in pieces."""
    ends = np.roll(loop, -1, axis=0)
    counts = np.ceil(np.linalg.norm(ends - loop, axis=1) / longest).astype(int)
    sides = zip(loop, ends, counts, strict=True)
    return np.concatenate([np.linspace(*side, endpoint=False) for side in sides])
