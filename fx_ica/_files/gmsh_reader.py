"""A script that has Gmsh read `mesh.msh` in the folder it is given. It imports nothing of fx-ica.

It writes the nodes, and a block of elements for each type in the whole mesh and in each group.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

_KINDS = {
    "Point": "vertex",
    "Line": "line",
    "Triangle": "triangle",
    "Quadrilateral": "quad",
    "Tetrahedron": "tetra",
    "Hexahedron": "hexahedron",
    "Prism": "wedge",
    "Pyramid": "pyramid",
}


def main(work: Path) -> None:
    # The old formats give each element its group. Gmsh gives groups to whole entities, which
    # merges them in a file from another program, unless the groups are read as the entities.
    by_element = bool(np.load(work / "input.npz")["by_element"])
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    gmsh.merge(str(work / "mesh.msh"))
    if gmsh.model.getNumberOfPartitions():
        gmsh.model.mesh.unpartition()
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags) if by_element else np.arange(len(tags))
    tags, sorter = tags[order], np.argsort(tags[order])
    arrays = {"points": coordinates.reshape(-1, 3)[order]}
    blocks: list[dict[str, Any]] = []
    for name, dim, entities in [(None, -1, [-1]), *_groups(by_element)]:
        for entity in entities:
            for kind, numbers, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
                title, own_dim, degree, count, *_ = gmsh.model.mesh.getElementProperties(kind)
                rows = sorter[np.searchsorted(tags, nodes, sorter=sorter)].reshape(-1, count)
                arrays[f"block{len(blocks)}"] = rows[np.argsort(numbers)] if by_element else rows
                label = _KINDS.get(title.split()[0], title) + (str(count) if degree > 1 else "")
                blocks.append({"group": name, "dim": own_dim, "type": label})
    np.savez(work / "output.npz", blocks=json.dumps(blocks), **arrays)


def _groups(by_element: bool) -> Iterator[tuple[str, int, list[int]]]:
    for dim, tag in gmsh.model.getEntities() if by_element else gmsh.model.getPhysicalGroups():
        entities = [tag] if by_element else gmsh.model.getEntitiesForPhysicalGroup(dim, tag)
        if tag:
            yield _name(dim, tag) or str(abs(tag)), dim, list(entities)


def _name(dim: int, tag: int) -> str:
    try:
        return str(gmsh.model.getPhysicalName(dim, abs(tag)))
    except UnicodeDecodeError as error:
        return error.object.decode(errors="replace")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
