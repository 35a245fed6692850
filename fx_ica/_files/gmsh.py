"""Gmsh's .msh files, versions 2.2 and 4.1, as text or binary.

meshio reads the nodes and elements. The physical groups are read here, because meshio loses those
that share a name or have none, and fails on a file in which only some elements have a group.
"""

import io
import itertools
import re
import struct
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fx_ica._errors import InputError
from fx_ica._files.mesh_data import Group, MeshData, assemble, check_cell_types, distinct
from fx_ica._files.text import decode, read_bytes

_HEADER = re.compile(rb"\$MeshFormat\s+(\S+)[ \t]+([01])[ \t]+([48])")


def read_gmsh(path: Path) -> MeshData:
    import meshio

    data = read_bytes(path)
    header = _HEADER.search(data)
    if header is None or header[2] == b"0":
        data = decode(data).lstrip().encode()
        header = _HEADER.search(data)
    if header is None or not (header[1].startswith(b"2") or header[1] == b"4.1"):
        raise InputError("it is not in Gmsh's format 2.2 or 4.1. Save it with `-format msh41`")
    if b"\n$EndElements" not in data:
        raise InputError("it is cut short, or was saved before meshing. Mesh and save it again")
    if b"\n$PartitionedEntities" in data:
        raise InputError("it is partitioned. Save it whole: fx-ica shares it among the ranks")
    data, names = _cut(data, b"PhysicalNames")
    data, entities = _cut(data, b"Entities")
    with tempfile.TemporaryDirectory() as folder:
        rest = Path(folder) / "mesh.msh"
        rest.write_bytes(data)
        mesh = meshio.gmsh.read(rest)

    dim = check_cell_types(mesh.cells)
    physical = _physical_tags(entities, header[2] == b"1", int(header[3])) if entities else None
    labels = mesh.cell_data.get("gmsh:geometrical" if physical else "gmsh:physical", [])
    name_of = _names(names)
    members = defaultdict(list)
    for block, values in zip(mesh.cells, labels, strict=False):
        for value in np.unique(values).tolist():
            for tag in physical[block.dim, value] if physical else [value]:
                if tag:
                    name = name_of.get((block.dim, abs(tag)), str(abs(tag)))
                    members[name, block.dim].append(block.data[values == value])
    groups = [Group(*key, np.concatenate(parts)) for key, parts in members.items()]
    _check_overlaps([group for group in groups if group.dim == dim])
    return assemble(mesh.points, mesh.cells, groups)


def _cut(data: bytes, section: bytes) -> tuple[bytes, bytes]:
    """The file without a section, and that section's content."""
    found = re.search(rb"\n\$%b[ \t]*\n(.*?)\$End%b" % (section, section), data, re.DOTALL)
    return (data[: found.start()] + data[found.end() :], found[1]) if found else (data, b"")


def _names(section: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(r'(\d)[ \t]+(\d+)[ \t]+"(.+)"', section.decode(errors="replace"))
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def _physical_tags(section: bytes, binary: bool, size: int) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each geometrical entity, by its dimension and number."""
    take = _reader(section, binary)
    size_t = "Q" if size == 8 else "I"
    tags = {}
    for dim, count in enumerate(take(size_t, 4)):
        for _ in range(count):
            (entity,) = take("i", 1)
            take("d", 6 if dim else 3)  # The bounding box.
            tags[dim, entity] = take("i", *take(size_t, 1))
            if dim:
                take("i", *take(size_t, 1))  # The boundary.
    return tags


def _reader(section: bytes, binary: bool) -> Callable[..., list]:
    """A function that gives the next `count` numbers of a `struct` type."""
    stream, words = io.BytesIO(section), iter(section.split())

    def take(code: str, count: int) -> list:
        if binary:
            layout = struct.Struct(f"={count}{code}")
            return list(layout.unpack(stream.read(layout.size)))
        return [(float if code == "d" else int)(word) for word in itertools.islice(words, count)]

    return take


def _check_overlaps(groups: list[Group]) -> None:
    """Format 2.2 repeats a cell for each of its groups, which would count its stiffness twice."""

    def overlap(*some: Group) -> bool:
        cells = np.concatenate([distinct(group.entities) for group in some])
        return len(distinct(cells)) < len(cells)

    if len(groups) > 1 and overlap(*groups):
        first, second = next(pair for pair in itertools.combinations(groups, 2) if overlap(*pair))
        raise InputError(
            f"the physical groups {first.name!r} and {second.name!r} overlap. "
            "Put each cell in only one group"
        )
