"""A problem on quadratic cells, restated on linear ones, whose facets and nodes the part uses."""

from dataclasses import replace
from functools import partial

import numpy as np

from fx_ica._mesh.facet_set import facet_table
from fx_ica._mesh.geometry import facets
from fx_ica._mesh.quadratic import subcells
from fx_ica._problem.layout import Layout


def on_linear_cells(layout: Layout) -> Layout:
    """The nodes keep their numbers. Curved cells are divided, so that bores stay round."""
    if layout.order == 1:
        return layout
    conditions, count = layout.conditions, len(layout.points)
    means = layout.corner_means()
    is_corner = np.bincount(layout.cells.ravel(), minlength=count) > 0

    def spread(values: np.ndarray) -> np.ndarray:
        """With the same total, and none of the zeros or negative values of quadratic corners."""
        if not values.any():
            return values
        gathered = layout.on_corners(values)
        if not layout.is_curved:
            return gathered
        takers = (values != 0) | (gathered != 0)
        return takers * (means @ (gathered / np.maximum(means.T @ takers, 1)))

    numbers, prescribed = conditions.marks()
    if not layout.is_curved:
        # A support that holds only middle nodes goes to one of their corners.
        nodes, axes = np.nonzero((numbers > 0) & (means @ (numbers > 0) == 0))
        corners = means.indices[means.indptr[nodes]]
        numbers[corners, axes] = numbers[nodes, axes]
        prescribed[corners, axes] = prescribed[nodes, axes]
        numbers[~is_corner], prescribed[~is_corner] = 0, 0
    cells = subcells(layout.cell_nodes, layout.dim) if layout.is_curved else layout.cells
    parts = len(cells) // len(layout.cells)
    restated = replace(
        conditions.on_nodes(lambda each: spread(each.astype(float))),
        solid=conditions.solid.repeat(parts),
        void=conditions.void.repeat(parts),
    ).with_marks(numbers, prescribed)
    if layout.is_curved:
        divided, repeated = partial(_divided, layout), partial(np.repeat, repeats=parts)
        terms = [term.carried(facets=divided, cells=repeated) for term in restated.terms]
        restated = replace(restated, terms=tuple(terms))
    return Layout(points=layout.points, cells=cells, conditions=restated)


def _divided(layout: Layout, values: np.ndarray) -> np.ndarray:
    """A (cell, facet) array, on the facets of each cell's pieces."""
    cell, dim = np.arange(layout.cell_nodes.shape[1])[None], layout.dim
    small = facets(subcells(cell, dim), dim)
    within = np.array([np.isin(small, nodes).all(axis=2) for nodes in facet_table(cell, dim)])
    return np.concatenate(np.tensordot(values, within, 1))
