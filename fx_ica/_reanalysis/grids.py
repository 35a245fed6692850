"""The coarse spaces of multigrid, as interpolations from each to the next finer one."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from fx_ica._errors import InputError
from fx_ica._mesh.grid import surrounding
from fx_ica._reanalysis.tuning import SHARING

# Coarsening stops at the larger of these two, where a factor costs less than a Galerkin product.
FEWEST_UNKNOWNS = 3000
_COARSEST_SHARE = 1 / 40
# A 3D factor's cost grows as the square, so that share is capped at this times √(unknowns).
_COARSEST_ROOTS = 10
# Bits for each axis in a grid node's key.
_BITS = 20


@dataclass(frozen=True)
class Nodes:
    """This rank's nodes, in units of the finest background grid's cells.

    A node is interpolated from a grid with cells of 2 ** `level` units, so that the coarse spaces
    follow a graded mesh. Every grid holds the linear fields, and with them all rigid motions.
    """

    places: np.ndarray
    levels: np.ndarray


@dataclass(frozen=True)
class Parents:
    """Each node as a weighted sum of coarser nodes, which have the same keys on every rank."""

    keys: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Interpolation:
    """The `weights` (owned fine node, coarse node), and how many coarse nodes are `owned`."""

    weights: csr_array
    owned: int


def interpolations(
    comm: MPI.Comm, nodes: Nodes, first: Parents | None = None
) -> list[Interpolation]:
    """Finest first. `first` leads to a subset of the nodes, whose own key is their only parent."""
    found: list[Interpolation] = []
    dim, finest = nodes.places.shape[1], comm.allreduce(nodes.places.size)
    size, enough = finest, _COARSEST_SHARE * finest
    if dim == 3:
        enough = min(enough, _COARSEST_ROOTS * finest**0.5)
    while not found or size > max(FEWEST_UNKNOWNS, enough):
        parents = first if first and not found else _grid_parents(nodes)
        rows, slots = np.nonzero(parents.weights)
        keys, weights = parents.keys[rows, slots], parents.weights[rows, slots]
        if parents is first:
            kept = np.flatnonzero(parents.weights[:, 0] == 1)
            own, nodes = parents.keys[kept, 0], Nodes(nodes.places[kept], nodes.levels[kept])
            columns = _positions(np.concatenate(comm.allgather(own)), keys)
        else:
            columns, nodes = _grid_nodes(comm, keys, nodes.levels[rows], dim)
        size = comm.allreduce(nodes.places.size)
        if size <= SHARING.unknowns_on_one_rank:
            nodes = _moved_to_root(comm, nodes)
        by_node = csr_array((weights, (rows, columns)), (len(parents.keys), size // dim))
        found.append(Interpolation(by_node, len(nodes.levels)))
    return found


def algebraic_interpolations(matrix: PETSc.Mat) -> list[PETSc.Mat]:
    """For a matrix with no mesh, those of PETSc's GAMG. It uses any near null space that is set."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("fx_ica_")
    pc.setType("gamg")
    pc.setOperators(matrix)
    pc.setUp()
    found = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    pc.destroy()
    if not found:
        raise InputError('matrix: GAMG finds no coarser level for it. Use solver = "direct"')
    enough = max(FEWEST_UNKNOWNS, _COARSEST_SHARE * matrix.getSize()[0])
    return found[:1] + [each for each in found[1:] if each.getSize()[0] > enough]


def _grid_parents(nodes: Nodes) -> Parents:
    steps = (1 << nodes.levels)[:, None]
    strides = 1 << _BITS * np.arange(nodes.places.shape[1])
    keys, weights = surrounding(nodes.places / steps, strides, snap=1e-4)
    return Parents(keys * steps, weights)


def _grid_nodes(
    comm: MPI.Comm, keys: np.ndarray, levels: np.ndarray, dim: int
) -> tuple[np.ndarray, Nodes]:
    """The number of each key, and the nodes of this rank: those that no lower rank uses.

    They are numbered by their first use, so that they lie in memory as the finer nodes do.
    """
    used, first_uses, inverse = np.unique(keys, True, True)
    finest = np.full(len(used), _BITS)
    np.minimum.at(finest, inverse, levels)
    by_use = np.argsort(first_uses)
    by_rank = comm.allgather(np.array([used[by_use], finest[by_use]]))
    listed, their_levels = np.hstack(by_rank)
    owners = np.repeat(np.arange(comm.size), [each.shape[1] for each in by_rank])
    _, first, copies = np.unique(listed, True, True)
    least = np.full(len(first), _BITS)
    np.minimum.at(least, copies, their_levels)
    first.sort()
    own = first[owners[first] == comm.rank]
    places = (listed[own, None] >> _BITS * np.arange(dim)) & ((1 << _BITS) - 1)
    nodes = Nodes(places.astype(float), least[copies[own]] + 1)
    return _positions(listed[first], used)[inverse], nodes


def _positions(listed: np.ndarray, keys: np.ndarray) -> np.ndarray:
    order = np.argsort(listed)
    return order[np.searchsorted(listed, keys, sorter=order)]


def _moved_to_root(comm: MPI.Comm, nodes: Nodes) -> Nodes:
    """They keep their numbers, which go rank by rank."""
    parts = comm.gather(nodes) or [Nodes(nodes.places[:0], nodes.levels[:0])]
    return Nodes(np.vstack([n.places for n in parts]), np.concatenate([n.levels for n in parts]))
