"""The smooth faces of a shape, and their edges."""

import numpy as np

from fx_ica._mesh import geometry
from fx_ica._part.shape import Shape, facet_areas, joints, unit

# A bore of ten facets or more is round.
RIDGE_COSINE = np.cos(np.radians(40))
# A cosine. A face of the domain is meshed as one with what meets it at a smaller angle.
_TANGENT_COSINE = np.cos(np.radians(8))


def smooth_faces(shape: Shape) -> np.ndarray:
    """A number for each facet, shared by those that no sharp edge parts."""
    return geometry.components(joints(shape.facets)[1][~_sharp_joints(shape)], len(shape.facets))


def flat_labels(vertices: np.ndarray, facets: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each label, whether its facets all face one way."""
    areas = facet_areas(vertices, facets)
    sums = np.column_stack([np.bincount(labels, each) for each in areas.T])
    return np.linalg.norm(sums, axis=1) > (1 - 1e-8) * np.bincount(
        labels, np.linalg.norm(areas, axis=1)
    )


def _sharp_joints(shape: Shape) -> np.ndarray:
    """A mask of the `joints` at which an exact face ends, in a fold or against the design."""
    pairs = joints(shape.facets)[1].T
    cosines = np.einsum("ea,ea->e", *unit(shape.areas())[pairs])
    free, faces = shape.free[pairs], shape.faces[pairs]
    is_fold = (cosines < RIDGE_COSINE) & (faces >= 0).any(axis=0)
    return is_fold | (cosines < _TANGENT_COSINE) & ~free.all(axis=0) & (faces[0] != faces[1])


def features(shape: Shape, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sharp edges, and the vertices where they, or the borders of labels, turn sharply."""
    (ends, pairs), sharp = joints(shape.facets), _sharp_joints(shape)
    if shape.dim == 2:
        return ends[:0], ends[sharp, 0]
    lines = ends[sharp | (labels[pairs[:, 0]] != labels[pairs[:, 1]])]
    along = unit(shape.vertices[lines[:, 1]] - shape.vertices[lines[:, 0]])
    turns = np.zeros_like(shape.vertices)
    np.add.at(turns, lines, np.stack([along, -along], axis=1))
    bent = np.flatnonzero((turns**2).sum(axis=1) > 2 - 2 * RIDGE_COSINE)
    return ends[sharp], np.intersect1d(bent, ends[(shape.faces[pairs] >= 0).all(axis=1)])
