"""XDMF files, as meshio and DOLFINx write them."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fx_ica._errors import InputError
from fx_ica._files.mesh_data import Group, MeshData, assemble
from fx_ica._files.text import read_bytes


def read_xdmf(path: Path) -> MeshData:
    """The first grid is the mesh. Each value of an integer cell attribute is a group, NAME:VALUE.

    DOLFINx puts each set of mesh tags in a further grid, and meshio reads one grid at a time.
    """
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.fromstring(read_bytes(path))
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids or grids[0].find("Geometry") is None:
        raise InputError("it holds no mesh. Give the file that has the topology and the geometry")
    geometry = grids[0].findall("Geometry")
    parts = [XdmfReader(path).read_xdmf3(_alone(grid, geometry)) for grid in grids]
    groups = []
    for part in parts:
        for name, arrays in part.cell_data.items():
            for dim in sorted({block.dim for block in part.cells}):
                blocks = [index for index, block in enumerate(part.cells) if block.dim == dim]
                entities = [part.cells[index].data for index in blocks]
                values = np.concatenate([arrays[index].ravel() for index in blocks])
                if len({rows.shape[1] for rows in entities}) == 1:
                    groups += _groups(name, dim, np.concatenate(entities), values)
    return assemble(parts[0].points, parts[0].cells, groups)


def _groups(name: str, dim: int, entities: np.ndarray, values: np.ndarray) -> list[Group]:
    if values.dtype.kind not in "iu" or len(values) != len(entities):
        return []
    return [Group(f"{name}:{value}", dim, entities[values == value]) for value in np.unique(values)]


def _alone(grid: ElementTree.Element, geometry: list[ElementTree.Element]) -> ElementTree.Element:
    """A document with only this grid's cells and their attributes."""
    root = ElementTree.Element("Xdmf")
    copy = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    copy.extend(geometry + grid.findall("Topology") + grid.findall("Attribute[@Center='Cell']"))
    for topology in copy.findall("Topology[@TopologyType]"):
        # XDMF ignores letter case here, and meshio does not.
        topology.set("TopologyType", topology.attrib["TopologyType"].capitalize())
    return root
