"""The closed boundary of a part."""

from dataclasses import dataclass

import numpy as np

from fx_ica._mesh import geometry
from fx_ica._mesh.geometry import in_3d


@dataclass(frozen=True)
class Shape:
    """`facets` are segments with the material on their left, or triangles that face outwards.

    In 2D, `filling` holds anticlockwise triangles that cover the material. `level` is the
    density at which the design was cut.
    """

    vertices: np.ndarray
    facets: np.ndarray
    filling: np.ndarray
    level: float

    def measures(self) -> np.ndarray:
        """The signed area or volume that each facet adds."""
        if not len(self.facets):
            return np.zeros(0)
        arms = (self.vertices - self.vertices[0])[self.facets]
        return np.linalg.det(arms) / (2 if arms.shape[1] == 2 else 6)

    def shell_measures(self) -> np.ndarray:
        """What each closed loop or shell encloses. It is negative for a hole."""
        labels = geometry.components(self.facets, len(self.vertices))[self.facets[:, 0]]
        return np.bincount(np.unique(labels, return_inverse=True)[1], self.measures())


def as_solid(shape: Shape, thickness: float) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and outward triangles. A 2D shape rises from z = 0 to the thickness."""
    if shape.vertices.shape[1] == 3:
        return shape.vertices, shape.facets
    bottom, up = in_3d(shape.vertices), len(shape.vertices)
    start, end = shape.facets.T
    triangles = [
        shape.filling[:, ::-1],
        shape.filling + up,
        np.column_stack([start, end, end + up]),
        np.column_stack([start, end + up, start + up]),
    ]
    return np.concatenate([bottom, bottom + [0, 0, thickness]]), np.concatenate(triangles)


def outline_loops(shape: Shape) -> list[np.ndarray]:
    """Closed polygons, anticlockwise round material and clockwise round holes."""
    following = dict(shape.facets.tolist())
    loops = []
    while following:
        ring = [next(iter(following))]
        while (vertex := following.pop(ring[-1])) != ring[0]:
            ring.append(vertex)
        points = shape.vertices[ring]
        steps = np.diff(points, axis=0, append=points[:1])
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        turns = np.linalg.norm(steps - np.roll(steps, 1, axis=0), axis=1) > 1e-7
        loops.append(points[turns])
    return loops
