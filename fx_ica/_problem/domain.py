"""A distributed mesh, with node and cell numbers that do not depend on the partition."""

import math
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from fx_ica._errors import InputError
from fx_ica._mesh.cells import corner_measures, corners_of
from fx_ica._mesh.geometry import coordinate_tolerance
from fx_ica._mesh.grid import Grid
from fx_ica._mesh.quadratic import with_middles
from fx_ica._parallel import total

_SUPPORTED_CELLS = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


class Domain:
    """Cell arrays are whole on every rank, in the mesh's input order.

    Node arrays are distributed: one row for each owned node, then one for each ghost.
    """

    def __init__(self, mesh: Mesh, order: int = 1, numbering: np.ndarray | None = None) -> None:
        """`numbering` gives the nodes of every cell, in place of those that the input implies."""
        check_mesh(mesh)
        self.mesh = mesh
        self.order = order
        self.comm: MPI.Comm = mesh.comm
        self.dim: int = mesh.topology.dim
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", order, (self.dim,)))
        self.cell_space = dolfinx.fem.functionspace(mesh, ("DG", 0))
        self.owned_cells: int = mesh.topology.index_map(self.dim).size_local
        nodes = self.space.dofmap.index_map
        self.owned_nodes: int = nodes.size_local
        self.node_count: int = nodes.size_global
        self.cell_count: int = mesh.topology.index_map(self.dim).size_global
        self.cell_dofs: np.ndarray = self.cell_space.dofmap.list[:, 0]
        self.cell_numbers = self._cell_numbers()

        self.cell_nodes: np.ndarray = self.space.dofmap.list
        self.all_cell_nodes = self._input_numbering() if numbering is None else numbering
        self.all_cells = corners_of(self.all_cell_nodes, self.dim)
        self.node_numbers = np.zeros(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
        self.node_numbers[self.cell_nodes] = self.all_cell_nodes[self.cell_numbers]
        self.points = self._node_points()
        self.all_points = self.whole_nodes(self.points)

        shaping = self.points[self.cell_nodes[: self.owned_cells]]
        self.centres = self.whole_cells(corners_of(shaping, self.dim).mean(axis=1))
        shaping = shaping if is_second_order(mesh) else corners_of(shaping, self.dim)
        self.volumes = self.whole_cells(corner_measures(shaping, self.dim).sum(axis=1))
        self.low, self.high = self.all_points.min(axis=0), self.all_points.max(axis=0)
        self.extent = float(np.max(self.high - self.low))

    @property
    def is_simplex(self) -> bool:
        return self.all_cells.shape[1] == self.dim + 1

    def _geometry_nodes(self) -> np.ndarray:
        """Each cell's nodes in the geometry: all if the mesh has them, and else its corners."""
        geometry, count = self.mesh.geometry.dofmaps[0], self.cell_nodes.shape[1]
        corners = corners_of(self.cell_nodes, self.dim).shape[1]
        return geometry if geometry.shape[1] == count else geometry[:, :corners]

    def _input_numbering(self) -> np.ndarray:
        labels = np.asarray(self.mesh.geometry.input_global_indices)[self._geometry_nodes()]
        labels = self.whole_cells(labels[: self.owned_cells])
        used = np.bincount(labels.ravel()) > 0
        numbers = (np.cumsum(used) - 1)[labels]
        if numbers.shape[1] == self.cell_nodes.shape[1]:
            return numbers
        return with_middles(np.zeros((used.sum(), self.dim)), numbers)[1]

    def _node_points(self) -> np.ndarray:
        geometry = self._geometry_nodes()
        points = np.zeros((len(self.node_numbers), self.dim))
        if geometry.shape != self.cell_nodes.shape:
            points[:] = self.space.tabulate_dof_coordinates()[:, : self.dim]
        points[self.cell_nodes[:, : geometry.shape[1]]] = self.mesh.geometry.x[geometry, : self.dim]
        return points

    def _cell_numbers(self) -> np.ndarray:
        try:
            labels = np.asarray(self.mesh.topology.original_cell_index)
        except RuntimeError:
            # A submesh has no input order. Its nodes keep theirs, so they name the cells.
            geometry = self.mesh.geometry
            nodes = np.sort(np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]], axis=1)
            labels = np.ascontiguousarray(nodes, dtype=">i8").view(f"V{8 * nodes.shape[1]}")[:, 0]
        everyone = np.sort(np.concatenate(self.comm.allgather(labels[: self.owned_cells])))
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
        typical = np.average(self.volumes, weights=self.volumes)
        return float(
            (typical * (math.factorial(self.dim) if self.is_simplex else 1)) ** (1 / self.dim)
        )

    @cached_property
    def lattice(self) -> Grid | None:
        """A grid that has the cells' centres among its points, if the cells are equal boxes."""
        spacing = 2 * (self.centres.min(axis=0) - self.low)
        if not np.allclose(self.volumes, spacing.prod(), rtol=1e-8, atol=0):
            return None
        index = (self.centres - self.low) / spacing - 0.5
        if np.abs(index - np.rint(index)).max() > 1e-7:
            return None
        shape = tuple(int(count) for count in np.rint((self.high - self.low) / spacing))
        spacing = (self.high - self.low) / shape
        return Grid(self.low + spacing / 2, spacing, shape)

    @cached_property
    def grid(self) -> Grid | None:
        """The `lattice`, if the cells fill it and have no slit."""
        grid = self.lattice
        if grid is None or grid.size != self.cell_count:
            return None
        return (
            grid if math.prod(self.order * n + 1 for n in grid.shape) == self.node_count else None
        )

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


def is_second_order(mesh: Mesh) -> bool:
    return bool(mesh.ufl_domain().ufl_coordinate_element().embedded_subdegree > 1)


def check_mesh(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh: give a DOLFINx mesh, such as fx_ica.rectangle(...), not {mesh!r}")
    if mesh.topology.cell_name() not in _SUPPORTED_CELLS:
        raise InputError(f"mesh: its cells must be one of {', '.join(_SUPPORTED_CELLS)}")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError("mesh: shells are not supported. Read a flat mesh with gdim=2")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("mesh: create it with dtype=numpy.float64")
