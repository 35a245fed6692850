"""Carrying a run's supports, loads, springs and ports over to a mesh of its part."""

from dataclasses import replace
from functools import partial

import basix
import numpy as np
from scipy.spatial import cKDTree

from fx_ica._mesh import geometry
from fx_ica._mesh.cells import cell_type, corner_measures, determinants, jacobians, shape_functions
from fx_ica._mesh.quadratic import corner_weights, entity_nodes, with_middles
from fx_ica._part.curving import curved
from fx_ica._part.integrity import Integrity, regions
from fx_ica._part.interfaces import curved_at_inserts, parted_at_inserts
from fx_ica._part.meshing import Filling, fill
from fx_ica._part.part import Part
from fx_ica._part.shape import facet_areas, unit
from fx_ica._problem.inserts import InsertCells
from fx_ica._problem.layout import Layout

# Gauss points an axis, by an entity's dimension: enough for the smallest cells of the part. A
# large region gets fewer, down to one.
_MOST_POINTS = {1: 48, 2: 12, 3: 5}
_MOST_SAMPLES = 20_000
# In cell sizes. The part's mesh may miss a curved face by this much.
_SLACK = 0.12
# Cells by the nearness of their centres. Only a large one among small ones needs the second look.
_SEARCHES = (range(1, 17), range(17, 65))
# A region's own facets or cells hold nearly all its nodes. A line or a point has none.
_COVERED = 0.8


def part_layout(
    part: Part,
    found: Integrity,
    *,
    fineness: float = 1.0,
    refine: tuple[np.ndarray, np.ndarray] | None = None,
) -> Layout:
    """The part's held pieces as a problem of their own, on the quadratic simplices of `fill`."""
    filling, materials = parted_at_inserts(
        part, fill(part, found, fineness=fineness, refine=refine)
    )
    points, cell_nodes = with_middles(filling.points, filling.cells)
    points = curved_at_inserts(part, curved(filling, points, cell_nodes), cell_nodes, materials)
    spreader, conditions = _Spreader(part, points, cell_nodes), found.conditions
    outer = _outer_names(filling)
    numbers, prescribed = _supports(part, found, filling, points, cell_nodes, outer)

    columns = iter(filling.facet_values.T)

    def on_facets(former: np.ndarray) -> np.ndarray:
        values = np.zeros(filling.cells.shape, dtype=former.dtype)
        values.flat[outer] = next(columns)
        return values

    # The corners of quadratic cells take negative shares of a force, which a stiffness may not.
    on_nodes = partial(spreader, positive=True)
    terms = [
        replace(term, cells=materials == term.number)
        if isinstance(term, InsertCells)
        else term.carried(nodes=on_nodes, facets=on_facets)
        for term in conditions.terms
    ]
    conditions = replace(
        conditions,
        terms=tuple(terms),
        probes={key: spreader(weights) for key, weights in conditions.probes.items()},
        cases=tuple(
            replace(case, force=spreader(case.force), output=spreader(case.output))
            for case in conditions.cases
        ),
        solid=np.zeros(len(cell_nodes), dtype=bool),
        void=np.zeros(len(cell_nodes), dtype=bool),
    ).with_marks(numbers, prescribed)
    return Layout(points=points, cells=filling.cells, cell_nodes=cell_nodes, conditions=conditions)


def _outer_names(filling: Filling) -> np.ndarray:
    """Where each of its facets stands in a (cell, facet) array."""
    rows = np.concatenate(geometry.facets(filling.cells, filling.points.shape[1]))
    numbers = geometry.set_numbers(np.concatenate([rows, filling.facets]))
    names = np.zeros(numbers.max() + 1, dtype=int)
    names[numbers[: len(rows)]] = np.arange(len(rows))
    return names[numbers[len(rows) :]]


