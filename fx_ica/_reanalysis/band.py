"""LAPACK's Cholesky factor of a band, which on a small matrix beats MUMPS's by its low overhead."""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import breadth_first_order, dijkstra


class BandFactor:
    """For the upper triangle of a matrix in compressed rows, whose `values` may change in place.

    Attributes:
        entries: Of the factor.
        operations: To make it.
    """

    def __init__(self, offsets: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        size = len(offsets) - 1
        upper = csr_array((np.ones(len(columns)), columns, offsets), (size, size))
        self._order = _narrow_order(csr_array(upper + upper.T))
        self._positions = np.argsort(self._order)
        ends = np.repeat(self._positions, np.diff(offsets)), self._positions[columns]
        below = np.abs(ends[0] - ends[1])
        self._shape = size, int(below.max()) + 1
        self._places, self._values = np.minimum(*ends) * self._shape[1] + below, values
        self.entries, self.operations = size * self._shape[1], size * self._shape[1] ** 2
        self._factor = np.zeros(0)

    def refresh(self) -> bool:
        """Factor the matrix as it is now. False if it is not positive definite."""
        band = np.zeros(self._shape)
        band.ravel()[self._places] = self._values
        self._factor, failure = dpbtrf(band.T, lower=True, overwrite_ab=True)
        return not failure and bool(np.isfinite(self._factor[0]).all())

    def solve(self, block: np.ndarray) -> np.ndarray:
        ordered = block.take(self._order, axis=1)
        found, _ = dpbtrs(self._factor, ordered.T, lower=True, overwrite_b=True)
        return np.asarray(found.T.take(self._positions, axis=1))


def _narrow_order(graph: csr_array) -> np.ndarray:
    """Layer by layer, from all the vertices that are farthest from one end of the graph.

    Cuthill and McKee's layers start from one vertex. They bend round a grid's corner, which makes
    the band two or three times as wide.
    """
    size, order = graph.shape[0], np.zeros(1, dtype=np.int32)
    for _ in range(2):
        order = breadth_first_order(graph, order[-1], return_predecessors=False)
    distances = dijkstra(graph, indices=order[0], unweighted=True)[order]
    side = order[distances == distances[-1]]
    # One more vertex leads to that side.
    entry = csr_array((np.ones(len(side)), side, [0, len(side)]), (1, size))
    joined = vstack([graph, entry], format="csr")
    joined.resize((size + 1, size + 1))
    order = breadth_first_order(joined, size, return_predecessors=False)[1:]
    return np.append(order, np.setdiff1d(np.arange(size), order))
