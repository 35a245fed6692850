"""A distributed mesh, with node and cell numbers that do not depend on the partition."""

import math
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from fx_ica._errors import InputError
from fx_ica._mesh.cells import corner_measures
from fx_ica._mesh.geometry import coordinate_tolerance
from fx_ica._parallel import total

_SUPPORTED_CELLS = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


@dataclass(frozen=True)
class Grid:
    """A box that is filled with equal cells. `position` is each cell's flat index in it."""

    origin: np.ndarray
    spacing: np.ndarray
    shape: tuple[int, ...]
    position: np.ndarray


class Domain:
    """Cell arrays are whole on every rank, in the mesh's input order.

    Node arrays are distributed: one row for each owned node, then one for each ghost.
    """

    def __init__(self, mesh: Mesh) -> None:
        _check_mesh(mesh)
        self.mesh = mesh
        self.comm: MPI.Comm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (self.dim,)))
        self.cell_space = dolfinx.fem.functionspace(mesh, ("DG", 0))
        self.owned_cells: int = mesh.topology.index_map(self.dim).size_local
        nodes = self.space.dofmap.index_map
        self.owned_nodes: int = nodes.size_local
        self.node_count: int = nodes.size_global

        self.cell_nodes: np.ndarray = self.space.dofmap.list
        geometry = np.zeros(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
        geometry[self.cell_nodes] = mesh.geometry.dofmaps[0][:, : self.cell_nodes.shape[1]]
        self.points: np.ndarray = mesh.geometry.x[geometry, : self.dim]
        input_nodes = mesh.geometry.input_global_indices[geometry]
        self.node_numbers = self._rank_among_all(input_nodes, self.owned_nodes)
        self.cell_numbers = self._rank_among_all(
            np.asarray(mesh.topology.original_cell_index), self.owned_cells
        )
        self.cell_count: int = mesh.topology.index_map(self.dim).size_global
        self.cell_dofs: np.ndarray = self.cell_space.dofmap.list[:, 0]

        corners = self.points[self.cell_nodes[: self.owned_cells]]
        self.centres = self.whole_cells(corners.mean(axis=1))
        self.volumes = self.whole_cells(corner_measures(corners, self.dim).sum(axis=1))
        self.all_points = self.whole_nodes(self.points)
        self.all_cells = self.whole_cells(self.node_numbers[self.cell_nodes[: self.owned_cells]])
        self.low, self.high = self.all_points.min(axis=0), self.all_points.max(axis=0)
        self.extent = float(np.max(self.high - self.low))

    def _rank_among_all(self, labels: np.ndarray, owned: int) -> np.ndarray:
        everyone = np.sort(np.concatenate(self.comm.allgather(labels[:owned])))
        return np.searchsorted(everyone, labels)

    @cached_property
    def tolerance(self) -> float:
        """Coordinates that differ by less are the same."""
        return coordinate_tolerance(np.array([self.low, self.high]), self.cell_size)

    @cached_property
    def cell_size(self) -> float:
        """The edge of a typical cell, by volume; a grid's longest edge."""
        if self.grid is not None:
            return float(self.grid.spacing.max())
        simplex = self.cell_nodes.shape[1] == self.dim + 1
        typical = np.average(self.volumes, weights=self.volumes)
        return float((typical * (math.factorial(self.dim) if simplex else 1)) ** (1 / self.dim))

    @cached_property
    def grid(self) -> Grid | None:
        spacing = 2 * (self.centres.min(axis=0) - self.low)
        if not np.allclose(self.volumes, spacing.prod(), rtol=1e-8, atol=0):
            return None
        shape = tuple(int(count) for count in np.rint((self.high - self.low) / spacing))
        index = (self.centres - self.low) / spacing - 0.5
        if math.prod(shape) != self.cell_count or np.abs(index - np.rint(index)).max() > 1e-7:
            return None
        if math.prod(count + 1 for count in shape) != self.node_count:
            return None
        position = np.ravel_multi_index(tuple(np.rint(index).astype(int).T), shape)
        return Grid(self.low, (self.high - self.low) / shape, shape, np.asarray(position))

    def whole_cells(self, owned: np.ndarray) -> np.ndarray:
        """The whole cell array, on every rank, from each rank's owned cells."""
        return self._whole(owned, self.cell_numbers[: self.owned_cells], self.cell_count)

    def whole_nodes(self, local: np.ndarray) -> np.ndarray:
        """The whole node array, on every rank. `whole[node_numbers]` goes back."""
        owned = slice(self.owned_nodes)
        return self._whole(local[owned], self.node_numbers[owned], self.node_count)

    def _whole(self, values: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
        whole = np.zeros((count, *values.shape[1:]))
        whole[numbers] = values
        return total(self.comm, whole).astype(values.dtype, copy=False)

    def summed_on_nodes(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add up, node by node, what every rank contributes."""
        vector = dolfinx.la.vector(self.space.dofmap.index_map)
        vector.array[:] = np.bincount(nodes.ravel(), values.ravel(), len(self.points))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.copy()

    def cell_function(self, whole: np.ndarray, name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.cell_space, name=name)
        function.x.array[self.cell_dofs] = whole[self.cell_numbers]
        return function

    def cell_values(self, local: np.ndarray) -> np.ndarray:
        """The whole cell array of a DG0 vector's local entries."""
        return self.whole_cells(local[self.cell_dofs[: self.owned_cells]])


def _check_mesh(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh: give a DOLFINx mesh, such as fx_ica.rectangle(...), not {mesh!r}")
    if mesh.topology.cell_name() not in _SUPPORTED_CELLS:
        raise InputError(f"mesh: its cells must be one of {', '.join(_SUPPORTED_CELLS)}")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError("mesh: shells are not supported. Read a flat mesh with gdim=2")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("mesh: create it with dtype=numpy.float64")
