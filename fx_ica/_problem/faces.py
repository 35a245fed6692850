"""The shape of the face that a region names, and the symmetry planes that cut a region."""

import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.facet_set import FacetSet, facet_table, twins
from fx_ica._mesh.geometry import AXES, facets
from fx_ica._mesh.surface_fit import Surface, fitted_surface
from fx_ica._parallel import on_root, total
from fx_ica._problem.domain import Domain
from fx_ica._problem.layout import Conditions
from fx_ica._problem.regions import Region, Round
from fx_ica._problem.selection import nodes_in


def surface_of(domain: Domain, region: Region, key: str) -> Surface:
    """The one plane, cylinder or sphere that the region's outer faces lie on. Collective.

    A round region stands for its own wall if no faces fit, as in a void on a grid.
    """
    inside = domain.whole_nodes(nodes_in(domain, region, key))

    def fit() -> Surface | None:
        points, cells, dim = domain.all_points, domain.all_cells, domain.dim
        corners = facets(cells, dim)
        is_own = inside[domain.all_cell_nodes[:, facet_table(domain.all_cell_nodes, dim)]]
        is_own = is_own.all(axis=2) & (twins(cells, dim) < 0)
        if not is_own.any():
            return None
        areas = FacetSet(points, cells, np.flatnonzero(is_own)).areas().sum(axis=1)
        return fitted_surface(points[corners[is_own]], areas)

    found = on_root(domain.comm, fit)
    if isinstance(region, Round) and (found is None or found.is_flat):
        start, end = np.array(region.start), np.array(region.end or region.start)
        axis = (end - start) / (np.linalg.norm(end - start) or 1)
        across = (np.eye(3) - np.outer(axis, axis))[: domain.dim, : domain.dim]
        found = Surface((start + end)[: domain.dim] / 2, across)
    if found is None:
        raise InputError(
            f"{key}: it does not lie on one plane, cylinder or sphere. Name one face, or faces "
            "that continue each other, and give any other its own table"
        )
    return found


def bore_of(domain: Domain, region: Region, key: str) -> Surface:
    """As `surface_of`, but only a round one."""
    surface = surface_of(domain, region, key)
    if surface.is_flat:
        raise InputError(f"{key}: it is flat, and so has no axis. Name the wall of a bore")
    return surface


def cutting_planes(conditions: Conditions, domain: Domain, nodes: np.ndarray) -> list[bool]:
    """For each axis, whether a symmetry plane across it touches the marked nodes. Collective."""
    planes = [conditions.symmetry.get(name, np.inf) for name in AXES[: domain.dim]]
    touches = np.abs(domain.points[nodes] - planes) <= domain.tolerance
    return (total(domain.comm, touches.sum(axis=0)) > 0).tolist()
