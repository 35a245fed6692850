"""How the nodes of a part's mesh follow a motion of its designed surface.

The corners' motion U minimises ∫ |∇U|² / (a cell's size), plus penalties: U · n is the surface's on
designed facets, and zero on exact ones. So members slide along the walls and the solid regions that
they meet. This mesh only has to last for a few steps: the part is then cut and meshed afresh.
"""

import basix
import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, kron
from scipy.sparse.linalg import splu

from fx_ica._finish.tuning import FINISH
from fx_ica._finish.warp import Warp
from fx_ica._mesh.cells import cell_type, determinants, jacobians
from fx_ica._mesh.facet_set import FacetSet
from fx_ica._mesh.nearest import nearest_on
from fx_ica._mesh.surface import outer_facets, outward
from fx_ica._part.part import Part
from fx_ica._part.shape import facet_areas, joints, unit
from fx_ica._problem.layout import Layout

# Penalties over a node's own stiffness: on exact facets, on designed ones, where the two meet, and
# against sliding along a designed facet, which would leave it where it is curved.
_EXACT, _DESIGNED, _JUNCTION, _SLIDING = 1e6, 50.0, 2.0, 0.1
# The share of the spread of a node's exact normals above which it lies on an edge between faces.
_EDGE = np.tan(np.radians(20)) ** 2
_STIFFENINGS = 4
# In cells from a solid region: a fillet keeps its height up to the first, and ends at the second.
_FILLET = (0.4, 1.2)


