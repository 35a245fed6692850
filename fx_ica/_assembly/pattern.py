"""Where each pair of nodes has its entries, in the arrays that PETSc's matrices are made on."""

from collections.abc import Callable
from copy import copy
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from fx_ica._errors import InputError
from fx_ica._kernels import compile_c

_PRODUCT = Path(__file__).with_name("block_product.c")


class Pattern:
    """One array of values holds a matrix's three parts, each in compressed rows.

    They are the owned rows in owned columns, the owned rows in other columns, and the rows of
    ghosts, which `gather` hands to their owners. `places` has the first entry of each block of
    two nodes and the stride between its rows.
    """

    def __init__(
        self, comm: MPI.Comm, dim: int, owned: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        """This rank adds to the blocks at `rows` and `columns`, which are global node numbers."""
        self.comm, self.dim, self.owned = comm, dim, owned
        bounds = np.cumsum(comm.allgather(owned))
        self._first, self.count = int(bounds[comm.rank]) - owned, int(bounds[-1])
        count = self.count
        is_ghost = (rows < self._first) | (rows >= self._first + owned)
        owners = np.searchsorted(bounds, rows[is_ghost], side="right")
        leaving = np.column_stack([rows[is_ghost], columns[is_ghost]])
        sent = [leaving[owners == rank] for rank in range(self.comm.size)]
        received = self.comm.alltoall(sent)
        keys = np.concatenate(
            [self._key(rows, columns), *(self._key(*each.T) for each in received)]
        )
        keys.sort()
        self._keys = keys[np.diff(keys, prepend=-1) > 0]

        if self.comm.allreduce(len(self._keys), MPI.MAX) * self.dim**2 >= np.iinfo(np.int32).max:
            raise InputError("mesh: one rank's matrix would have over 2³¹ entries. Use more ranks")
        lines, self._columns = np.divmod(self._keys, count)
        self._rows = lines % count
        starts = np.flatnonzero(np.diff(lines, prepend=-1))
        lengths = np.diff(starts, append=len(lines))
        start = np.repeat(starts, lengths)
        self.places = np.empty((len(lines), 2), dtype=np.int32)
        self.places[:, 0] = self.dim * ((self.dim - 1) * start + np.arange(len(lines)))
        self.places[:, 1] = self.dim * np.repeat(lengths, lengths)
        self.size = len(lines) * self.dim**2
        self._ends = np.searchsorted(lines, [0, count, 2 * count])
        self._parts = [self._compressed(slice(*self._ends[part : part + 2])) for part in (0, 1)]

        self._sent, self._received = (
            [self._entries(self.find(*each.T)).ravel() for each in side]
            for side in (sent, received)
        )
        own = self._first + np.arange(owned)
        diagonal = self.find(own, own)
        self.diagonal = np.einsum("nii->ni", self._entries(diagonal)).ravel()

        inner = slice(self._ends[1])
        ends = np.searchsorted(self._rows[inner], own, side="right")
        first_entries, strides = self.places[diagonal].T
        triangle = np.column_stack([first_entries, diagonal, ends, strides]).astype(np.int32)
        self._triangle = triangle, (self._columns[inner] - self._first).astype(np.int32)
        self._plan_exchange(bounds)
        self._kernel = compile_c(_PRODUCT, {"DIM": self.dim}, self.comm)
        self._work = np.zeros((self.owned, 16))

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """It sorts blocks by their part, then their row, then their column."""
        row_is_far, column_is_far = (
            (nodes < self._first) | (nodes >= self._first + self.owned) for nodes in (rows, columns)
        )
        return (np.where(row_is_far, 2, column_is_far) * self.count + rows) * self.count + columns

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, self._key(rows, columns)).astype(np.int32)

    def _entries(self, blocks: np.ndarray | slice) -> np.ndarray:
        start, stride = self.places[blocks].T[:, :, None, None]
        axes = np.arange(self.dim, dtype=np.int32)
        return start + stride * axes[:, None] + axes

    def _compressed(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        dim = self.dim
        lengths = np.bincount(self._rows[part] - self._first, minlength=self.owned)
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

    def owned_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and columns of blocks: each row of the first part, then of the second."""
        blocks = slice(self._ends[2])
        lines = self._rows[blocks] - self._first
        lines[self._ends[1] :] += self.owned
        offsets = np.searchsorted(lines, np.arange(2 * self.owned + 1))
        return offsets.astype(np.int32), self._columns[blocks].astype(np.int32)

    def entries_of(self, marked: np.ndarray) -> np.ndarray:
        """Those in the rows and columns of the marked unknowns, from a mask of the owned ones."""
        marked = np.concatenate(self.comm.allgather(marked)).reshape(-1, self.dim)
        nodes = marked.any(axis=1)
        blocks = np.flatnonzero(nodes[self._rows] | nodes[self._columns])
        hit = marked[self._rows[blocks], :, None] | marked[self._columns[blocks], None, :]
        return self._entries(blocks)[hit]

    def blocks_at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The blocks in the rows and columns of some owned nodes, and of those of the other ranks.

        Returns their entries, and where each block's row and column stand among all those nodes,
        taken rank by rank. Any other node has −1. Collective.
        """
        numbers = np.concatenate(self.comm.allgather(self._first + nodes))
        positions = np.full(self.count, -1)
        positions[numbers] = np.arange(len(numbers))
        rows, columns = positions[self._rows], positions[self._columns]
        blocks = np.flatnonzero((rows >= 0) | (columns >= 0))
        return self._entries(blocks), rows[blocks], columns[blocks]

    def diagonal_blocks(self, nodes: np.ndarray) -> np.ndarray:
        """The entries that join each of some owned nodes to itself."""
        return self._entries(self.find(self._first + nodes, self._first + nodes))

    def new_matrix(self) -> PETSc.Mat:
        """Its attribute "values" is the array that it is made on."""
        # The product reads one entry beyond a block.
        values = np.zeros(self.size + 1)
        matrix = self._matrix_on(values)
        matrix.setAttr("values", values)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return matrix

    def _matrix_on(self, values: np.ndarray) -> PETSc.Mat:
        offsets, columns = self._parts[0]
        arrays: tuple = offsets, columns, values[: len(columns)]
        if self.comm.size > 1:
            outer = values[slice(*self._ends[1:] * self.dim**2)]
            arrays = arrays, (self._parts[1][0], self._parts[1][1].copy(), outer)
        sizes = [(self.dim * self.owned, self.dim * self.count)] * 2
        return PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=self.comm)

    def product(self, matrix: PETSc.Mat) -> Callable[[np.ndarray], np.ndarray]:
        """A function that applies the matrix to each row, several times faster than PETSc does."""
        values, outer = matrix.getAttr("values"), copy(self._outer)
        outer.data = values[slice(*self._ends[1:] * self.dim**2)]

        def times(block: np.ndarray) -> np.ndarray:
            images = np.empty(block.shape)
            arrays = values, np.ascontiguousarray(block), images, self._work
            self._kernel("multiply", len(block), self.owned, *self._triangle, *arrays)
            if self.comm.size > 1:
                images[:, self._bordering] += (outer @ self._far_values(block)).T
            return images

        return times

    def _plan_exchange(self, bounds: np.ndarray) -> None:
        """For the second part, by its rows and columns that are not empty."""
        offsets, columns = self._parts[1]
        far, columns = np.unique(columns, return_inverse=True)
        self._bordering = np.flatnonzero(np.diff(offsets))
        arrays = np.ones(len(columns)), columns, np.unique(offsets)
        self._outer = csr_array(arrays, (len(self._bordering), len(far)))
        wanted = np.split(far, np.searchsorted(far, self.dim * bounds[:-1]))
        asked = self.comm.alltoall(wanted)
        self._asked = np.concatenate(asked) - self.dim * self._first
        self._counts = np.array([[len(each) for each in side] for side in (asked, wanted)])

    def _far_values(self, block: np.ndarray) -> np.ndarray:
        found = np.empty((self._outer.shape[1], len(block)))
        sent, received = len(block) * self._counts
        self.comm.Alltoallv([np.ascontiguousarray(block.T[self._asked]), sent], [found, received])
        return found

    def gather(self, values: np.ndarray) -> None:
        """Add the rows of ghosts to their owners'."""
        if self.comm.size > 1:
            parcels = self.comm.alltoall([values[entries] for entries in self._sent])
            for entries, parcel in zip(self._received, parcels, strict=True):
                values[entries] += parcel
