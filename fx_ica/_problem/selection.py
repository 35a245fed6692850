"""What a region selects: nodes to hold, cells to fix, or shares of a force."""

import dolfinx
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.cells import corner_measures
from fx_ica._mesh.clipping import rule_in_box
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.quadratic import corner_weights, entity_nodes
from fx_ica._parallel import on_all, total, warn
from fx_ica._problem.domain import Domain
from fx_ica._problem.regions import Box, Region, Tagged

# A region of whole cells leaves out none, and the corners of a round one a few per cent.
_MOST_LEFT_OUT = 0.2


def nodes_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """A mask of the region's nodes."""
    if isinstance(region, Tagged):
        inside = np.any(
            [_tagged_nodes(domain, part, key) for part in (region, *region.rim)], axis=0
        )
    else:
        inside = _contains(domain, region, domain.points, key)
        if domain.order > 1:
            inside = inside | _between(domain, inside)
    if not total(domain.comm, inside.sum()):
        raise _nothing_selected(domain, region, key, "node")
    return inside


def _between(domain: Domain, inside: np.ndarray) -> np.ndarray:
    """The nodes whose corners are all inside. On a bore, they lie on a chord and not on the arc."""
    weights = corner_weights(domain.mesh.basix_cell())
    enclosed = inside[domain.cell_nodes[:, : weights.shape[1]]] @ weights.T > 1 - 1e-9
    return domain.summed_on_nodes(domain.cell_nodes, enclosed) > 0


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


def shares_in(
    domain: Domain, region: Region, key: str, void: np.ndarray | None = None
) -> np.ndarray:
    """Each node's share of something that is spread evenly over the region. They add up to 1."""
    if isinstance(region, Box):
        shares = _box_measures(domain, region, key, void)[domain.node_numbers]
    elif isinstance(region, Tagged):
        shares = _measures(domain, region.tags.dim, _tagged_entities(domain, region, key))
        if region.rim and _left_out(
            domain, nodes_in(domain, region, key), _tagged_nodes(domain, region, key)
        ):
            raise InputError(
                f"{key}: {region} names groups of several dimensions, in different places, so a "
                "total cannot be spread evenly over it. Rename one"
            )
    else:
        inside = nodes_in(domain, region, key)
        shares, used = _enclosed_measures(domain, inside)
        if (missed := _left_out(domain, inside, used)) > _MOST_LEFT_OUT:
            warn(
                domain.comm,
                f"{key}: it acts only on the cells or faces that lie wholly in the predicate, "
                f"which leaves out {missed:.0%} of its nodes. Use fx_ica.at(...) or mesh tags",
            )
    measure = total(domain.comm, shares[: domain.owned_nodes].sum())
    if not measure:
        raise _nothing_selected(domain, region, key, "part")
    return shares / measure


def _left_out(domain: Domain, selected: np.ndarray, used: np.ndarray) -> float:
    owned = slice(domain.owned_nodes)
    missed, count = total(domain.comm, [(selected & ~used)[owned].sum(), selected[owned].sum()])
    return float(missed / count)


def _box_measures(domain: Domain, box: Box, key: str, void: np.ndarray | None) -> np.ndarray:
    """The integral of each shape function over the box, for all nodes."""
    _check_axes(domain, box, key)
    points, cells = domain.all_points, domain.all_cell_nodes
    rule = rule_in_box(points, domain.all_cells, box.ranges, domain.tolerance, domain.order)
    if not len(rule.cells):
        return np.zeros(len(points))
    values = domain.space.element.basix_element.tabulate(0, rule.reference)[0, :, :, 0]
    values[np.abs(values) < 1e-9] = 0
    measures = np.bincount(
        cells[rule.cells].ravel(), (values.T * rule.weights).T.ravel(), len(points)
    )
    if void is None or not void.any():
        return measures
    # A void region is made of whole cells, so a box that ends at its edge may reach into one.
    meant = box.contains(points, domain.tolerance)
    meant[cells[~void]] = True
    return measures * meant if measures[meant].any() else measures


def _tagged_nodes(domain: Domain, region: Tagged, key: str) -> np.ndarray:
    return _node_mask(domain, region.tags.dim, _tagged_entities(domain, region, key))


def _node_mask(domain: Domain, dim: int, entities: np.ndarray) -> np.ndarray:
    nodes = _entity_nodes(domain, dim, entities)
    return domain.summed_on_nodes(nodes, np.ones(nodes.shape)) > 0


def _contains(domain: Domain, region: Region, points: np.ndarray, key: str) -> np.ndarray:
    if isinstance(region, Box):
        _check_axes(domain, region, key)
        return region.contains(points, domain.tolerance)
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
    """The nodes (entity, node) of entities, in their reference cell's order."""
    if dim == domain.dim:
        return domain.cell_nodes[entities]
    topology = domain.mesh.topology
    topology.create_connectivity(dim, domain.dim)
    topology.create_connectivity(domain.dim, dim)
    table = entity_nodes(domain.mesh.basix_cell(), domain.order, dim)
    upward = topology.connectivity(dim, domain.dim)
    cells = upward.array[upward.offsets[entities]]
    own = topology.connectivity(domain.dim, dim).array.reshape(-1, len(table))[cells]
    return domain.cell_nodes[cells[:, None], table[(own == entities[:, None]).argmax(axis=1)]]


def _measures(domain: Domain, dim: int, entities: np.ndarray) -> np.ndarray:
    nodes = _entity_nodes(domain, dim, entities)
    return domain.summed_on_nodes(nodes, corner_measures(domain.points[nodes], dim))


def _enclosed_measures(domain: Domain, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measures of the cells whose nodes are all inside, failing those of faces, edges or nodes.

    With them comes a mask of those entities' nodes.
    """
    topology = domain.mesh.topology
    for dim in range(domain.dim, 0, -1):
        topology.create_entities(dim)
        owned = np.arange(topology.index_map(dim).size_local, dtype=np.int32)
        enclosed = owned[inside[_entity_nodes(domain, dim, owned)].all(axis=1)]
        if total(domain.comm, len(enclosed)):
            return _measures(domain, dim, enclosed), _node_mask(domain, dim, enclosed)
    return inside.astype(float), inside


def _nothing_selected(domain: Domain, region: Region, key: str, what: str) -> InputError:
    spans = zip(AXES, domain.low, domain.high, strict=False)
    name = f"the region ({region})" if isinstance(region, Box | Tagged) else "the predicate"
    return InputError(
        f"{key}: {name} selects no {what} of the mesh. Move it or widen it: the mesh spans "
        f"{', '.join(f'{axis} = {low:.9g} to {high:.9g}' for axis, low, high in spans)}, "
        f"with cells of about {domain.cell_size:.3g}"
    )
