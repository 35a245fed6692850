"""What a mesh file holds, as plain arrays, and the faults that make it unusable."""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np

from fx_ica._errors import InputError
from fx_ica._mesh.cells import cell_type
from fx_ica._mesh.contacts import facet_normals
from fx_ica._mesh.geometry import set_numbers
from fx_ica._words import place

# meshio numbers corners around a face, and DOLFINx lexicographically.
_CORNERS = {
    "vertex": [0],
    "line": [0, 1],
    "triangle": [0, 1, 2],
    "quad": [0, 1, 3, 2],
    "tetra": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
_NEEDS_BODY = (
    "Gmsh saves only what is in a physical group: put the whole part in a Physical Surface (2D) "
    "or a Physical Volume (3D), and mesh it with -2 or -3"
)


@dataclass(frozen=True)
class Block:
    """Elements of one type, which has meshio's name and order of nodes."""

    type: str
    dim: int
    data: np.ndarray


@dataclass(frozen=True)
class Group:
    """Named points, edges, faces or cells, as rows of node numbers."""

    name: str
    dim: int
    entities: np.ndarray


@dataclass(frozen=True)
class MeshData:
    """Corners are in DOLFINx order. In a group, a node that is in no cell has the number −1."""

    points: np.ndarray
    cells: np.ndarray
    groups: list[Group]


def check_cell_types(blocks: Sequence[Block]) -> int:
    """The dimension of these blocks, if their cells are of one supported type."""
    dim = max((block.dim for block in blocks if len(block.data)), default=0)
    if dim < 2:
        raise InputError(f"it has no 2D or 3D cells. {_NEEDS_BODY}")
    kinds = sorted({block.type for block in blocks if block.dim == dim and len(block.data)})
    if any(kind[-1].isdigit() for kind in kinds):
        raise InputError(
            f"its cells ({', '.join(kinds)}) are of second or higher order. "
            "Mesh it with first-order cells: in Gmsh, set Mesh.ElementOrder = 1"
        )
    if len(kinds) > 1 or kinds[0] not in _CORNERS:
        raise InputError(
            f"it has {'mixed' if len(kinds) > 1 else 'unsupported'} cells ({', '.join(kinds)}). "
            "Use only triangles, quadrilaterals, tetrahedra or hexahedra: in Gmsh, drop Recombine, "
            "or set Mesh.SubdivisionAlgorithm = 1 for all quadrilaterals"
        )
    return dim


def assemble(points: np.ndarray, blocks: Sequence[Block], groups: Sequence[Group]) -> MeshData:
    """The checked mesh of the highest dimension among the blocks."""
    dim = check_cell_types(blocks)
    body = [block for block in blocks if block.dim == dim and len(block.data)]
    cells = np.concatenate([block.data[:, _CORNERS[block.type]] for block in body])
    if cells.min() < 0 or cells.max() >= len(points):
        raise InputError("a cell refers to a node that is not in the file. Save the mesh again")
    # Gmsh's format 2.2 repeats a cell for each of its groups.
    cells = cells[np.sort(np.unique(set_numbers(cells), return_index=True)[1])]
    used = np.unique(cells)
    numbers = np.full(len(points), -1, dtype=np.int64)
    numbers[used] = np.arange(len(used))
    coordinates = _coordinates(np.asarray(points[used], dtype=float), dim)
    _check_folds(coordinates, numbers[cells])
    renumbered = [Group(group.name, group.dim, numbers[group.entities]) for group in groups]
    return MeshData(coordinates, numbers[cells], renumbered)


def distinct(entities: np.ndarray) -> np.ndarray:
    """Each entity once, whatever the order of its nodes."""
    return np.unique(np.sort(entities, axis=1), axis=0)


def _coordinates(points: np.ndarray, dim: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise InputError("a node's coordinates are not finite. Mesh the part again")
    spans = np.ptp(points, axis=0)
    if len(spans) < dim or spans[dim:].sum() > 1e-7 * spans.max():
        raise InputError(
            "its surfaces do not lie in the x-y plane, and shells are not supported. Draw a 2D "
            f"part at z = 0. {_NEEDS_BODY}"
        )
    return points[:, :dim]


def _check_folds(points: np.ndarray, cells: np.ndarray) -> None:
    """Neighbours must lie on opposite sides of their facet.

    The sign of a cell's volume would not do: each surface of a sound mesh may face either way.
    """
    dim = points.shape[1]
    corners = basix.topology(cell_type(dim, cells.shape[1]))[dim - 1]
    facets = cells[:, corners].reshape(-1, len(corners[0]))
    nodes = np.sort(facets, axis=1)
    order = np.lexsort(nodes.T)
    paired = (nodes[order[1:]] == nodes[order[:-1]]).all(axis=1)
    first, second = order[:-1][paired], order[1:][paired]

    shared = points[facets[first]]
    normals = facet_normals(shared)
    middles, centres = shared.mean(axis=1), points[cells].mean(axis=1)
    sides = [
        np.sign(((centres[facet // len(corners)] - middles) * normals).sum(axis=1))
        for facet in (first, second)
    ]
    folded = (sides[0] * sides[1] >= 0) | np.isin(first, second)
    if folded.any():
        where = place(middles[folded.argmax()], np.ptp(points, axis=0).max())
        raise InputError(
            f"cells are inverted, flat or on top of each other, first at {where}. "
            "Mesh the part again"
        )
