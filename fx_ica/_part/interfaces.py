"""Making a part's mesh follow the faces between its materials.

The mesher knows only the part's boundary. So each edge that crosses an insert's surface is divided
there, unless one of its ends is near enough to be moved onto it.
"""

import itertools
from dataclasses import replace

import basix
import numpy as np
from scipy.spatial import KDTree

from fx_ica._mesh.cells import cell_type, determinants, jacobians
from fx_ica._mesh.facet_set import facet_table, twins
from fx_ica._mesh.quadratic import entity_nodes
from fx_ica._mesh.zone import Zone
from fx_ica._part.meshing import Filling
from fx_ica._part.part import Part
from fx_ica._part.shape import facet_areas, pair_keys, unit

# Shares of an edge: an end that is so near the surface is moved onto it, or is taken to be on it.
_MOVED, _TOUCHING = 0.35, 0.04
# A cell keeps this share of its volume, or of its Jacobian, when its nodes are moved.
_LEAST_KEPT = 0.25
# Of an edge's length. Straight cells are faster, and a greater bend is round a corner.
_LEAST_BEND, _MOST_BEND = 1e-4, 0.2
# Edges near the surface are halved while the distance from it bends along them by this share of
# their length, but not below the next share of the insert's depth or of the run's cells.
_MOST_SAG, _SHORTEST = 0.06, 0.35
_BISECTIONS = 30


def parted_at_inserts(part: Part, filling: Filling) -> tuple[Filling, np.ndarray]:
    """With no cell in two materials; and the number of each cell's material."""
    conditions, numbers = part.layout.conditions, np.zeros(len(filling.cells), dtype=int)
    if not conditions.inserts:
        return filling, numbers
    is_pin = ((conditions.marks()[0] > 0) & ~filling.covered).any(axis=1)
    kept = KDTree(filling.points).query(part.layout.points[is_pin])[1]
    for insert in conditions.inserts:
        zone = conditions.zones[insert.name]
        shortest = _SHORTEST * _resolution(part, zone, insert.cells)
        while len(edges := _coarse_edges(filling, zone, shortest)):
            filling, parents = _divided(filling, edges, np.full(len(edges), 0.5))
            numbers = numbers[parents]
        filling, sides = _snapped(filling, zone, kept, shortest)
        filling, parents = _divided(filling, *_crossings(filling, zone, sides))
        sides = np.pad(sides, (0, len(filling.points) - len(sides)))
        signs, centres = (
            sides[filling.cells].sum(axis=1),
            filling.points[filling.cells].mean(axis=1),
        )
        signs[signs == 0] = np.sign(zone.gaps(centres[signs == 0]))
        numbers = np.where(signs < 0, insert.number, numbers[parents])
        kept = np.union1d(kept, np.flatnonzero(sides == 0))
    return filling, numbers


def curved_at_inserts(
    part: Part, points: np.ndarray, cell_nodes: np.ndarray, numbers: np.ndarray
) -> np.ndarray:
    """The points, with the middles of the edges between two materials moved onto their face."""
    if not numbers.any():
        return points
    dim, moves = points.shape[1], np.zeros(points.shape)
    kind = cell_type(dim, dim + 1)
    facets, others = (
        cell_nodes[:, facet_table(cell_nodes, dim)],
        twins(cell_nodes[:, : dim + 1], dim),
    )
    beyond = np.where(others < 0, numbers[:, None], numbers[others // (dim + 1)])
    first, second, middles = np.concatenate(cell_nodes[:, entity_nodes(kind, 2, 1)]).T
    lengths, normals = np.zeros(len(points)), np.zeros(points.shape)
    lengths[middles] = np.linalg.norm(points[first] - points[second], axis=1)
    normals[facets[others < 0]] = unit(facet_areas(points, facets[others < 0][:, :dim]))[:, None]
    for insert in part.layout.conditions.inserts:
        zone = part.layout.conditions.zones[insert.name]
        nodes = np.unique(
            facets[(numbers == insert.number)[:, None] & (beyond < insert.number), dim:]
        )
        slopes = zone.slopes(points[nodes], 1e-3 * part.field.cell)
        # A node of the boundary stays in it.
        slopes -= normals[nodes] * (slopes * normals[nodes]).sum(axis=1, keepdims=True)
        rates = zone.gaps(points[nodes]) / (slopes**2).sum(axis=1).clip(0.25)
        bends = np.abs(rates) * np.linalg.norm(slopes, axis=1) / lengths[nodes]
        moves[nodes] = -slopes * (rates * ((bends > _LEAST_BEND) & (bends < _MOST_BEND)))[:, None]
    samples = np.asarray(basix.create_lattice(kind, 4, basix.LatticeType.equispaced, True))
    return points + _harmless(points, moves, cell_nodes, samples)


def _resolution(part: Part, zone: Zone, cells: np.ndarray) -> float:
    """The size of the run's cells in an insert, or its depth if that is less, down to a tenth."""
    nodes = part.layout.cells[cells]
    corners, size = part.layout.points[nodes], float(np.median(part.sizes[nodes]))
    depth = -zone.gaps(np.vstack([*corners.swapaxes(0, 1), corners.mean(axis=1)])).min()
    return float(np.clip(depth, size / 10, size))


def _coarse_edges(filling: Filling, zone: Zone, shortest: float) -> np.ndarray:
    """Those that could step over a thin insert, or cut a corner or a tight curve off one."""
    edges = np.unique(np.sort(np.concatenate(_edges_of(filling.cells))), axis=0)
    ends, gaps = filling.points[edges], zone.gaps(filling.points)[edges]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    near = np.flatnonzero((lengths > 2 * shortest) & (np.abs(gaps).sum(axis=1) < 1.5 * lengths))
    sags = np.abs(zone.gaps(ends[near].mean(axis=1)) - gaps[near].mean(axis=1))
    return edges[near[sags > np.minimum(_MOST_SAG * lengths[near], shortest)]]


def _snapped(
    filling: Filling, zone: Zone, kept: np.ndarray, reach: float
) -> tuple[Filling, np.ndarray]:
    """With the nodes near the surface on it; and each node's side, which is 0 there.

    No node that lies deeper within than `reach` is moved, or a thin insert would lose them all.
    """
    points, dim = filling.points, filling.points.shape[1]
    sides = np.sign(gaps := zone.gaps(points)).astype(int)
    edges, shares = _crossings(filling, zone, sides)
    edges, shares = np.vstack([edges, edges[:, ::-1]]), np.append(shares, 1 - shares)

    # A node of the boundary may only go along it, and within a flat face of one kind.
    kinds = np.column_stack(
        [unit(facet_areas(points, filling.facets)), filling.holders, filling.facet_values]
    )
    low, high = (np.full((len(points), len(kinds.T)), each) for each in (np.inf, -np.inf))
    np.minimum.at(low, filling.facets, kinds[:, None])
    np.maximum.at(high, filling.facets, kinds[:, None])
    is_outer, is_free = np.isfinite(low[:, 0]), (high - low < 1e-6).all(axis=1)
    is_free[kept] = is_free[gaps < -reach] = False
    is_along = np.isin(pair_keys(edges), pair_keys(_edges_of(filling.facets)))
    may_move = is_free[edges[:, 0]] & (is_along | ~is_outer[edges[:, 0]]) & (shares < _MOVED)

    steps = shares[:, None] * (points[edges[:, 1]] - points[edges[:, 0]])
    order = np.flatnonzero(may_move)[np.argsort(np.linalg.norm(steps[may_move], axis=1))]
    nodes, shortest = np.unique(edges[order, 0], return_index=True)
    moves = np.zeros(points.shape)
    moves[nodes] = steps[order[shortest]]
    moves = _harmless(points, moves, filling.cells, np.zeros((1, dim)))
    sides[moves.any(axis=1)] = sides[
        edges[(shares < _TOUCHING) & (gaps[edges[:, 0]] > -reach), 0]
    ] = 0
    return replace(filling, points=points + moves), sides


def _divided(filling: Filling, edges: np.ndarray, shares: np.ndarray) -> tuple[Filling, np.ndarray]:
    """With a new node at a share of each of these edges; and the cell that each came from."""
    start, end = filling.points[edges.T]
    # Dividing the longest edges first gives the plumpest cells.
    order = np.argsort(-np.linalg.norm(end - start, axis=1), kind="stable")
    added = (start + shares[:, None] * (end - start))[order]
    (cells, parents), (facets, sources), (ridges, _) = (
        _split(rows, edges[order], len(filling.points))
        for rows in (filling.cells, filling.facets, filling.ridges)
    )
    divided = replace(
        filling,
        points=np.vstack([filling.points, added]),
        cells=cells,
        facets=facets,
        ridges=ridges,
        is_flat=filling.is_flat[sources],
        holders=filling.holders[sources],
        facet_values=filling.facet_values[sources],
    )
    return divided, parents


def _crossings(filling: Filling, zone: Zone, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges whose ends are on opposite sides, and the share of each up to the surface."""
    edges = np.concatenate(_edges_of(filling.cells))
    edges = np.unique(np.sort(edges[sides[edges].prod(axis=1) < 0]), axis=0)
    (start, end), shares = filling.points[edges.T], np.full(len(edges), 0.5)
    for halvings in range(2, _BISECTIONS * bool(len(edges))):
        found = np.sign(zone.gaps(start + shares[:, None] * (end - start)))
        shares += found * sides[edges[:, 0]] / 2**halvings
    return edges, shares


def _edges_of(rows: np.ndarray) -> np.ndarray:
    """(simplex, edge, end)."""
    return rows[:, list(itertools.combinations(range(rows.shape[1]), 2))]


def _split(rows: np.ndarray, edges: np.ndarray, first_node: int) -> tuple[np.ndarray, np.ndarray]:
    """Simplices, divided at new nodes on these edges; and the one that each came from.

    All take the edges in the same order, so neighbours divide the face between them alike.
    """
    parents, keys = np.arange(len(rows)), pair_keys(edges)
    order = np.argsort(keys)
    while len(edges) and len(rows):
        own = pair_keys(_edges_of(rows))
        found = order[np.searchsorted(keys, own, sorter=order).clip(None, len(keys) - 1)]
        first = np.where(keys[found] == own, found, len(keys)).min(axis=1)
        if not (is_cut := first < len(keys)).any():
            break
        cut, first = rows[is_cut], first[is_cut, None]
        halves = [np.where(cut == edges[first, end], first_node + first, cut) for end in (0, 1)]
        rows = np.vstack([rows[~is_cut], *halves])
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    return rows, parents


def _harmless(
    points: np.ndarray, moves: np.ndarray, cell_nodes: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """The moves, without those that would crush a cell at one of its reference points."""
    nodes, dim, moves = (
        cell_nodes[moves[cell_nodes].any(axis=(1, 2))],
        points.shape[1],
        moves.copy(),
    )
    before = determinants(jacobians(points[nodes], dim, samples))
    while True:
        kept = determinants(jacobians((points + moves)[nodes], dim, samples)) / before
        if not (is_crushed := (kept < _LEAST_KEPT).any(axis=1)).any():
            return moves
        moves[nodes[is_crushed]] = 0
