"""How the nodes of a part's mesh follow a motion of its designed surface.

The corners' motion U minimises ∫ |∇U|² / (a cell's size), plus penalties: U · n is the surface's on
designed facets, and zero on exact ones. So members slide along the walls and the solid regions that
they meet. This mesh only has to last for a few steps: the part is then cut and meshed afresh.
"""

import basix
import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, kron
from scipy.sparse.linalg import splu

from fx_ica._finish.skin import TOE, Skin, squares
from fx_ica._finish.tuning import FINISH
from fx_ica._finish.warp import Warp
from fx_ica._mesh.cells import cell_type, determinants, jacobians

# Penalties over a node's own stiffness: on exact facets, on designed ones, where the two meet, and
# against sliding along a designed facet, which would leave it where it is curved.
_EXACT, _DESIGNED, _JUNCTION, _SLIDING = 1e6, 50.0, 2.0, 0.1
# How often crushed cells are stiffened for one change, and by what factor.
_STIFFENINGS, _STIFFER = 4, 20


class MeshMotion:
    """Linear in a change of the warp's variables, until `moved` stiffens some cells."""

    def __init__(self, skin: Skin, warp: Warp) -> None:
        self._skin, self._layout = skin, (layout := skin.layout)
        points, dim, nodes, normals = layout.points, layout.dim, skin.designed_nodes, skin.normals
        self._surface = warp.along(points[nodes], skin.pulls)
        # From the surface's motions to vectors at all nodes.
        rows = (dim * nodes[:, None] + np.arange(dim)).ravel()
        entries = normals[nodes].ravel(), (rows, np.arange(len(nodes)).repeat(dim))
        self._wanted = csr_array(entries, (points.size, len(nodes)))

        means, corners = layout.corner_means(), np.unique(layout.cells)
        follows = np.where(skin.is_held, _JUNCTION, _DESIGNED)[:, None, None] * squares(normals)
        follows[nodes] += _SLIDING * np.eye(dim)
        # A fillet's toe keeps its form when it is cut again, so the mesh must not bend it.
        follows *= 10 ** np.interp(skin.heights, (0, TOE), (-4, 0))[:, None, None]
        self._stiffening = np.ones(len(layout.cells))
        scales = _laplacian(points, layout.cells, self._stiffening).diagonal()[:, None, None]
        self._unknowns = unknowns = (dim * corners[:, None] + np.arange(dim)).ravel()
        self._penalties = _blocks(scales * (follows + 1e-9 * np.eye(dim)))
        self._load = (_blocks(scales * follows) @ self._wanted)[unknowns]
        self._means = kron(means, eye_array(dim), "csr")[:, unknowns]
        self._is_bent = (means @ skin.is_held == 0) & ~np.isin(np.arange(len(points)), corners)
        self._is_bent &= skin.heights > TOE
        self._samples = np.asarray(basix.geometry(cell_type(dim, dim + 1)))
        self._jacobians = self._jacobians_at(points)
        self._factorise()

    def _factorise(self) -> None:
        layout, unknowns = self._layout, self._unknowns
        stiffness = _laplacian(layout.points, layout.cells, self._stiffening)
        matrix = kron(stiffness, eye_array(layout.dim), "csr") + self._penalties
        matrix += _blocks(_EXACT * stiffness.diagonal()[:, None, None] * self._skin.holds)
        self._factor = splu(
            matrix[unknowns][:, unknowns].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        # A middle node goes with its edge. On the designed surface it then bends that edge.
        bends = _blocks(squares(self._skin.normals) * self._is_bent[:, None, None])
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
            self._stiffening[is_crushed] *= _STIFFER
            self._is_bent[self._layout.cell_nodes[is_crushed]] = False
            self._factorise()
        return None

    @property
    def is_worn(self) -> bool:
        return bool((self._stiffening > 1).mean() > FINISH.most_crushed)

    def pull_back(self, gradients: np.ndarray) -> np.ndarray:
        """From (row, node, axis) to (row, variable)."""
        flat = gradients.reshape(len(gradients), -1)
        is_used, rows = flat.any(axis=1), np.zeros((len(flat), self._surface.shape[1]))
        columns = np.ascontiguousarray(flat[is_used].T)
        by_moves = self._load.T @ self._factor.solve(self._spread.T @ columns)
        rows[is_used] = (self._surface.T @ (by_moves + self._bend.T @ columns)).T
        return rows

    def furthest(self, variables: np.ndarray) -> float:
        """How far they move the surface, in the run's cells."""
        return float(np.abs(self._surface @ variables).max(initial=0) / self._skin.cell)

    def _jacobians_at(self, points: np.ndarray) -> np.ndarray:
        nodes = points[self._layout.cell_nodes]
        return determinants(jacobians(nodes, self._layout.dim, self._samples))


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
