"""Transfers and Galerkin products by whole nodes, several times faster than PETSc's by entries."""

from pathlib import Path

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from fx_ica._assembly.halo import Halo
from fx_ica._assembly.pattern import Pattern
from fx_ica._kernels import compile_c
from fx_ica._reanalysis.grids import Interpolation
from fx_ica._reanalysis.operator import Coarsening, Product

_SOURCE = Path(__file__).with_name("galerkin.c")


class BlockCoarsening(Coarsening):
    """P has the same weights for each component, but zeros at the fine unknowns that are `held`.

    That is a mask of those whose rows and columns have only their diagonal.
    """

    def __init__(self, fine: Pattern, interpolation: Interpolation, held: np.ndarray) -> None:
        comm, dim, own = fine.comm, fine.dim, interpolation.weights
        self._fine, self._held = fine, np.flatnonzero(held)
        self._kernel = compile_c(_SOURCE, {"DIM": dim}, comm)
        parents = csr_array(vstack(comm.allgather(own)))
        children = csr_array(own.T)
        offsets, columns = _owned_rows(fine)
        graph = csr_array(
            (np.ones(len(columns), bool), columns, offsets), (2 * fine.owned, fine.count)
        )
        reached = children.astype(bool) @ (graph[: fine.owned] + graph[fine.owned :])
        reached.sort_indices()
        pairs = csr_array(reached @ parents.astype(bool))
        rows = np.repeat(np.arange(pairs.shape[0]), np.diff(pairs.indptr))
        both = np.column_stack([rows, pairs.indices])
        ends = both.ravel(), both[:, ::-1].ravel()
        self.coarse = Pattern(comm, dim, interpolation.owned, *ends)
        self._plan = (
            *(pairs.shape[0], fine.owned, *_arrays(children), offsets, columns),
            *(*_arrays(reached)[:2], *_arrays(parents), *_arrays(pairs)[:2]),
            self.coarse.find(*ends),
        )
        most = int(np.diff(reached.indptr).max() + np.diff(pairs.indptr).max())
        self._work = (
            np.zeros(fine.count, dtype=np.int32),
            np.zeros(pairs.shape[0], dtype=np.int32),
            np.zeros((most + 1, 12)),
        )
        self._plan_transfers(own)

    def _plan_transfers(self, weights: csr_array) -> None:
        """They number the owned coarse nodes first, and then the far ones that have a weight."""
        coarse = self.coarse
        own = coarse.first + np.arange(coarse.owned)
        far = np.setdiff1d(np.flatnonzero(np.bincount(weights.indices)), own)
        self._halo = Halo(coarse.comm, coarse.bounds, far)
        local = csr_array(weights[:, np.append(own, far)])
        self._up = *local.shape, *_arrays(local)
        self._down = *local.shape[::-1], *_arrays(csr_array(local.T))

    def restricted(self, block: np.ndarray) -> np.ndarray:
        count, owned, dim = len(block), self.coarse.owned, self.coarse.dim
        if len(self._held):
            block = block.copy()
            block[:, self._held] = 0
        sums = np.empty((count, self._down[0], dim))
        self._kernel("interpolate", count, *self._down, np.ascontiguousarray(block), sums)
        self._halo.add_to_owners(sums[:, owned:], sums)
        return sums[:, :owned].reshape(count, owned * dim)

    def prolonged(self, block: np.ndarray) -> np.ndarray:
        count, dim = len(block), self.coarse.dim
        owned = block.reshape(count, self.coarse.owned, dim)
        sources = np.concatenate([owned, self._halo.start_fetching(owned)()], axis=1)
        images = np.empty((count, self._fine.owned * dim))
        self._kernel("interpolate", count, *self._up, np.ascontiguousarray(sources), images)
        images[:, self._held] = 0
        return images

    def galerkin(self, matrix: PETSc.Mat, old: PETSc.Mat | None) -> PETSc.Mat:
        result = old or self.coarse.new_matrix()
        fine, coarse = matrix.getAttr("values"), result.getAttr("values")
        held = self._fine.diagonal[self._held]
        kept, coarse[:] = fine[held], 0
        fine[held] = 0
        self._kernel("galerkin", *self._plan, fine, coarse, *self._work)
        fine[held] = kept
        self.coarse.gather(coarse)
        result.stateIncrease()
        return result

    def product(self, coarse: PETSc.Mat) -> Product:
        return self.coarse.product(coarse)


def _owned_rows(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and columns of blocks: each row of the first part, then of the second."""
    inner, outer, _ = pattern.ends
    ends = pattern.first + 1 + np.arange(pattern.owned)
    offsets = np.append(pattern.offsets, inner + np.searchsorted(pattern.rows[inner:outer], ends))
    return offsets.astype(np.int32), pattern.columns[:outer]


def _arrays(matrix: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets, columns = (
        each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices)
    )
    return offsets, columns, matrix.data