def _supports(
    part: Part,
    found: Integrity,
    filling: Filling,
    points: np.ndarray,
    cell_nodes: np.ndarray,
    names: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Held faces and blocks stay held. Any other held node, such as a pin, holds the nearest."""
    (marks, moved), dim = found.conditions.marks(), part.layout.dim
    kind = cell_type(dim, dim + 1)
    outer = np.concatenate(cell_nodes[:, entity_nodes(kind, 2, dim - 1)])[names]
    first, second, middle = np.concatenate(cell_nodes[:, entity_nodes(kind, 2, 1)]).T
    lengths = np.linalg.norm(points[first] - points[second], axis=1)

    numbers, prescribed = (np.zeros((len(points), len(a.T)), a.dtype) for a in (marks, moved))
    tree = cKDTree(points)
    for column, (given, holders) in enumerate(zip(marks.T, filling.holders.T, strict=True)):
        # As in the run, a node that two supports share belongs to the earlier.
        for number in np.unique(given[given > 0])[::-1]:
            held = np.zeros(len(points), dtype=bool)
            pins = (given == number) & ~filling.covered[:, column] & (found.piece_of >= 0)
            if pins.any():
                held[tree.query(part.layout.points[pins])[1]] = True
                short = lengths < 1.5 * part.sizes[pins].max()
                held[middle[held[first] & held[second] & short]] = True
            held |= _in_block(part, given == number, points)
            held[outer[(holders >= 0) & (given[holders] == number)]] = True
            numbers[held, column] = number
            prescribed[held, column] = moved[given == number, column][0]
    return numbers, prescribed


def _in_block(part: Part, marked: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A mask of the points in the run's cells whose corners are all marked.

    A point is taken to be in the cell with the nearest centre, which on a grid is exact.
    """
    layout = part.layout
    is_whole, centres = marked[layout.cells].all(axis=1), layout.points[layout.cells].mean(axis=1)
    if not is_whole.any():
        return np.zeros(len(points), dtype=bool)
    own, any_ = (cKDTree(each).query(points)[0] for each in (centres[is_whole], centres))
    return own <= any_ + 1e-6 * layout.extent


class _Spreader:
    """Reads nodal values as a density over the faces or cells that they act on, and integrates it.

    A point or a line would be singular on a fine mesh. It acts on the facets or cells around it
    instead, since the run could not tell it from such a patch either. Totals are kept.
    """

    def __init__(self, part: Part, points: np.ndarray, cell_nodes: np.ndarray) -> None:
        self._layout, self._sizes, self._skin = part.layout, part.sizes, part.skin
        self._points, self._cell_nodes = points, cell_nodes
        self._corners = corners = points[cell_nodes[:, : points.shape[1] + 1]]
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        self._tree = cKDTree(corners.mean(axis=1))
        self._bends = (
            points[cell_nodes] - corner_weights(cell_type(*corners.shape[:0:-1])) @ corners
        )
        self._bends[np.abs(self._bends) < 1e-9 * part.layout.extent] = 0
        self._found: dict[tuple[bytes, float], tuple[np.ndarray, ...]] = {}

    def __call__(self, values: np.ndarray, *, positive: bool = False) -> np.ndarray:
        result = np.zeros(self._points.shape)
        for axis, nodes in regions(self._layout, values):
            amounts = np.zeros(len(values))
            amounts[nodes] = np.abs(values[nodes, axis])
            places, weights = self._samples(amounts, axis)
            slack = _SLACK * self._sizes[nodes].max()
            # Each axis and load case of a region has the same places.
            if (key := (places.tobytes(), slack)) not in self._found:
                self._found[key] = self._in_bent_cells(places, slack)
            cells, hats, gaps = self._found[key]
            # What falls where the part has no material is taken by the rest.
            weights[gaps > gaps.min() + slack] = 0
            shares = hats * weights[:, None]
            shares = np.bincount(self._cell_nodes[cells].ravel(), shares.ravel(), len(result))
            shares[(shares if positive else np.abs(shares)) < 1e-9 * shares.max()] = 0
            result[:, axis] += values[nodes, axis].sum() * shares / shares.sum()
        return result

    def _in_bent_cells(self, places: np.ndarray, slack: float) -> tuple[np.ndarray, ...]:
        """As `_locate`, but with the values of the cells' shape functions."""
        kind = cell_type(self._layout.dim, self._layout.dim + 1)
        cells, reference, gaps = self._locate(places, slack)
        if self._bends[cells].any():
            # Cells are searched as if straight, so each place goes back by its cell's bend.
            hats = shape_functions(kind, reference, 2)[0]
            bends = np.einsum("pn,pna->pa", hats, self._bends[cells])
            cells, reference, gaps = self._locate(places - bends, slack)
        return cells, shape_functions(kind, reference, 2)[0], gaps

    def _samples(self, amounts: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        entities, dim, leaning = self._carriers(amounts > 0, axis)
        corners, kind = self._layout.points[entities], cell_type(dim, entities.shape[1])
        count = np.clip(int((_MOST_SAMPLES / len(entities)) ** (1 / dim)), 1, _MOST_POINTS[dim])
        rule = basix.make_quadrature(kind, 2 * count - 1, basix.QuadratureType.gauss_jacobi)
        reference, weights = map(np.asarray, rule)
        hats, J = shape_functions(kind, reference)[0], jacobians(corners, dim, reference)
        weights = weights * np.sqrt(np.abs(determinants(J @ J.swapaxes(2, 3)))) * leaning[:, None]
        measures = corner_measures(corners, dim) * leaning[:, None]
        around = np.bincount(entities.ravel(), measures.ravel(), len(amounts))
        weights *= (amounts[entities] / around[entities]) @ hats.T
        places, weights = np.concatenate(hats @ corners), weights.ravel()
        if amounts[entities].all():
            return places, weights
        # The patch round a point or a line may be lopsided. A tilt gives it the same moment.
        planes = [geometry.AXES.index(name) for name in self._layout.conditions.symmetry]
        levers = np.setdiff1d(range(self._layout.dim), [axis, *planes])
        wanted = np.average(self._layout.points, axis=0, weights=amounts)[levers]
        centre = np.average(places, axis=0, weights=weights)[levers]
        arms = places[:, levers] - centre
        spread = (arms.T * weights) @ arms / weights.sum()
        spread += np.eye(len(levers)) * (0.05 * self._sizes[entities].max()) ** 2
        return places, weights * np.maximum(1 + arms @ np.linalg.solve(spread, wanted - centre), 0)

    def _carriers(self, marked: np.ndarray, axis: int) -> tuple[np.ndarray, int, np.ndarray]:
        """The facets or cells that a region acts on, their dimension, and a weight for each."""
        layout, dim = self._layout, self._layout.dim
        skin = geometry.swap_corner_order(self._skin, dim - 1)
        cells = layout.cells[marked[layout.cells].any(axis=1) & ~layout.conditions.void]
        facets = np.concatenate(geometry.facets(cells, dim))
        facets = facets[np.unique(geometry.set_numbers(facets), return_index=True)[1]]

        def cover(entities: np.ndarray) -> bool:
            return marked[np.unique(entities)].sum() >= _COVERED * marked.sum()

        for entities, own_dim in ((cells, dim), (skin, dim - 1), (facets, dim - 1)):
            if cover(whole := entities[marked[entities].all(axis=1)]):
                return whole, own_dim, np.ones(len(whole))
        near = skin[marked[skin].any(axis=1)]
        for name, position in layout.conditions.symmetry.items():
            gaps = np.abs(layout.points[near, geometry.AXES.index(name)] - position)
            near = near[gaps.max(axis=1) > 1e-3 * self._sizes[near[:, 0]]]
        if not cover(near):
            return cells, dim, np.ones(len(cells))
        # At a corner, the face along which the force acts leaves its moment as it was.
        across = np.abs(unit(facet_areas(layout.points, near[:, :dim]))[:, axis])
        return near, dim - 1, np.where(across > across.min() + 0.5, 1e-6, 1.0)

    def _locate(self, places: np.ndarray, slack: float) -> tuple[np.ndarray, ...]:
        """A cell at or near each place, the reference coordinates there, and the distance."""
        cells, reference = np.zeros(len(places), dtype=int), np.zeros(places.shape)
        gaps = np.full(len(places), np.inf)
        for ranks in _SEARCHES:
            rows = np.flatnonzero(gaps > (slack if ranks.start > 1 else 0))
            if not len(rows) or ranks.start > len(self._corners):
                break
            ranks = range(ranks.start, min(ranks.stop, len(self._corners) + 1))
            for near in self._tree.query(places[rows], ranks)[1].T:
                corners = self._corners[near]
                found = np.einsum("pa,par->pr", places[rows] - corners[:, 0], self._inverses[near])
                shares = np.maximum(np.column_stack([1 - found.sum(axis=1), found]), 0)
                shares /= shares.sum(axis=1, keepdims=True)
                gap = np.linalg.norm(
                    np.einsum("pc,pca->pa", shares, corners) - places[rows], axis=1
                )
                better = gap < gaps[rows]
                chosen = rows[better]
                cells[chosen], reference[chosen] = near[better], shares[better, 1:]
                gaps[chosen] = gap[better]
        return cells, reference, gaps
