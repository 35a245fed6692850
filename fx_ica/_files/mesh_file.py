"""A mesh file as a distributed DOLFINx mesh, whose groups become regions."""

import contextlib
import io
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._files.gmsh import read_gmsh
from fx_ica._files.mesh_data import Group, MeshData, distinct
from fx_ica._files.text import is_garbled
from fx_ica._files.xdmf import read_xdmf
from fx_ica._parallel import on_root, total
from fx_ica._problem.meshes import check_size, mesh_from_arrays
from fx_ica._problem.regions import Tagged, tagged

_READERS = dict.fromkeys(
    (".msh", ".msh1", ".msh2", ".msh22", ".msh3", ".msh4", ".msh40", ".msh41"), read_gmsh
)
_READERS |= {".xdmf": read_xdmf, ".xmf": read_xdmf}


@dataclass(frozen=True)
class GroupedMesh:
    """Every rank knows the groups' names, and rank 0 holds their entities."""

    mesh: Mesh
    groups: Sequence[Group] = ()
    path: Path | None = None

    def region(self, key: str, name: str) -> Tagged:
        """The groups of this name, as mesh tags. Points, curves and surfaces may share one."""
        groups = sorted(self._find(key, name), key=lambda group: -group.dim)
        main, *rim = (self._tagged(key, group) for group in groups)
        return replace(main, rim=tuple(rim))

    def _tagged(self, key: str, group: Group) -> Tagged:
        mesh = self.mesh
        entities = distinct(group.entities)
        inside = entities[(entities >= 0).all(axis=1)]
        mesh.topology.create_connectivity(group.dim, mesh.topology.dim)
        local, values = dolfinx.io.distribute_entity_data(
            mesh, group.dim, inside, np.ones(len(inside), dtype=np.int32)
        )
        tags = dolfinx.mesh.meshtags_from_entities(
            mesh, group.dim, dolfinx.graph.adjacencylist(local), values
        )
        tags.name = group.name
        found = np.count_nonzero(tags.indices < mesh.topology.index_map(group.dim).size_local)
        if total(mesh.comm, len(entities) - int(found)):
            raise InputError(
                f"{key}: the group {group.name!r} of {self.path} is not joined to the cells. In "
                "Gmsh, embed it (Point{...} In Surface{...}), or put its body in a physical group"
            )
        return tagged(tags, 1)

    def _find(self, key: str, name: str) -> list[Group]:
        if self.path is None:
            raise InputError(
                f"{key}: {name!r} would be a physical group, and a generated mesh has none. "
                "Give a box, such as { x = 0 }"
            )
        if not self.groups:
            raise InputError(
                f"{key}: {self.path} has no physical groups, so {name!r} is not known. Define them "
                "in Gmsh and save without Mesh.SaveAll, or give a box, such as { x = 0 }"
            )
        exact = [group for group in self.groups if group.name == name]
        matches = exact or [group for group in self.groups if _plain(group.name) == _plain(name)]
        if len({group.name for group in matches}) > 1:
            rivals = " and ".join(f"{group.name!r} ({group.dim}D)" for group in matches)
            raise InputError(f"{key}: {self.path} has the groups {rivals}. Rename one")
        if not matches:
            names = [group.name for group in self.groups]
            cure = ". Save the mesh's names as UTF-8" if any(map(is_garbled, names)) else ""
            raise InputError(
                f"{key}: {self.path} has no physical group {name!r}. "
                f"{valid.suggestion(name, names)}{cure}"
            )
        return matches


def read_mesh(path: Path, comm: MPI.Comm) -> GroupedMesh:
    """Read the file on rank 0, and distribute its cells."""
    whole: list[MeshData] = []

    def outline() -> tuple[int, MeshData]:
        data = _read(path)
        whole.append(data)
        groups = [Group(group.name, group.dim, group.entities[:0]) for group in data.groups]
        return len(data.points), MeshData(data.points[:0], data.cells[:0], groups)

    nodes, empty = on_root(comm, outline)
    data = whole[0] if whole else empty
    check_size(comm, f"mesh: {path}", nodes, data.points.shape[1])
    return GroupedMesh(mesh_from_arrays(comm, data.points, data.cells), data.groups, path)


def _read(path: Path) -> MeshData:
    try:
        if path.suffix.lower() not in _READERS:
            raise InputError(
                "give a Gmsh .msh file or an .xdmf file. Gmsh meshes .geo and CAD files, and "
                "`meshio convert` translates other meshes"
            )
        with contextlib.redirect_stderr(io.StringIO()):  # meshio prints notes of its own.
            return _READERS[path.suffix.lower()](path)
    except InputError as error:
        raise InputError(f"mesh: {path}: {error}") from None
    except Exception as error:  # A damaged file can make a reader raise nearly anything.
        raise InputError(
            f"mesh: {path}: it is damaged or incomplete ({type(error).__name__}: {error}). "
            "Save the mesh again"
        ) from None


def _plain(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()
