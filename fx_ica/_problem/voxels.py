"""A problem on any mesh, carried over to the cells of a coarse grid that lie inside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import geometry, graph
from scipy.spatial import KDTree

from fx_ica._errors import InputError
from fx_ica._mesh.contacts import facet_normals
from fx_ica._mesh.exact import Exact, ExactRegion
from fx_ica._mesh.geometry import AXES, facets, unshared
from fx_ica._mesh.grid import box_corners, interpolation
from fx_ica._mesh.pieces import bodies
from fx_ica._parallel import on_root
from fx_ica._problem.carried import CarriedSetup
from fx_ica._problem.checks import check_layout
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.setup import Setup

# A piece with less than this share of the cells is a splinter of a slanted wall.
_SPLINTER = 0.01
# The box round a thin, slanted part is nearly empty. Searching more places would take minutes.
_MOST_PLACES = 2e7
# The most that the voxels along an axis are multiplied by, to fit the faces.
_MOST_ADDED = 1.15
# Of a curved simplex beyond its corners, as a share of its height.
_MOST_BULGE = 0.3


@dataclass(frozen=True, kw_only=True)
class VoxelSetup(CarriedSetup):
    def _amounts(self, whole: np.ndarray) -> np.ndarray:
        return _spread(self.domain.all_points, self.domain.all_cells, self.original.domain, whole)


def on_voxels(original: Setup, edge: float, *, fitted: bool = False) -> VoxelSetup:
    """The problem on voxels no longer than `edge`. Raises `InputError` if it is unsound there.

    `fitted` ones follow its flat faces and its exact regions. The others stay as they are, since
    older checkpoints are on those.
    """
    fine = original.domain
    for term in original.conditions.terms:
        if term.arrays("facets"):
            raise InputError(f"a {term.table} cannot be carried over to voxels")
    counts = np.ceil((fine.high - fine.low) / edge - 1e-9).astype(np.int64)
    if fitted:
        counts = on_root(fine.comm, lambda: _fitted_counts(fine, counts))
    if counts.prod() > _MOST_PLACES:
        raise InputError("the part fills too little of the box round it")
    spacing = (fine.high - fine.low) / counts
    index = np.indices(tuple(counts)).reshape(fine.dim, -1).T
    # The nudge keeps centres off the faces of the part, where round-off would decide.
    holders = _holding_cells(fine, fine.low + spacing * (index + 0.5001))
    index, holders = index[holders >= 0], holders[holders >= 0]
    if not len(index):
        raise InputError("the part is thinner than a coarser mesh's cells")
    corners = (index[:, None] + box_corners(fine.dim)).transpose(2, 0, 1)
    cells = np.ravel_multi_index(tuple(corners), tuple(counts + 1))
    body = bodies(cells, fine.dim)
    kept = np.bincount(body)[body] > _SPLINTER * len(cells)
    used, cells = np.unique(cells[kept], return_inverse=True)
    cells = cells.reshape(kept.sum(), -1)
    points = fine.low + spacing * np.transpose(np.unravel_index(used, tuple(counts + 1)))

    conditions = _carried(original, points, cells, holders[kept])
    layout = Layout(points=points, cells=cells, conditions=conditions)
    if fitted and original.exact is not None:
        layout = _with_exact_regions(layout, original.layout(), holders[kept])
    on_root(fine.comm, lambda: check_layout(layout, is_grid=True))
    setup = Setup.from_layout(layout, fine.comm)
    return VoxelSetup(
        *(setup.domain, setup.conditions, setup.rubber),
        exact=layout.exact,
        original=original,
    )


def _fitted_counts(domain: Domain, fewest: np.ndarray) -> np.ndarray:
    """Along each axis, the count whose planes lie nearest to the faces that are square to it.

    A wall is otherwise up to a voxel too thick or too thin, and bends by the cube of that.
    """
    rows = np.concatenate(facets(domain.all_cells, domain.dim))
    corners = domain.all_points[rows[unshared(rows)]]
    areas, counts = np.abs(facet_normals(corners)), []
    for axis, least in enumerate(fewest):
        is_square = np.ptp(corners[:, :, axis], axis=1) <= domain.tolerance
        low, high = domain.low[axis], domain.high[axis]
        tried = np.arange(least, int(_MOST_ADDED * least) + 2)
        places = np.outer(tried, (corners[is_square, 0, axis] - low) / (high - low))
        misfits = ((places - np.rint(places)) / tried[:, None]) ** 2 @ areas[is_square, axis]
        # More voxels must pay for themselves.
        counts.append(tried[np.argmin((misfits + 1e-12 * areas.sum()) * tried**4)])
    return np.array(counts)


def _with_exact_regions(voxels: Layout, fine: Layout, holders: np.ndarray) -> Layout:
    """A region that is known exactly takes the voxels whose centres it holds.

    A thin one may miss those, so a voxel also stays solid under what acts on a solid region.
    """
    assert fine.exact is not None
    conditions, centres = voxels.conditions, voxels.points[voxels.cells].mean(axis=1)
    is_given = ~fine.exact.replaced[holders]

    def within(regions: Sequence[ExactRegion]) -> np.ndarray:
        return np.any([0 * is_given, *(each.gaps(centres) < 0 for each in regions)], axis=0)

    backed = fine.solid_nodes() & (fine.acting_nodes() | fine.conditions.guided)
    places = fine.points[backed] + 1e-6 * np.ptp(voxels.points[voxels.cells[0]], axis=0)
    solid = conditions.solid & is_given | within(fine.exact.solid)
    solid[KDTree(centres).query(places)[1]] = True
    void = (conditions.void & is_given | within(fine.exact.void)) & ~solid
    replaced = (solid | void) & ~((conditions.solid | conditions.void) & is_given)
    conditions = replace(conditions, solid=solid, void=void)
    return replace(voxels, conditions=conditions, exact=Exact(replaced=replaced))


def _holding_cells(domain: Domain, points: np.ndarray) -> np.ndarray:
    """The number of the cell that holds each point, or -1."""
    mesh, points = domain.mesh, np.pad(points, ((0, 0), (0, 3 - domain.dim)))
    tree = geometry.bb_tree(mesh, domain.dim, padding=0.0)
    candidates = geometry.compute_collisions_points(tree, points)
    if domain.is_simplex:
        candidates = _near_simplices(domain, candidates, points[:, : domain.dim])
    hits = geometry.compute_colliding_cells(mesh, candidates, points)
    holders = np.full(len(points), -1)
    asked = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    np.maximum.at(holders, asked, domain.cell_numbers[hits.array])
    domain.comm.Allreduce(MPI.IN_PLACE, holders, MPI.MAX)
    return holders


def _near_simplices(domain: Domain, candidates: Any, points: np.ndarray) -> Any:
    """Without the cells whose box alone holds their point, which the exact test is slow to drop."""
    corners = domain.points[domain.cell_nodes[:, : domain.dim + 1]]
    inverses, cells = np.linalg.inv(corners[:, 1:] - corners[:, :1]), candidates.array
    asked = np.repeat(np.arange(len(points)), np.diff(candidates.offsets))
    shares = np.einsum("pa,par->pr", points[asked] - corners[cells, 0], inverses[cells])
    is_near = np.minimum(shares.min(axis=1), 1 - shares.sum(axis=1)) > -_MOST_BULGE
    offsets = np.append(0, np.cumsum(np.bincount(asked[is_near], minlength=len(points))))
    return graph.adjacencylist(cells[is_near], offsets.astype(np.int32))


def _spread(points: np.ndarray, cells: np.ndarray, fine: Domain, forces: np.ndarray) -> np.ndarray:
    """Move nodal forces from the fine mesh to voxels, with the same total and moment."""
    acting = forces.any(axis=1)
    return interpolation(points, cells, fine.all_points[acting]).T @ forces[acting]


def _carried(
    original: Setup, points: np.ndarray, cells: np.ndarray, holders: np.ndarray
) -> Conditions:
    fine = original.domain
    whole = original.conditions.on_nodes(fine.whole_nodes)
    spread = whole.on_nodes(lambda values: _spread(points, cells, fine, values))
    given, moved = whole.marks()
    numbers, prescribed = (np.zeros((len(points), len(a.T)), a.dtype) for a in (given, moved))
    tree = KDTree(points)

    def nearest(nodes: np.ndarray) -> np.ndarray:
        return tree.query(fine.all_points[nodes] + 1e-6 * fine.cell_size)[1]

    def lumped(values: np.ndarray) -> np.ndarray:
        """Interpolation could make a stiffness negative."""
        result, nodes = np.zeros(points.shape), np.flatnonzero(values.any(axis=1))
        np.add.at(result, nearest(nodes), values[nodes])
        return result

    node, column = np.nonzero(given)
    numbers[nearest(node), column] = given[node, column]
    prescribed[nearest(node), column] = moved[node, column]
    for name, value in whole.symmetry.items():
        # The part's own nodes may be too far apart to hold all of a plane's.
        on_plane = np.abs(points[:, AXES.index(name)] - value) <= fine.tolerance
        columns = slice(AXES.index(name), fine.dim * len(whole.by_supports()), fine.dim)
        numbers[on_plane, columns] = given.max()
    return replace(
        spread,
        terms=tuple(term.carried(nodes=lumped, cells=lambda m: m[holders]) for term in whole.terms),
        solid=whole.solid[holders],
        void=whole.void[holders],
    ).with_marks(numbers, prescribed)