class MeshMotion:
    """Linear in a change of the warp's variables, until `moved` stiffens some cells."""

    def __init__(self, part: Part, layout: Layout, warp: Warp) -> None:
        self._layout, points, dim = layout, layout.points, layout.dim
        self._cell = part.field.cell
        names = outer_facets(layout.cells, dim)
        self._skin = FacetSet(points, layout.cell_nodes, names)
        facets = outward(points, layout.cell_nodes, names)
        areas, shape = facet_areas(points, facets[:, :dim]), part.shape
        centres = points[facets].mean(axis=1)
        is_designed = shape.faces[nearest_on(shape.vertices[shape.facets], centres, 24)[0]] < 0
        normals = np.zeros(points.shape)
        np.add.at(normals, facets[is_designed], areas[is_designed, None])
        nodes, normals = np.unique(facets[is_designed]), unit(normals)
        heights = np.full(len(points), np.inf)
        heights[nodes], pulls = _in_fillets(part, points[nodes], normals[nodes])
        self._surface = warp.along(points[nodes], pulls)
        # From the surface's motions to vectors at all nodes.
        rows = (dim * nodes[:, None] + np.arange(dim)).ravel()
        entries = normals[nodes].ravel(), (rows, np.arange(len(nodes)).repeat(dim))
        wanted = csr_array(entries, (points.size, len(nodes)))

        means, corners = layout.corner_means(), np.unique(layout.cells)
        holds = _holds(layout, facets, names, unit(areas), is_designed, means)
        is_held = holds.any(axis=(1, 2))
        self._designed, self._is_held = facets[is_designed, :dim], is_held
        self._across = across = _squares(normals)
        follows = np.where(is_held, _JUNCTION, _DESIGNED)[:, None, None] * across
        follows[nodes] += _SLIDING * np.eye(dim)
        # A fillet's toe keeps its form when it is cut again, so the mesh must not bend it.
        follows *= 10 ** np.interp(heights, (0, _FILLET[0]), (-4, 0))[:, None, None]
        self._stiffening = np.ones(len(layout.cells))
        scales = _laplacian(points, layout.cells, self._stiffening).diagonal()[:, None, None]
        self._unknowns = unknowns = (dim * corners[:, None] + np.arange(dim)).ravel()
        self._penalties = _blocks(scales * (follows + 1e-9 * np.eye(dim)))
        self._holds, self._wanted = holds, wanted
        self._load = (_blocks(scales * follows) @ wanted)[unknowns]
        self._means = kron(means, eye_array(dim), "csr")[:, unknowns]
        self._is_bent = (means @ is_held == 0) & ~np.isin(np.arange(len(points)), corners)
        self._is_bent &= heights > _FILLET[0]
        self._samples = np.asarray(basix.geometry(cell_type(dim, dim + 1)))
        self._jacobians = self._jacobians_at(points)
        self._factorise()

    def _factorise(self) -> None:
        layout, unknowns = self._layout, self._unknowns
        stiffness = _laplacian(layout.points, layout.cells, self._stiffening)
        matrix = kron(stiffness, eye_array(layout.dim), "csr") + self._penalties
        matrix += _blocks(_EXACT * stiffness.diagonal()[:, None, None] * self._holds)
        self._factor = splu(
            matrix[unknowns][:, unknowns].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        # A middle node goes with its edge. On the designed surface it then bends that edge.
        bends = _blocks(self._across * self._is_bent[:, None, None])
        self._spread, self._bend = self._means - bends @ self._means, bends @ self._wanted

    def moved(self, points: np.ndarray, change: np.ndarray) -> np.ndarray | None:
        """The nodes after a change, or None if they cannot follow it.

        A few tiny cells must not end the round. Those that it would crush are made stiffer, and
        then lag behind the surface.
        """
        moves = self._surface @ change
        for _ in range(_STIFFENINGS):
            flat = self._spread @ self._factor.solve(self._load @ moves) + self._bend @ moves
            found = points + flat.reshape(points.shape)
            kept = (self._jacobians_at(found) / self._jacobians).min(axis=1)
            if not (is_crushed := kept < FINISH.least_jacobian).any():
                return found
            self._stiffening[is_crushed] *= 20
            self._is_bent[self._layout.cell_nodes[is_crushed]] = False
            self._factorise()
        return None

    @property
    def is_worn(self) -> bool:
        return bool((self._stiffening > 1).mean() > FINISH.most_crushed)

    def pull_back(self, gradients: np.ndarray) -> np.ndarray:
        """From (row, node, axis) to (row, variable)."""
        columns = gradients.reshape(len(gradients), -1).T
        by_moves = self._load.T @ self._factor.solve(self._spread.T @ columns)
        return np.asarray((self._surface.T @ (by_moves + self._bend.T @ columns)).T)

    def furthest(self, variables: np.ndarray) -> float:
        """How far they move the surface, in the run's cells."""
        return float(np.abs(self._surface @ variables).max(initial=0) / self._cell)

    def volume(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """∮ x · n / d, and its derivatives by the nodes' places."""
        areas = self._skin.areas(points - self._layout.points)
        slopes = np.zeros(points.shape)
        np.add.at(slopes, self._skin.nodes, areas)
        return float(np.vdot(points - points[0], slopes)) / self._layout.dim, slopes

    def area(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the designed surface, as a share of its first; and the derivatives. Its rim stays."""
        first, facets = self._layout.points, self._designed
        points = np.where(self._is_held[:, None], first, points)
        whole = np.linalg.norm(facet_areas(first, facets), axis=1).sum() or 1.0
        areas, corners, slopes = facet_areas(points, facets), points[facets], np.zeros(points.shape)
        if points.shape[1] == 2:
            by_corners = unit(corners - corners[:, ::-1])
        else:
            opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
            by_corners = np.cross(unit(areas)[:, None], opposite) / 2
        np.add.at(slopes, facets, by_corners * ~self._is_held[facets, None])
        return float(np.linalg.norm(areas, axis=1).sum() / whole), slopes / whole

    def _jacobians_at(self, points: np.ndarray) -> np.ndarray:
        nodes = points[self._layout.cell_nodes]
        return determinants(jacobians(nodes, self._layout.dim, self._samples))


def _in_fillets(
    part: Part, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's height over the solid regions, in cells, and what V is multiplied by there.

    That is the normal, but in a fillet: it is made afresh, and so stays on its solid region.
    """
    if not part.layout.conditions.solid.any():
        return np.full(len(points), np.inf), normals
    cell, gaps = part.field.cell, part.bounds.solid_gaps
    here, step = gaps(points), 0.1 * cell
    near = here < _FILLET[1] * cell
    nudged = [gaps(points[near] + each) for each in step * np.eye(points.shape[1])]
    away = np.zeros(points.shape)
    away[near] = unit(np.column_stack(nudged) - here[near, None])
    shares = np.einsum("na,na->n", normals, away).clip(0) * np.interp(here / cell, _FILLET, (1, 0))
    return here / cell, normals - shares[:, None] * away


def _holds(
    layout: Layout,
    facets: np.ndarray,
    names: np.ndarray,
    normals: np.ndarray,
    is_designed: np.ndarray,
    means: csr_array,
) -> np.ndarray:
    """(node, axis, axis): the projection on the directions in which a corner may not move."""
    points, conditions, dim = layout.points, layout.conditions, layout.dim
    spread = np.zeros((len(points), dim, dim))
    exact = ~is_designed
    np.add.at(spread, facets[exact, :dim], _squares(normals[exact])[:, None])
    spread /= np.trace(spread, axis1=1, axis2=2).clip(1)[:, None, None]

    # Where a support or a pressure ends on an exact face, that line stays.
    held = conditions.marks()[0] > 0
    is_held = held[facets].all(axis=1)
    loads = [each for term in conditions.terms for each in term.arrays("facets").values()]
    kinds = np.column_stack([is_held, *(each.ravel()[names] for each in loads)])
    ends, pairs = joints(facets[:, :dim])
    is_border = exact[pairs].all(axis=1) & (kinds[pairs[:, 0]] != kinds[pairs[:, 1]]).any(axis=1)
    along = unit(np.diff(points[ends[is_border]], axis=1)[:, 0])
    np.add.at(spread, ends[is_border], (np.eye(dim) - _squares(along))[:, None])

    sizes, axes = np.linalg.eigh(spread)
    holds = (axes * (sizes > _EDGE * sizes[:, -1:].clip(1e-9))[:, None]) @ axes.swapaxes(1, 2)
    on_held_face = np.zeros(held.shape, dtype=bool)
    np.logical_or.at(on_held_face, facets, is_held[:, None])
    amounts = [*conditions.node_amounts(), *conditions.probes.values()]
    # The motions that a rigid body or a slide allows depend on where its nodes are.
    is_still = np.any(amounts, axis=(0, 2)) | (held & ~on_held_face).any(axis=1) | conditions.guided
    holds[means.T @ is_still > 0] = np.eye(dim)
    return holds


def _squares(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, :, None] * vectors[:, None]


def _blocks(values: np.ndarray) -> csr_array:
    count = len(values)
    return csr_array(bsr_array((values, np.arange(count), np.arange(count + 1))))


def _laplacian(points: np.ndarray, cells: np.ndarray, factors: np.ndarray) -> csr_array:
    """Small cells are stiffer, so that the large ones take up the motion."""
    count, dim = points.shape
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    slopes = np.linalg.inv(edges) @ np.column_stack([-np.ones(dim), np.eye(dim)])
    weights = factors * np.abs(determinants(edges)) ** (1 - 1 / dim)
    values = weights[:, None, None] * slopes.swapaxes(1, 2) @ slopes
    places = cells.repeat(dim + 1, axis=1).ravel(), np.tile(cells, dim + 1).ravel()
    return csr_array((values.ravel(), places), (count, count))
