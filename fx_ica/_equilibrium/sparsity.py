"""Where each pair of nodes has its entries, in the arrays that PETSc's matrices are made on."""

from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from fx_ica._errors import InputError
from fx_ica._kernels import compile_c
from fx_ica._problem.domain import Domain
from fx_ica._reanalysis.operator import applied

_PRODUCT = Path(__file__).with_name("block_product.c")
_CELLS_AT_ONCE = 4096


class Sparsity:
    """One array of values holds a matrix's three parts, each in compressed rows.

    They are the owned rows in owned columns, the owned rows in other columns, and the rows of
    ghosts, which `gather` hands to their owners. `places` has the first entry of each block of
    two nodes and the stride between its rows, and `blocks` the block of each pair in each cell.
    """

    def __init__(self, domain: Domain) -> None:
        self._comm, self._dim, self._owned = domain.comm, domain.dim, domain.owned_nodes
        index_map, count = domain.space.dofmap.index_map, domain.node_count
        cells = domain.cell_nodes[: domain.owned_cells]
        self._first = index_map.local_range[0]
        numbers = np.append(self._first + np.arange(self._owned), index_map.ghosts)
        self._count = count

        pairs = _neighbours(cells, len(numbers)).tocoo()
        rows, columns = numbers[pairs.row], numbers[pairs.col]
        is_ghost = pairs.row >= self._owned
        owners = np.asarray(index_map.owners)[pairs.row[is_ghost] - self._owned]
        leaving = np.column_stack([rows[is_ghost], columns[is_ghost]])
        sent = [leaving[owners == rank] for rank in range(self._comm.size)]
        received = self._comm.alltoall(sent)
        keys = np.concatenate(
            [self._key(rows, columns), *(self._key(*each.T) for each in received)]
        )
        keys.sort()
        self._keys = keys[np.diff(keys, prepend=-1) > 0]

        if self._comm.allreduce(len(self._keys), MPI.MAX) * self._dim**2 >= np.iinfo(np.int32).max:
            raise InputError("mesh: one rank's matrix would have over 2³¹ entries. Use more ranks")
        lines, self._columns = np.divmod(self._keys, count)
        self._rows = lines % count
        starts = np.flatnonzero(np.diff(lines, prepend=-1))
        lengths = np.diff(starts, append=len(lines))
        start = np.repeat(starts, lengths)
        self.places = np.empty((len(lines), 2), dtype=np.int32)
        self.places[:, 0] = self._dim * ((self._dim - 1) * start + np.arange(len(lines)))
        self.places[:, 1] = self._dim * np.repeat(lengths, lengths)
        self.size = len(lines) * self._dim**2
        self._ends = np.searchsorted(lines, [0, count, 2 * count])
        self._parts = [self._compressed(slice(*self._ends[part : part + 2])) for part in (0, 1)]

        self.blocks = np.empty((*cells.shape, cells.shape[1]), dtype=np.int32)
        local = csr_array((self._find(rows, columns), (pairs.row, pairs.col)), pairs.shape)
        for first in range(0, len(cells), _CELLS_AT_ONCE):
            chunk = cells[first : first + _CELLS_AT_ONCE]
            width = chunk.shape[1]
            found = local[np.repeat(chunk, width).ravel(), np.tile(chunk, width).ravel()]
            self.blocks[first : first + _CELLS_AT_ONCE] = found.reshape(-1, width, width)
        self._sent, self._received = (
            [self._entries(self._find(*each.T)).ravel() for each in side]
            for side in (sent, received)
        )
        own = numbers[: self._owned]
        diagonal = self._find(own, own)
        self.diagonal = np.einsum("nii->ni", self._entries(diagonal)).ravel()

        inner = slice(self._ends[1])
        ends = np.searchsorted(self._rows[inner], own, side="right")
        first_entries, strides = self.places[diagonal].T
        triangle = np.column_stack([first_entries, diagonal, ends, strides]).astype(np.int32)
        self._triangle = triangle, (self._columns[inner] - self._first).astype(np.int32)
        self._kernel = compile_c(_PRODUCT, {"DIM": self._dim}, self._comm)
        self._work = np.zeros((self._owned, 16))

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """It sorts blocks by their part, then their row, then their column."""
        row_is_far, column_is_far = (
            (nodes < self._first) | (nodes >= self._first + self._owned)
            for nodes in (rows, columns)
        )
        return (np.where(row_is_far, 2, column_is_far) * self._count + rows) * self._count + columns

    def _find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, self._key(rows, columns)).astype(np.int32)

    def _entries(self, blocks: np.ndarray | slice) -> np.ndarray:
        start, stride = self.places[blocks].T[:, :, None, None]
        axes = np.arange(self._dim, dtype=np.int32)
        return start + stride * axes[:, None] + axes

    def _compressed(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        dim = self._dim
        lengths = np.bincount(self._rows[part] - self._first, minlength=self._owned)
        offsets = np.append(0, np.cumsum(np.repeat(dim * lengths, dim))).astype(PETSc.IntType)
        columns = np.empty(offsets[-1], dtype=PETSc.IntType)
        # PETSc numbers owned columns from the rank's first, and the others from the matrix's.
        nodes = self._columns[part] - (self._first if part.start == 0 else 0)
        start, stride = self.places[part].T
        for row in range(dim):
            first = start + row * stride - part.start * dim**2
            for column in range(dim):
                columns[first + column] = dim * nodes + column
        return offsets, columns

    def entries_of(self, marked: np.ndarray) -> np.ndarray:
        """Those in the rows and columns of the marked unknowns, from a mask of the owned ones."""
        marked = np.concatenate(self._comm.allgather(marked)).reshape(-1, self._dim)
        nodes = marked.any(axis=1)
        blocks = np.flatnonzero(nodes[self._rows] | nodes[self._columns])
        hit = marked[self._rows[blocks], :, None] | marked[self._columns[blocks], None, :]
        return self._entries(blocks)[hit]

    def new_matrix(self) -> PETSc.Mat:
        """Its attribute "values" is the array that it is made on."""
        # The product reads one entry beyond a block.
        values = np.zeros(self.size + 1)
        matrix = self._matrix_on(values, *self._parts[0])
        matrix.setAttr("values", values)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return matrix

    def _matrix_on(self, values: np.ndarray, offsets: np.ndarray, columns: np.ndarray) -> PETSc.Mat:
        arrays: tuple = offsets, columns, values[: len(columns)]
        if self._comm.size > 1:
            outer = values[slice(*self._ends[1:] * self._dim**2)]
            arrays = arrays, (self._parts[1][0], self._parts[1][1].copy(), outer)
        sizes = [(self._dim * self._owned, self._dim * self._count)] * 2
        return PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=self._comm)

    def product(self, matrix: PETSc.Mat) -> Callable[[np.ndarray], np.ndarray]:
        """A function that applies the matrix to each row, several times faster than PETSc does."""
        values, (offsets, columns) = matrix.getAttr("values"), self._parts[0]
        outer = self._matrix_on(values, 0 * offsets, columns[:0]) if self._comm.size > 1 else None
        source, image = outer.createVecs() if outer else (None, None)

        def times(block: np.ndarray) -> np.ndarray:
            images = np.empty(block.shape)
            arrays = values, np.ascontiguousarray(block), images, self._work
            self._kernel("multiply", len(block), self._owned, *self._triangle, *arrays)
            if outer:
                images += applied(outer.mult, source, image, block)
            return images

        return times

    def gather(self, values: np.ndarray) -> None:
        """Add the rows of ghosts to their owners'."""
        if self._comm.size > 1:
            parcels = self._comm.alltoall([values[entries] for entries in self._sent])
            for entries, parcel in zip(self._received, parcels, strict=True):
                values[entries] += parcel


def _neighbours(cells: np.ndarray, count: int) -> csr_array:
    offsets = np.arange(len(cells) + 1, dtype=np.int32) * cells.shape[1]
    incidence = csr_array((np.ones(cells.size, bool), cells.ravel(), offsets), (len(cells), count))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph
