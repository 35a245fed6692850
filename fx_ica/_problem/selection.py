"""What a region selects: nodes to hold, cells to fix, or shares of a force."""

from mpi4py import MPI

import dolfinx
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.cells import corner_measures
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import on_all, total
from fx_ica._problem.domain import Domain
from fx_ica._problem.regions import Box, Region, Tagged

# Of the domain's extent. It covers coordinates that were written with seven digits.
_TOLERANCE = 2e-7


def nodes_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """A mask of the region's nodes."""
    if isinstance(region, Tagged):
        nodes = _entity_nodes(domain, region.tags.dim, _tagged_entities(domain, region, key))
        inside = domain.summed_on_nodes(nodes, np.ones(nodes.shape)) > 0
    else:
        inside = _contains(domain, region, domain.points, key)
    if not total(domain.comm, inside.sum()):
        raise _nothing_selected(domain, region, key, "node")
    return inside


def cells_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """A mask, over all cells, of those whose centre lies in the region."""
    if not isinstance(region, Tagged):
        inside = _contains(domain, region, domain.centres, key)
    elif region.tags.dim == domain.dim:
        owned = np.zeros(domain.owned_cells, dtype=bool)
        owned[_tagged_entities(domain, region, key)] = True
        inside = domain.whole_cells(owned)
    else:
        raise InputError(f"{key}: {region} is not a group of cells. Name an area or a volume")
    if not inside.any():
        raise _nothing_selected(domain, region, key, "cell centre")
    return inside


def shares_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """Each node's share of something that is spread evenly over the region. They add up to 1."""
    point = region.point(domain.dim) if isinstance(region, Box) else None
    if isinstance(region, Tagged):
        entities = _tagged_entities(domain, region, key)
        shares = _measures(domain, region.tags.dim, entities)
    elif point is not None:
        _check_axes(domain, region, key)
        shares = _point_shares(domain, point)
    else:
        shares = _enclosed_measures(domain, nodes_in(domain, region, key))
    measure = total(domain.comm, shares[: domain.owned_nodes].sum())
    if not measure:
        raise _nothing_selected(domain, region, key, "part")
    return shares / measure


def _contains(domain: Domain, region: Region, points: np.ndarray, key: str) -> np.ndarray:
    if isinstance(region, Box):
        _check_axes(domain, region, key)
        return region.contains(points, _TOLERANCE * domain.extent)
    if not callable(region):
        raise InputError(f"{key}: give fx_ica.at(...), fx_ica.tagged(...) or a predicate")

    def evaluate() -> np.ndarray:
        inside = np.asarray(region(np.pad(points, ((0, 0), (0, 3 - domain.dim))).T))
        if inside.dtype != bool or inside.shape != (len(points),):
            raise InputError(f"{key}: the predicate must return one boolean for each point")
        return inside

    return on_all(domain.comm, evaluate)


def _check_axes(domain: Domain, region: Region, key: str) -> None:
    depth = region.ranges[2] if isinstance(region, Box) and domain.dim == 2 else None
    if depth is not None and not depth[0] <= 0 <= depth[1]:
        raise InputError(f"{key}: a 2D mesh lies at z = 0. Leave z out")


def _tagged_entities(domain: Domain, region: Tagged, key: str) -> np.ndarray:
    """The owned ones, also where only a neighbouring rank holds the tag."""
    topology = domain.mesh.topology
    if region.tags.topology is not topology._cpp_object and region.tags.topology is not topology:
        raise InputError(f"{key}: these mesh tags belong to another mesh")
    index_map = topology.index_map(region.tags.dim)
    marks = dolfinx.la.vector(index_map)
    marks.array[region.tags.indices[np.isin(region.tags.values, region.values)]] = 1
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.flatnonzero(marks.array[: index_map.size_local]).astype(np.int32)


def _entity_nodes(domain: Domain, dim: int, entities: np.ndarray) -> np.ndarray:
    """The nodes (entity, corner) of entities, in the reference cell's order."""
    if dim == domain.dim:
        return domain.cell_nodes[entities]
    mesh = domain.mesh
    mesh.topology.create_connectivity(dim, domain.dim)
    mesh.topology.create_connectivity(domain.dim, dim)
    node_of = np.zeros(len(mesh.geometry.x), dtype=np.int32)
    corner_count = domain.cell_nodes.shape[1]
    node_of[mesh.geometry.dofmaps[0][:, :corner_count]] = domain.cell_nodes
    corners = 4 if (dim, corner_count) == (2, 8) else dim + 1
    geometry = dolfinx.mesh.entities_to_geometry(mesh, dim, entities)
    return node_of[geometry[:, :corners]].reshape(-1, corners)


def _measures(domain: Domain, dim: int, entities: np.ndarray) -> np.ndarray:
    nodes = _entity_nodes(domain, dim, entities)
    return domain.summed_on_nodes(nodes, corner_measures(domain.points[nodes], dim))


def _enclosed_measures(domain: Domain, inside: np.ndarray) -> np.ndarray:
    """Measures of the cells whose nodes are all inside; failing those faces, edges or nodes."""
    topology = domain.mesh.topology
    for dim in range(domain.dim, 0, -1):
        topology.create_entities(dim)
        owned = np.arange(topology.index_map(dim).size_local, dtype=np.int32)
        enclosed = owned[inside[_entity_nodes(domain, dim, owned)].all(axis=1)]
        if total(domain.comm, len(enclosed)):
            return _measures(domain, dim, enclosed)
    return inside.astype(float)


def _point_shares(domain: Domain, point: np.ndarray) -> np.ndarray:
    """The shape functions at the point, from the one rank whose cell holds it best."""
    corners = domain.points[domain.cell_nodes[: domain.owned_cells]]
    margin = _TOLERANCE * domain.extent
    near = (corners.min(axis=1) <= point + margin) & (corners.max(axis=1) >= point - margin)
    geometry = domain.mesh.geometry
    element = domain.space.element.basix_element
    depth, nodes, values = -np.inf, np.zeros(0, dtype=int), np.zeros(0)
    for cell in np.flatnonzero(near.all(axis=1)):
        # Shifted and scaled, because the pull-back's tolerance is absolute.
        origin, size = corners[cell, 0], np.ptp(corners[cell], axis=0).max()
        cell_points = geometry.x[geometry.dofmaps[0][cell], : domain.dim]
        try:
            reference = geometry.cmaps[0].pull_back(
                (point[None] - origin) / size, (cell_points - origin) / size
            )
        except RuntimeError:  # The point is far outside a distorted cell.
            continue
        shares = element.tabulate(0, reference)[0, 0, :, 0]
        if shares.min() * size > depth:
            depth, nodes, values = shares.min() * size, domain.cell_nodes[cell], shares
    depth, rank = domain.comm.allreduce((depth, domain.comm.rank), MPI.MAXLOC)
    holds = rank == domain.comm.rank and depth > -margin
    return domain.summed_on_nodes(nodes, np.where(values > 1e-9, values, 0) * holds)


def _nothing_selected(domain: Domain, region: Region, key: str, what: str) -> InputError:
    spans = zip(AXES, domain.low, domain.high, strict=False)
    name = f"the region ({region})" if isinstance(region, Box | Tagged) else "the predicate"
    return InputError(
        f"{key}: {name} selects no {what} of the mesh. Move it or widen it: the mesh spans "
        f"{', '.join(f'{axis} = {low:g} to {high:g}' for axis, low, high in spans)}, "
        f"with cells of about {domain.cell_size:.3g}"
    )
