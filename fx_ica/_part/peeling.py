"""Taking flat tetrahedra off the surface of a mesh."""

import numpy as np

from fx_ica._mesh import geometry
from fx_ica._part.collapsing import plumpness
from fx_ica._part.shape import facet_areas, pair_keys, sides, unit

# The `quality` under which a cell is taken off.
_FLAT = 0.25
# Of the angle between its two outer faces.
_LEAST_COSINE = 0.8
_ROUNDS = 3


def quality(corners: np.ndarray) -> np.ndarray:
    """The measure of each simplex over that of a regular one with its root-mean-square edge."""
    dim = corners.shape[2]
    squares = ((corners[:, :, None] - corners[:, None]) ** 2).sum(axis=(1, 2, 3)) / dim / (dim + 1)
    measures = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return np.asarray(measures / np.sqrt(squares**dim * (dim + 1) / 2**dim))


def peeled(
    points: np.ndarray,
    cells: np.ndarray,
    facets: np.ndarray,
    labels: np.ndarray,
    ridges: np.ndarray,
) -> dict[str, np.ndarray]:
    """The `cells` and outer `facets`, without each flat cell that lies on one face of the shape.

    A mesher that must keep the surface leaves one where it would have cut a quadrilateral of the
    surface the other way. Its two inner faces take the place of its two outer ones.
    """
    facets = facets.copy()
    for _ in range(_ROUNDS):
        flat = np.flatnonzero(quality(points[cells]) < _FLAT)
        faces = np.reshape(geometry.facets(cells[flat], 3), (-1, 3))
        numbers = geometry.set_numbers(np.concatenate([facets, faces]))
        rows = np.full(numbers.max() + 1, -1)
        rows[numbers[: len(facets)]] = np.arange(len(facets))
        outer = np.sort(rows[numbers[len(facets) :]].reshape(-1, 4), axis=1)
        is_cap = (outer >= 0).sum(axis=1) == 2
        edges, kept, gone = set(pair_keys(sides(facets)).ravel()), set(pair_keys(ridges)), []
        for cell, pair in zip(flat[is_cap], outer[is_cap, 2:], strict=True):
            first, second = facets[pair]
            apex, start, end = np.roll(first, -np.isin(first, second).argmin())
            far = second.sum() - start - end
            new = np.array([(apex, start, far), (apex, far, end)])
            former, diagonal = pair_keys(np.array([(start, end), (apex, far)]))
            if (
                labels[pair[0]] == labels[pair[1]]
                and former not in kept
                and diagonal not in edges
                and np.dot(*unit(facet_areas(points, facets[pair]))) > _LEAST_COSINE
                and np.dot(*unit(facet_areas(points, new))) > _LEAST_COSINE / 2
                and plumpness(points, new).min() > 0.05
            ):
                facets[pair] = new
                edges.add(diagonal)
                gone.append(cell)
        if not gone:
            break
        cells = np.delete(cells, gone, axis=0)
    return {"cells": cells, "facets": facets}
