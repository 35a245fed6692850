"""Gmsh's .msh files of any version, as Gmsh itself reads them."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fx_ica._child import run_child, work_folder
from fx_ica._errors import InputError
from fx_ica._files.mesh_data import Block, Group, MeshData, assemble
from fx_ica._files.text import decode, read_bytes

_READER = Path(__file__).with_name("gmsh_reader.py")
_HEADER = re.compile(rb"\$MeshFormat\s+(\d)\S*[ \t]+([01])[ \t]|\$NOD\s")


def read_gmsh(path: Path) -> MeshData:
    data = read_bytes(path)
    header = _HEADER.search(data)
    if header is None or header[2] != b"1":
        data = re.sub(r"(?m)^\s+|[ \t]+$", "", decode(data)).encode() + b"\n"
        header = _HEADER.search(data)
    if header is None:
        raise InputError("it is not a mesh in Gmsh's format. Save it with `-format msh`")
    if not re.search(rb"\n\$(EndElements|ENDELM)", data):
        raise InputError("it is cut short, or was saved before meshing. Mesh and save it again")
    with work_folder() as work:
        # A copy that starts at the header: Gmsh runs any other file, and any FILE.opt, as a script.
        (work / "mesh.msh").write_bytes(data[header.start() :])
        found = run_child(_READER, work, {"by_element": int(header[1] or 1) < 3})
    cells, members = [], defaultdict(list)
    for index, block in enumerate(json.loads(str(found["blocks"]))):
        rows = found[f"block{index}"]
        if block["group"] is None:
            cells.append(Block(block["type"], block["dim"], rows))
        else:
            members[block["group"], block["dim"], rows.shape[1]].append(rows)
    groups = [Group(name, dim, np.concatenate(parts)) for (name, dim, _), parts in members.items()]
    return assemble(found["points"], cells, groups)
