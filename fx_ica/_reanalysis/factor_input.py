"""A matrix as MUMPS takes it, on the ranks that factor it."""

from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from fx_ica._assembly.pattern import Pattern
from fx_ica._parallel import on_root
from fx_ica._reanalysis.tuning import SHARING

T = TypeVar("T")


class FactorInput:
    """PETSc's own matrices are taken as they are. Every method is collective.

    Attributes:
        matrix: What MUMPS factors, or None on a rank that takes no part.
        comm: The ranks that do.
        small_arrays: The offsets, columns and values of a small triangle that one rank has whole.
    """

    small_arrays: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix: PETSc.Mat = matrix
        self.comm: MPI.Comm = matrix.comm.tompi4py()

    def update(self) -> None:
        """Take the values as they are now."""

    def run(self, task: Callable[[], T]) -> T:
        """Run it on the ranks that factor. All get its value."""
        return task()

    def solved(
        self, solve: Callable[[np.ndarray], tuple[np.ndarray, T]], block: np.ndarray
    ) -> tuple[np.ndarray, T]:
        """As `run`, for a function that takes the factor's rows and gives them with a report."""
        return solve(block)

    def close(self) -> None:
        pass


def factor_input(matrix: PETSc.Mat) -> FactorInput:
    pattern: Pattern | None = matrix.getAttr("pattern")
    if pattern is None:
        return FactorInput(matrix)
    entries = pattern.comm.allreduce(int(pattern.ends[0])) * pattern.dim**2
    if entries <= SHARING.entries_on_one_rank:
        return _OnRoot(pattern, matrix.getAttr("values"))
    return _Triangle(pattern, matrix.getAttr("values"))


class _Triangle(FactorInput):
    """A copy of the upper triangle in compressed rows, which is all that LDLᵀ reads."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.comm, self._values = pattern.comm, values
        size, whole, first = (
            pattern.dim * n for n in (pattern.owned, pattern.count, pattern.first)
        )
        entries, rows, columns = _upper_entries(pattern)
        is_inner = columns < first + size
        # PETSc numbers owned columns from the rank's first, and the others from the matrix's.
        parts = [
            _compressed(entries[at], rows[at] - first, columns[at] - start, (size, whole))
            for at, start in ((is_inner, first), (~is_inner, 0))
        ]
        self._entries = [part.data for part in parts]
        self._arrays = [_petsc_arrays(part) for part in parts]
        arrays = self._arrays[0] if self.comm.size == 1 else tuple(self._arrays)
        self.matrix = PETSc.Mat().createAIJWithArrays([(size, whole)] * 2, arrays, comm=self.comm)

    def update(self) -> None:
        for entries, (_, _, copy) in zip(self._entries, self._arrays, strict=True):
            self._values.take(entries, out=copy, mode="clip")

    def close(self) -> None:
        self.matrix.destroy()


class _OnRoot(FactorInput):
    """A small matrix goes whole to rank 0, since MUMPS's messages would cost more than its work."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.comm, self._all, self._values = MPI.COMM_SELF, pattern.comm, values
        self._entries, *places = _upper_entries(pattern)
        self._cuts = pattern.dim * pattern.bounds[1:-1]
        self._is_spread = pattern.bounds[1] < pattern.count
        self.matrix = None
        if parts := self._all.gather(places):
            rows, columns = np.hstack(parts)
            shape = (pattern.dim * pattern.count,) * 2
            whole = _compressed(np.arange(len(rows)), rows, columns, shape)
            self._order, self.small_arrays = whole.data, _petsc_arrays(whole)
            self.matrix = PETSc.Mat().createAIJWithArrays(shape, self.small_arrays, comm=self.comm)

    def update(self) -> None:
        own = self._values[self._entries]
        parts = self._all.gather(own) if self._is_spread else [own]
        if self.small_arrays and parts:
            self.small_arrays[2][:] = np.concatenate(parts)[self._order]

    def run(self, task: Callable[[], T]) -> T:
        return on_root(self._all, task)

    def solved(
        self, solve: Callable[[np.ndarray], tuple[np.ndarray, T]], block: np.ndarray
    ) -> tuple[np.ndarray, T]:
        parts = self._all.gather(block) if self._is_spread else [block]

        def on_whole() -> T:
            nonlocal block
            block, report = solve(np.hstack(parts or []))
            return report

        report = self.run(on_whole)
        if self._is_spread:
            block = self._all.scatter(parts and np.split(block, self._cuts, axis=1))
        return np.array(block), report

    def close(self) -> None:
        if self.matrix:
            self.matrix.destroy()


def _upper_entries(pattern: Pattern) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the owned rows, with their global rows and columns."""
    blocks, axes = np.arange(pattern.ends[1]), np.arange(pattern.dim, dtype=PETSc.IntType)
    rows, columns = np.broadcast_arrays(
        pattern.dim * pattern.rows[blocks, None, None] + axes[:, None],
        pattern.dim * pattern.columns[blocks, None, None] + axes,
    )
    is_upper = columns >= rows
    return np.flatnonzero(is_upper).astype(np.int32), rows[is_upper], columns[is_upper]


def _compressed(
    labels: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]
) -> csr_array:
    return coo_array((labels, (rows, columns)), shape).tocsr()


def _petsc_arrays(part: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets, columns = (each.astype(PETSc.IntType) for each in (part.indptr, part.indices))
    return offsets, columns, np.zeros(len(columns))
