"""Recording a problem's solid and void regions as they were defined, apart from the cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from fx_ica._mesh import geometry, pieces
from fx_ica._mesh.cad_solid import cad_solid_of
from fx_ica._mesh.cells import corners_of
from fx_ica._mesh.exact import Block, Exact, ExactRegion, Offset, Revolved
from fx_ica._mesh.facet_set import twins
from fx_ica._mesh.quadratic import is_curved
from fx_ica._mesh.surface import outer_facets, outward, simplices
from fx_ica._mesh.zone import Enclosure, Zone
from fx_ica._problem.domain import Domain
from fx_ica._problem.entities import enclosed, tagged_entities
from fx_ica._problem.regions import Box, Near, Region, Round, Tagged
from fx_ica._problem.selection import nodes_in

# A region, and the mask of the cells that it selected.
Selected = tuple[Region, np.ndarray]
# The most that a bore's nodes may be apart round it. A polygonal hole has fewer.
_WIDEST_STEP = np.radians(35)
# In cells. The facets of a thinner layer would be too many.
_THINNEST_OFFSET = 1 / 8
# Pieces along the edge of a curved cell.
_CURVED_STEPS = 6


def exact_geometry(
    domain: Domain, solid: Sequence[Selected], void: Sequence[Selected]
) -> Exact | None:
    """Collective. None if the cells say all that is known."""
    cad = domain.comm.bcast(cad_solid_of(domain.mesh))
    replaced, plain = np.zeros((2, domain.cell_count), dtype=bool)

    def record(regions: Sequence[Selected]) -> tuple[ExactRegion, ...]:
        found: list[ExactRegion] = []
        for region, cells in regions:
            parts = _definition(domain, region)
            is_better = bool(parts) and _improves_on(domain, parts, cells, cad is not None)
            found += parts * is_better
            (replaced if is_better else plain)[cells] = True
        return tuple(found)

    solids, voids = record(solid), record(void)
    if cad is None and not replaced.any():
        return None
    return Exact(cad=cad, solid=solids, void=voids, replaced=replaced & ~plain)


def zone_of(domain: Domain, region: Region, cells: np.ndarray) -> Zone:
    """The true shape of a region that selected these cells. Collective."""
    parts = _definition(domain, region)
    if parts and _improves_on(domain, parts, cells, is_cad=True):
        return Zone(tuple(parts))
    points, dim, nodes = domain.all_points, domain.dim, domain.all_cell_nodes[cells]
    names = outer_facets(nodes, dim)
    is_skin = twins(domain.all_cells, dim)[cells].ravel()[names] < 0
    steps = _CURVED_STEPS if is_curved(points, nodes) else 1
    vertices, facets, rows = simplices(points, outward(points, nodes, names), dim - 1, steps)
    corners = vertices[facets]
    return Zone((Enclosure(corners[~is_skin[rows]], corners[is_skin[rows]]),))


def _definition(domain: Domain, region: Region, reach: float = 0.0) -> list[ExactRegion]:
    """The points within `reach` of a region, or nothing if only its cells define it."""
    if isinstance(region, Near):
        return _definition(domain, region.region, reach + region.distance)
    if isinstance(region, Box):
        # Where it reaches the domain's end it goes on, so that it has no edge there.
        ends = [each or (-np.inf, np.inf) for each in region.ranges[: domain.dim]]
        (low, high), beyond = np.transpose(ends), 4 * domain.cell_size
        low = np.where(low < domain.low + domain.tolerance, domain.low - beyond, low)
        high = np.where(high > domain.high - domain.tolerance, domain.high + beyond, high)
        is_flat = (np.minimum(high, domain.high) <= np.maximum(low, domain.low)).any()
        return [] if is_flat and not reach else [Block(low, high, reach)]
    if isinstance(region, Round):
        start = np.array(region.start)
        if region.end is None:
            return [Revolved(start, np.eye(3)[2], 0, 0, 0, region.radius + reach)]
        length = float(np.linalg.norm(region.end - start))
        return [Revolved(start, (region.end - start) / length, length, 0, region.radius, reach)]
    return _near_faces(domain, region, reach) if reach else []


def _near_faces(domain: Domain, region: Region, reach: float) -> list[ExactRegion]:
    if isinstance(region, Tagged):
        entities = None if region.rim else tagged_entities(domain, region, "near")
    else:
        inside = nodes_in(domain, region, "near")
        entities = next(iter(enclosed(domain, inside, skin_first=True)), None)
    if entities is None or not 0 < entities.dim < domain.dim:
        return []
    nodes = np.concatenate(domain.comm.allgather(domain.node_numbers[entities.nodes()]))
    # In one order, whatever the partition.
    nodes = nodes[np.unique(geometry.set_numbers(nodes), return_index=True)[1]]
    patch_of, found = pieces.pieces(nodes), list[ExactRegion]()
    for patch in range(patch_of.max() + 1):
        own = nodes[patch_of == patch]
        if entities.dim == domain.dim - 1 and (bore := _bore(domain.all_points, own)):
            found.append(replace(bore, rounding=reach))
        elif reach < _THINNEST_OFFSET * domain.cell_size:
            return []
        else:
            steps = domain.order ** (3 - entities.dim)
            vertices, facets, _ = simplices(domain.all_points, own, entities.dim, steps)
            found.append(Offset(vertices[facets], reach))
    return found


def _bore(points: np.ndarray, nodes: np.ndarray) -> Revolved | None:
    """The whole cylinder or circle that some facets of cells lie on, if there is one."""
    dim, points = points.shape[1], geometry.in_3d(points)
    corners, every = points[np.unique(corners_of(nodes, dim - 1))], points[np.unique(nodes)]
    middle, size = corners.mean(axis=0), np.ptp(corners, axis=0).max()
    frame = np.eye(3)[[2, 0, 1]]
    if dim == 3:
        normals = np.cross(*(points[nodes[:, 1:3]] - points[nodes[:, :1]]).swapaxes(0, 1))
        frame = np.linalg.eigh(normals.T @ normals)[1].T

    def cylinder(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axis = frame[0] + guess[3:] @ frame[1:dim][: len(guess) - 3]
        return middle + size * guess[1:3] @ frame[1:], axis / np.linalg.norm(axis)

    def misses(guess: np.ndarray, places: np.ndarray) -> np.ndarray:
        centre, axis = cylinder(guess)
        return np.linalg.norm(np.cross(places - centre, axis), axis=1) / size - guess[0]

    if len(corners) < 4 * (dim - 1):
        return None
    guess = np.zeros(2 * dim - 1)
    guess[0] = misses(guess, corners).mean()
    best = least_squares(misses, guess, args=(corners,), xtol=1e-14, gtol=1e-14, max_nfev=30).x
    (centre, axis), radius = cylinder(best), float(best[0] * size)
    # A mesher may straighten a few curved edges.
    miss = max(abs(misses(best, corners)).max(), np.quantile(abs(misses(best, every)), 0.75))
    turns = np.sort(np.arctan2(*frame[1:] @ (every - centre).T))
    if miss > 1e-4 * best[0] or np.diff(turns, append=turns[0] + 2 * np.pi).max() > _WIDEST_STEP:
        return None
    along = (corners - centre) @ axis
    return Revolved(centre + along.min() * axis, axis, float(np.ptp(along)), radius, radius)


def _improves_on(domain: Domain, parts: list[ExactRegion], cells: np.ndarray, is_cad: bool) -> bool:
    """Whether a definition means the cells that were selected, and says more than they do.

    `near` reaches only from what lies in the domain, and a definition knows no domain.
    """

    def gaps(points: np.ndarray) -> np.ndarray:
        return np.min([part.gaps(points) for part in parts], axis=0, initial=np.inf)

    if (gaps(domain.centres[~cells]) < -domain.cell_size / 2).any():
        return False
    if is_cad or not all(isinstance(part, Block) and not part.rounding for part in parts):
        return True
    (box,), corners = parts, domain.all_points[domain.all_cells]
    assert isinstance(box, Block)
    low, high = corners.min(axis=1) + domain.tolerance, corners.max(axis=1) - domain.tolerance
    is_whole = ((low >= box.low) & (high <= box.high)).all(axis=1)
    return bool((((low < box.high) & (high > box.low)).all(axis=1) & ~is_whole).any())
