"""How far a filtered design is from having members and gaps of a least width l.

A member is l wide if the filtered field ρ̃ reaches ½ + δ along its ridge, and a gap if ρ̃ falls to
½ − δ (Wang, Lazarov and Sigmund, 2011). So between those levels ρ̃ must be steep. Zhou, Lazarov,
Wang and Sigmund (2015) sum the shortfall where ∇ρ̃ is nearly zero, which makes it depend on how a
ridge lies among the cells' centres. Here each cell instead estimates, from its slope, the rise r
that is left to the ridge. With t = (ρ̃ − ½) / δ,

    G = Σ v m² g² / (g² + g₀²) / lᵈ,    m = max(1 − r − t, 0),    g = max(1 − r + t, 0),

over the cells' volumes v. G is zero if every member and every gap is wide enough. It falls
towards solid from all but the lightest grey, so a neck is widened and not cut.
"""

import math
from collections.abc import Callable, Sequence

import basix
import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.spatial import KDTree

from fx_ica._design.base import Cells
from fx_ica._design.edges import FreeEdges
from fx_ica._design.lattice import corner_means
from fx_ica._design.length_scale import thinnest_profile
from fx_ica._mesh.cells import cell_type, jacobians, shape_functions
from fx_ica._mesh.geometry import AXES
from fx_ica._mesh.grid import weight_matrix

# g₀. It puts the divide between widening and cutting at ρ̃ = 0.39.
_SATURATION = 0.5
# Of the slope at the side of the thinnest straight member. Round ends and rods are this steep too.
_STEEP_ENOUGH = 0.8


class FeatureSize:
    """G and its gradient on one mesh. `ends` are the filtered fields with no material and with all.

    Where the first falls short a solid region is thin, and where the second does the domain is. No
    design can mend that, so G asks for nothing there.
    """

    def __init__(
        self, cells: Cells, length: float, edges: FreeEdges, ends: Sequence[np.ndarray], rules: int
    ) -> None:
        deviation, count = edges.radius / 3, cells.corners.shape[1]
        is_simplex = count == cells.dim + 1
        sizes = (cells.volumes * (math.factorial(cells.dim) if is_simplex else 1)) ** (
            1 / cells.dim
        )
        self._margin, curvature, side = thinnest_profile(length / deviation)
        steep = _STEEP_ENOUGH * side
        self._parabola = steep**2 / (2 * curvature * self._margin)
        # A central difference blurs the field, by a variance of a third of the cell size squared.
        # Off a grid, so does each of the `rules` on its way to a background grid and back.
        blur = sizes**2 / 3 * (1 if cells.grid else 1 + rules)
        units = np.tile(np.sqrt(deviation**2 + blur) / steep, cells.dim)
        self._slopes = csr_array(diags_array(units) @ _gradient_at_centres(cells))
        mean, back = corner_means(cells)
        # The mean at a free edge lacks the void beyond, and would hide the slope there.
        beyond = edges.shares_at(cells.points) / np.maximum(mean @ edges.shares, 0.5)
        self._to_nodes = csr_array(diags_array(beyond) @ mean)
        # The slope in one simplex is too noisy, so it is averaged at the nodes and read back.
        self._averages = [mean, back] if is_simplex else []

        t, _, _, squares = self._levels(ends[0])
        is_designed = ~(cells.solid | cells.void) & (t <= -self._room(squares))
        t, at_nodes, _, squares = self._levels(ends[1])
        is_designed &= t >= self._room(squares)
        self._weights = is_designed * cells.volumes / length**cells.dim
        self._anchors, near = _anchors(cells, length)
        self._anchor_weights = ((mean @ sizes)[self._anchors] / length) ** cells.dim
        # Beside a free edge even the solid domain is half void. So a node's own level counts as a
        # share of that, and only nodes that can get to the goal are asked to.
        self._fullness = np.maximum(0.5 + self._margin * at_nodes[self._anchors], 0.5)
        self._anchor_goals = np.minimum(at_nodes[near].max(axis=1) - 0.2, 1)
        is_able = at_nodes[near] > self._anchor_goals[:, None]
        self._near = np.where(is_able, near, _highest(near, at_nodes)[:, None])
        self.most = 2 * float(cells.volumes.sum()) / length**cells.dim

    def violation(self, field: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        """G, and a function for its gradient by the field.

        G has a second sum of the same form, over the nodes of supports, loads and outputs. There m
        is the shortfall of the best such node within l, so that the part cannot hang on just one.
        """
        t, at_nodes, slopes, squares = self._levels(field)
        room = self._room(squares)
        inner, by_m, by_g = _penalty(self._weights, room - t, room + t)
        best = _highest(self._near, at_nodes)
        middle = 0.5 / self._margin
        own = (at_nodes[self._anchors] + middle) / self._fullness - middle
        at_anchors, by_best, by_own = _penalty(
            self._anchor_weights, self._anchor_goals - at_nodes[best], 1 + own
        )

        def gradient() -> np.ndarray:
            by_squares = -(by_m + by_g) * (self._parabola + 3 * (1 - self._parabola) * squares**2)
            by_slopes = 2 * by_squares * slopes
            for average in reversed(self._averages):
                by_slopes = by_slopes @ average
            by_nodes = by_slopes.ravel() @ self._slopes
            by_nodes[self._anchors] += by_own / (self._fullness * self._margin)
            np.subtract.at(by_nodes, best, by_best / self._margin)
            return (by_g - by_m) / self._margin + by_nodes @ self._to_nodes

        return inner + at_anchors, gradient

    def _levels(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """t in the cells and at the nodes; the slope (axis, cell), and its square up to 1."""
        nodal = self._to_nodes @ field
        slopes = (self._slopes @ nodal).reshape(-1, len(field))
        for average in self._averages:
            slopes = (average @ slopes.T).T
        squares = np.minimum((slopes**2).sum(axis=0), 1)
        return (field - 0.5) / self._margin, (nodal - 0.5) / self._margin, slopes, squares

    def _room(self, squares: np.ndarray) -> np.ndarray:
        """1 − r. The rise is a parabola's near the ridge, and all of δ where it is steep enough."""
        return 1 - self._parabola * squares - (1 - self._parabola) * squares**3


def held_nodes(cells: Cells) -> np.ndarray:
    """A mask of the nodes that a support holds, other than a symmetry plane."""
    held = cells.supports > 0
    for name, position in cells.symmetry.items():
        axis = AXES.index(name)
        held[np.abs(cells.points[:, axis] - position) < 1e-3 * cells.size, axis] = False
    return held.any(axis=1)


def _highest(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows)), values[rows].argmax(axis=1)]


