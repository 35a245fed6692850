"""Where each pair of nodes has its block, in the array of a symmetric matrix's values."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fx_ica._assembly.halo import Halo
from fx_ica._errors import InputError
from fx_ica._kernels import compile_c

_PRODUCT = Path(__file__).with_name("block_product.c")
# As many as `block_product.c` takes in one pass over the matrix.
_VECTORS_AT_ONCE = 4


class Pattern:
    """One array of values holds a matrix's dim × dim blocks, in three parts that each go by rows.

    They are the owned rows in owned columns, the owned rows in other columns, and the rows of
    ghosts, which `gather` hands to their owners. Between two nodes of one rank, only the block on
    or above the diagonal is kept. The array ends with a `spare` block that stands for all those
    below, so that one may add to both triangles.

    Attributes:
        bounds: Each rank's first node, and then the `count` of all.
        rows, columns: The global nodes of each block.
        ends: Where each part ends, in blocks.
        diagonal: The entry of each owned unknown.
    """

    def __init__(
        self, comm: MPI.Comm, dim: int, owned: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        """This rank adds to the blocks at `rows` and `columns`, which are global node numbers."""
        self.comm, self.dim, self.owned = comm, dim, owned
        self.bounds = np.cumsum([0, *comm.allgather(owned)])
        self.first, self.count = int(self.bounds[comm.rank]), int(self.bounds[-1])
        kept = self._is_kept(rows, columns)
        rows, columns = rows[kept], columns[kept]
        is_ghost = self._is_far(rows)
        leaving = np.unique(rows[is_ghost] * np.int64(self.count) + columns[is_ghost])
        pairs = np.column_stack(np.divmod(leaving, self.count))
        sent = np.split(pairs, np.searchsorted(pairs[:, 0], self.bounds[1:-1]))
        received = comm.alltoall(sent)
        keys = np.concatenate(
            [self._key(rows, columns), *(self._key(*each.T) for each in received)]
        )
        keys.sort()
        self._keys = keys[np.diff(keys, prepend=-1) > 0]

        self.spare = len(self._keys)
        self.size = (self.spare + 1) * dim**2
        if comm.allreduce(self.size, MPI.MAX) >= np.iinfo(np.int32).max:
            raise InputError("mesh: one rank's matrix would have over 2³¹ entries. Use more ranks")
        lines, columns = np.divmod(self._keys, self.count)
        self.rows, self.columns = (lines % self.count).astype(np.int32), columns.astype(np.int32)
        self.ends = np.searchsorted(lines, self.count * np.arange(1, 4))
        self._sent, self._received = (
            [self.find(*each.T) for each in side] for side in (sent, received)
        )
        own = self.first + np.arange(owned + 1)
        self.offsets = np.searchsorted(lines[: self.ends[0]], own).astype(np.int32)
        self.diagonal = np.einsum("nii->ni", self.entries(self.offsets[:-1])).ravel()

        outer = slice(*self.ends[:2])
        far, slots = np.unique(self.columns[outer], return_inverse=True)
        self._halo = Halo(comm, self.bounds, far)
        self._outer = self.rows[outer] - np.int32(self.first), slots.astype(np.int32)
        self._kernel = compile_c(_PRODUCT, {"DIM": dim}, comm)
        self._work = np.empty((2 * _VECTORS_AT_ONCE * owned + 1, 4))

    def _is_far(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes < self.first) | (nodes >= self.first + self.owned)

    def _is_kept(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return columns >= rows
        owners_first = np.repeat(self.bounds[:-1], np.diff(self.bounds))
        return (columns >= rows) | (columns < owners_first[rows])

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """It sorts blocks by their part, then their row, then their column."""
        part = np.where(self._is_far(rows), 2, self._is_far(columns))
        return (part * self.count + rows) * self.count + columns

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The block of each pair of global nodes."""
        blocks, kept = np.full(len(rows), self.spare, dtype=np.int32), self._is_kept(rows, columns)
        blocks[kept] = np.searchsorted(self._keys, self._key(rows[kept], columns[kept]))
        return blocks

    def entries(self, blocks: np.ndarray) -> np.ndarray:
        """An array (block, row, column) of places among the values."""
        area = self.dim**2
        return area * blocks[:, None, None] + np.arange(area).reshape(self.dim, self.dim)

    def entries_of(self, marked: np.ndarray) -> np.ndarray:
        """Those in the rows and columns of the marked unknowns, from a mask of the owned ones."""
        marked = np.concatenate(self.comm.allgather(marked)).reshape(-1, self.dim)
        nodes = marked.any(axis=1)
        blocks = np.flatnonzero(nodes[self.rows] | nodes[self.columns])
        hit = marked[self.rows[blocks], :, None] | marked[self.columns[blocks], None, :]
        return self.entries(blocks)[hit]

    def blocks_at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The blocks in the rows and columns of some owned nodes, and of those of the other ranks.

        Returns their entries, and where each block's row and column stand among all those nodes,
        taken rank by rank. Any other node has −1. Collective.
        """
        numbers = np.concatenate(self.comm.allgather(self.first + nodes))
        positions = np.full(self.count, -1)
        positions[numbers] = np.arange(len(numbers))
        rows, columns = positions[self.rows], positions[self.columns]
        blocks = np.flatnonzero((rows >= 0) | (columns >= 0))
        return self.entries(blocks), rows[blocks], columns[blocks]

    def diagonal_blocks(self, nodes: np.ndarray) -> np.ndarray:
        """The entries that join each of some owned nodes to itself."""
        return self.entries(self.offsets[nodes])

    def gather(self, values: np.ndarray) -> None:
        """Add the rows of ghosts to their owners', and clear the spare block."""
        blocks = values.reshape(-1, self.dim**2)
        blocks[self.spare] = 0
        if self.comm.size > 1:
            parcels = self.comm.alltoall([blocks[each] for each in self._sent])
            for each, parcel in zip(self._received, parcels, strict=True):
                blocks[each] += parcel

    def new_matrix(self) -> PETSc.Mat:
        """A shell round a new array, which is its attribute "values". This is its "pattern"."""
        values = np.zeros(self.size)
        sizes = [(self.dim * self.owned, self.dim * self.count)] * 2
        matrix = PETSc.Mat().createPython(sizes, _Shell(self, values), self.comm).setUp()
        matrix.setAttr("values", values)
        matrix.setAttr("pattern", self)
        return matrix

    def product(self, matrix: PETSc.Mat) -> Callable[[np.ndarray], np.ndarray]:
        """A function that applies the matrix to each row."""
        return partial(self.times, matrix.getAttr("values"))

    def times(self, values: np.ndarray, block: np.ndarray) -> np.ndarray:
        """The product of the matrix that has these values with each row. Collective."""
        count, images = len(block), np.empty(block.shape)
        sources = np.ascontiguousarray(block, dtype=float).reshape(count, self.owned, self.dim)
        far_values = self._halo.start_fetching(sources) if self._halo.size else None
        inner = self.owned, self.first, self.offsets, self.columns, values
        self._kernel("multiply", count, *inner, sources, images, self._work)
        if far_values:
            outer = len(self._outer[0]), *self._outer, values[self.ends[0] * self.dim**2 :]
            far = self._halo.size, far_values()
            self._kernel("add_far_columns", count, *outer, *far, self.owned, images)
        return images


class _Shell:
    """What PETSc may ask of such a matrix."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self._pattern, self._values = pattern, values

    def mult(self, _: PETSc.Mat, source: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array_w[:] = self._pattern.times(self._values, source.array_r[None])[0]

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w[:] = self._values[self._pattern.diagonal]

    def setDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec, adds: bool) -> None:
        entries = self._pattern.diagonal
        self._values[entries] = diagonal.array_r + adds * self._values[entries]
