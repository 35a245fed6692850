"""What a region selects: nodes to hold, cells to fix, or shares of a force."""

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.clipping import rule_in_box
from fx_ica._mesh.geometry import AXES
from fx_ica._parallel import on_all, total, warn
from fx_ica._problem.domain import Domain
from fx_ica._problem.entities import Entities, between, boundary_facets, enclosed, tagged_entities
from fx_ica._problem.reach import Gaps, gaps_from, measures_within
from fx_ica._problem.regions import Box, Near, NodeSet, Region, Round, Tagged

# A region of whole cells leaves out none, and the corners of a round one a few per cent.
_MOST_LEFT_OUT = 0.2
# Of a cell's size. A round region that reaches no deeper than this is meant as the wall it covers.
_SKIN = 0.25


def nodes_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """A mask of the region's nodes."""
    if isinstance(region, Tagged):
        parts = (region, *region.rim)
        inside = np.any([tagged_entities(domain, part, key).mask() for part in parts], axis=0)
    elif isinstance(region, NodeSet):
        if region.mesh is not domain.mesh:
            raise InputError(f"{key}: the node set {region} belongs to another mesh")
        inside = np.isin(domain.node_numbers, region.numbers)
        inside |= between(domain, inside) & (domain.node_numbers >= region.given)
    else:
        inside = _contains(domain, region, domain.points, key)
        inside = inside | between(domain, inside)
    if not total(domain.comm, inside.sum()):
        raise _nothing_selected(domain, region, key, "node")
    return inside


def cells_in(domain: Domain, region: Region, key: str) -> np.ndarray:
    """A mask, over all cells, of those whose centre lies in the region."""
    if isinstance(region, Tagged | NodeSet):
        group = region.material or region
        if not isinstance(group, Tagged) or group.tags.dim != domain.dim:
            raise InputError(
                f"{key}: {region} is not a group of cells. Name an area or a volume, or take the "
                "cells round it with { near = ..., distance = ... }"
            )
        owned = np.zeros(domain.owned_cells, dtype=bool)
        owned[tagged_entities(domain, group, key).indices] = True
        inside = domain.whole_cells(owned)
    else:
        inside = _contains(domain, region, domain.centres, key)
    if isinstance(region, Near):
        # A ring that is thinner than its cells must still have no gaps.
        touched = domain.whole_nodes(nodes_in(domain, region.region, key))
        inside |= touched[domain.all_cell_nodes].any(axis=1)
    if not inside.any():
        raise _nothing_selected(domain, region, key, "cell centre")
    return inside


def shares_in(
    domain: Domain, region: Region, key: str, void: np.ndarray | None = None
) -> np.ndarray:
    """Each node's share of something that is spread evenly over the region. They add up to 1."""
    if isinstance(region, Box):
        shares = _box_measures(domain, region, key, void)[domain.node_numbers]
    elif isinstance(region, Round | Near):
        shares = _round_measures(domain, region, key, void)
    elif isinstance(region, Tagged):
        entities = tagged_entities(domain, region, key)
        shares = entities.measures()
        if region.rim and _left_out(domain, nodes_in(domain, region, key), entities.mask()):
            raise InputError(
                f"{key}: {region} names groups of several dimensions, in different places, so a "
                "total cannot be spread evenly over it. Rename one"
            )
    else:
        inside = nodes_in(domain, region, key)
        spanned = _spanned(domain, region, inside)
        shares = spanned.measures() if spanned else inside.astype(float)
        missed = _left_out(domain, inside, spanned.mask()) if spanned else 0
        if missed > (_MOST_LEFT_OUT if callable(region) else 0):
            name = "the predicate" if callable(region) else f"the node set {region}"
            warn(
                domain.comm,
                f"{key}: it acts only on the cells or faces that lie wholly in {name}, which "
                f"leaves out {max(missed, 0.01):.0%} of its nodes. Use "
                + ("fx_ica.at(...) or mesh tags" if callable(region) else "a surface or a box"),
            )
    measure = total(domain.comm, shares[: domain.owned_nodes].sum())
    if not measure:
        raise _nothing_selected(domain, region, key, "part")
    return shares / measure


def _spanned(domain: Domain, region: Region, inside: np.ndarray) -> Entities | None:
    """The cells, faces or edges that some nodes stand for.

    A node set on a curved wall encloses the odd flat cell, which is not what it means.
    """
    is_set = isinstance(region, NodeSet)
    for entities in enclosed(domain, inside, skin_first=is_set):
        if not is_set or _left_out(domain, inside, entities.mask()) <= _MOST_LEFT_OUT:
            return entities
    return None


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


def _round_measures(
    domain: Domain, region: Round | Near, key: str, void: np.ndarray | None
) -> np.ndarray:
    gaps = _gaps(domain, region, key)
    measures = measures_within(domain, gaps, void)
    inside = gaps(domain.points) <= domain.tolerance
    wall = boundary_facets(domain).within(inside | between(domain, inside)).measures()
    if measures.sum() < _SKIN * domain.cell_size * domain.whole_nodes(wall).sum():
        return wall
    if not measures.any() and isinstance(region, Round) and region.end is None:
        centre = Box(tuple((value, value) for value in region.start))
        measures = _box_measures(domain, centre, key, void)
    return measures[domain.node_numbers] if measures.any() else inside.astype(float)


def _gaps(domain: Domain, region: Round | Near, key: str) -> Gaps:
    if isinstance(region, Round):
        return region.gaps
    source, inside = region.region, nodes_in(domain, region.region, key)
    if isinstance(source, Tagged):
        spanned: Entities | None = tagged_entities(domain, source, key)
    else:
        spanned = _spanned(domain, source, inside)
    return gaps_from(domain, inside, spanned, region.distance)


def _contains(domain: Domain, region: Region, points: np.ndarray, key: str) -> np.ndarray:
    if isinstance(region, Box):
        _check_axes(domain, region, key)
        return region.contains(points, domain.tolerance)
    if isinstance(region, Round | Near):
        return _gaps(domain, region, key)(points) <= domain.tolerance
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


def _nothing_selected(domain: Domain, region: Region, key: str, what: str) -> InputError:
    spans = zip(AXES, domain.low, domain.high, strict=False)
    name = f"the region ({region})" if not callable(region) else "the predicate"
    return InputError(
        f"{key}: {name} selects no {what} of the mesh. Move it or widen it: the mesh spans "
        f"{', '.join(f'{axis} = {low:.9g} to {high:.9g}' for axis, low, high in spans)}, "
        f"with cells of about {domain.cell_size:.3g}"
    )
