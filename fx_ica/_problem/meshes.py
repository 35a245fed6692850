"""Making meshes, within the size that the machine can hold."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.mesh import CellType, GhostMode, Mesh

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.cells import cell_type, order_of
from fx_ica._problem.machine import memory_present

# Each rank holds a few arrays over the whole mesh, which beyond this take gigabytes.
MAX_NODES = {2: 20_000_000, 3: 20_000_000}
# The mesh and one matrix, with no factor.
_LEAST_BYTES_AN_UNKNOWN = 900


def rectangle(
    size: Sequence[float], cells: Sequence[int], *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """A grid of quadrilaterals, with its lower left corner at the origin.

    Args:
        size: The length along each axis.
        cells: How many there are along each axis.
        comm: The ranks that share it.
    """
    return grid_mesh(comm, np.zeros(2), size, cells)


def box(size: Sequence[float], cells: Sequence[int], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Mesh:
    """A grid of hexahedra, with one corner at the origin.

    Args:
        size: The length along each axis.
        cells: How many there are along each axis.
        comm: The ranks that share it.
    """
    return grid_mesh(comm, np.zeros(3), size, cells)


def grid_mesh(
    comm: MPI.Comm, origin: np.ndarray, size: Sequence[float], cells: Sequence[int]
) -> Mesh:
    dim = len(origin)
    corners = [origin, origin + valid.vector("size", size, dim, above=0)]
    counts = [valid.count("cells", entry) for entry in valid.sequence("cells", cells)]
    if len(counts) != dim:
        raise InputError(f"cells: give {dim} numbers, as for the size, not {len(counts)}")
    check_size(comm, "cells", math.prod(entry + 1 for entry in counts), dim)
    if dim == 2:
        create, kind = dolfinx.mesh.create_rectangle, CellType.quadrilateral
    else:
        create, kind = dolfinx.mesh.create_box, CellType.hexahedron
    return create(comm, corners, counts, kind, ghost_mode=GhostMode.none)


def mesh_from_arrays(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray) -> Mesh:
    """Distribute rank 0's arrays, whose nodes are in DOLFINx order.

    The arrays of the other ranks must have the same widths, and are otherwise ignored.
    """
    dim = points.shape[1]
    element = basix.ufl.element(
        "P", cell_type(dim, cells.shape[1]), order_of(dim, cells.shape[1]), shape=(dim,)
    )
    rows = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells[rows], dtype=np.int64),
        element,
        np.ascontiguousarray(points[rows], dtype=float),
    )


def check_size(comm: MPI.Comm, key: str, nodes: int, dim: int) -> None:
    """Refuse, before it is built, a mesh that is beyond the node limit or could never fit."""
    needed, present = _LEAST_BYTES_AN_UNKNOWN * dim * min(nodes, 10**30), memory_present(comm)
    if nodes > MAX_NODES[dim] or needed > present.bytes:
        raise InputError(
            f"{key}: a mesh of {nodes:,} nodes would need over {needed / 1e9:,.0f} GB of memory. "
            f"The limit is {MAX_NODES[dim]:,} nodes in {dim}D, and {present}. Use fewer cells, or "
            "a symmetry plane"
        )
