"""The pattern of a mesh's matrices, and where each cell adds to them."""

import numpy as np
from scipy.sparse import csr_array

from fx_ica._assembly.pattern import Pattern
from fx_ica._problem.domain import Domain

_CELLS_AT_ONCE = 4096


class Sparsity(Pattern):
    """A `Pattern` for the cells of a mesh.

    Attributes:
        blocks: For each cell and its nodes a ≤ b, taken by b and then by a: twice the block that
            they add to, plus one if that is the block (b, a).
        mirrors: For each block after the first part, that of its transpose or else the spare one.
    """

    def __init__(self, domain: Domain) -> None:
        index_map = domain.space.dofmap.index_map
        cells = domain.cell_nodes[: domain.owned_cells]
        self._numbers = numbers = np.append(np.arange(*index_map.local_range), index_map.ghosts)
        graph = _neighbours(cells, len(numbers))
        rows, columns = np.repeat(numbers, np.diff(graph.indptr)), numbers[graph.indices]
        super().__init__(domain.comm, domain.dim, domain.owned_nodes, rows, columns)

        # The graph is symmetric, so its transpose has each pair's mirror image in the same place.
        graph.data = self.find(rows, columns)
        graph.data = np.where(rows <= columns, 2 * graph.data, 2 * graph.tocsc().data + 1)
        second, first = np.tril_indices(cells.shape[1])
        self.blocks = np.empty((len(cells), len(first)), dtype=np.int32)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            chunk = cells[start : start + _CELLS_AT_ONCE]
            found = graph[chunk[:, first].ravel(), chunk[:, second].ravel()]
            self.blocks[start : start + _CELLS_AT_ONCE] = found.reshape(len(chunk), -1)
        rows, columns = self.rows[self.ends[0] :], self.columns[self.ends[0] :]
        self.mirrors = np.where(rows == columns, np.int32(self.spare), self.find(columns, rows))

    def entries_among(self, nodes: np.ndarray) -> np.ndarray:
        """For sets of local nodes that each share an owned cell: an array (set, a, b, i, j)."""
        numbers = self._numbers[nodes]
        rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
        entries = self.entries(self.find(rows.ravel(), columns.ravel()))
        return entries.reshape(*rows.shape, self.dim, self.dim)


def _neighbours(cells: np.ndarray, count: int) -> csr_array:
    offsets = np.arange(len(cells) + 1, dtype=np.int32) * cells.shape[1]
    incidence = csr_array((np.ones(cells.size, bool), cells.ravel(), offsets), (len(cells), count))
    # Transposing sorts the columns, in a third of the time of a sort.
    return (incidence.T.tocsr() @ incidence).T.tocsr()