def _penalty(
    weights: np.ndarray, m: np.ndarray, g: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Σ w m² g² / (g² + g₀²) of the positive parts, and its derivatives by m and g."""
    m, g = np.maximum(m, 0), np.maximum(g, 0)
    spread = g**2 + _SATURATION**2
    shared = weights * m * g / spread
    return float(shared @ (m * g)), 2 * shared * g, 2 * _SATURATION**2 * shared * m / spread


def _gradient_at_centres(cells: Cells) -> csr_array:
    """Weights (axis and cell, node) for the gradient of a field that is given at the corners."""
    kind = cell_type(cells.dim, cells.corners.shape[1])
    middle = np.mean(basix.geometry(kind), axis=0, keepdims=True)
    slopes = np.linalg.solve(
        jacobians(cells.points[cells.corners], cells.dim, middle)[:, 0],
        shape_functions(kind, middle)[1][None, :, 0],
    )
    rows = [weight_matrix(cells.corners, each, len(cells.points)) for each in slopes.swapaxes(0, 1)]
    return csr_array(vstack(rows))


def _anchors(cells: Cells, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners with a support, load or output, and for each those of them within the length."""
    marked = held_nodes(cells) | cells.acting["load"] | cells.acting["output"]
    nodes = np.unique(cells.corners[marked[cells.corners]])
    anchors = np.setdiff1d(nodes, cells.corners[cells.solid])
    # On a fine mesh, one node in each box of a quarter of the length stands for the rest.
    boxes = np.floor(4 * cells.points[nodes] / length + 1e-6)
    nodes = nodes[np.unique(boxes, axis=0, return_index=True)[1]]
    balls = KDTree(cells.points[nodes]).query_ball_point(cells.points[anchors], 1.001 * length)
    width = max(map(len, balls), default=1)
    near = np.array([np.resize(each, width) for each in balls], dtype=int).reshape(-1, width)
    return anchors, nodes[near]
