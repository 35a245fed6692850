"""Bending the quadratic cells of a part's mesh onto its shape."""

import basix
import numpy as np

from fx_ica._mesh.cells import cell_type, determinants, jacobians
from fx_ica._mesh.quadratic import entity_nodes
from fx_ica._part.meshing import Filling
from fx_ica._part.projecting import Projection
from fx_ica._part.shape import facet_areas, pair_keys, sides, unit

# Of an edge's length. Straight cells are faster, and a greater bend is a foot on another place.
_LEAST_BEND, _MOST_BEND = 1e-4, 0.3
# A curved cell's least Jacobian, over that of the straight one.
_LEAST_JACOBIAN = 0.3


def curved(filling: Filling, points: np.ndarray, cell_nodes: np.ndarray) -> np.ndarray:
    """The points, with the middles of the boundary's edges moved onto the shape."""
    dim, shape, facets = points.shape[1], filling.shape, filling.facets
    kind = cell_type(dim, dim + 1)
    edges = np.concatenate(cell_nodes[:, entity_nodes(kind, 2, 1)])
    keys, first = np.unique(pair_keys(edges[:, :2]), return_index=True)
    own = pair_keys(facets[:, None] if dim == 2 else sides(facets))
    outer, members = np.unique(own, return_inverse=True)
    start, end, middle = edges[first[np.searchsorted(keys, outer)]].T
    lengths = np.linalg.norm(points[end] - points[start], axis=1)
    projection = Projection(shape.vertices, shape.facets, shape.faces, filling.shape_ridges)
    steps = projection.steps(
        points[middle],
        members.reshape(own.shape),
        unit(facet_areas(points, facets)),
        is_flat=filling.is_flat,
        on_ridge=np.isin(outer, pair_keys(filling.ridges)),
        reach=_MOST_BEND * lengths,
    )
    moves = np.zeros(points.shape)
    moves[middle] = steps * (np.linalg.norm(steps, axis=1) > _LEAST_BEND * lengths)[:, None]

    bent = cell_nodes[moves[cell_nodes].any(axis=(1, 2))]
    samples = np.asarray(basix.create_lattice(kind, 4, basix.LatticeType.equispaced, True))
    straight = determinants(jacobians(points[bent], dim, samples[:1]))
    for share in (0.6, 0.5, 0.4, *[0] * 20):
        ratios = determinants(jacobians((points + moves)[bent], dim, samples)) / straight
        if not (is_folded := ratios.min(axis=1) < _LEAST_JACOBIAN).any():
            break
        moves[bent[is_folded]] *= share
    return points + moves
