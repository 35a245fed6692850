"""The problems that are measured, at any size."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

PUBLISHED_CELLS = {
    "cantilever": (400, 100),
    "slender_beam": (600, 75),
    "inverter": (300, 150),
    "gripper": (320, 160),
}
# A bracket's are the cells along its length.
CELLS = PUBLISHED_CELLS | {"block": (64, 32, 16), "bracket": (72,), "bracket_quadratic": (35,)}
BLOCK_LOAD = 0.05
# The coarsest meshes on which every region still selects something.
TINY_CELLS = {
    "cantilever": (24, 6),
    "slender_beam": (48, 6),
    "inverter": (30, 15),
    "gripper": (32, 16),
    "block": (8, 4, 2),
    "bracket": (12,),
    "bracket_quadratic": (12,),
}
_BRACKET = """
domain = {{ geometry = "{geometry}", cell_size = {size}, order = {order} }}
material = {{ young = 2300, poisson = 0.35 }}
support = [{{ at = "bolts" }}]
load = [{{ at = "pin", force = [0, -1000, 0] }}]
solid = [{{ at = "rings" }}]
design = {{ volume_fraction = 0.25, filter_radius = 6.4 }}
"""


def cells_of(name: str, scale: float) -> list[int]:
    pairs = zip(CELLS[name], TINY_CELLS[name], strict=True)
    return [max(round(scale * full), least) for full, least in pairs]


def load_case(
    name: str, cells: Sequence[int], load: float = 1
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The problem, and the design and solver keywords of `optimize`. `load` scales the block's."""
    # Importing starts MPI, after which a process can no longer launch mpirun.
    from mpi4py import MPI

    import fx_ica as fx
    from fx_ica._files.problem_file import read_problem
    from fx_ica._files.templates import template_path

    if name in PUBLISHED_CELLS:
        file = read_problem(template_path(name), MPI.COMM_WORLD, cells=cells)
        return file.problem, file.design, file.solver
    if name == "block":
        problem = fx.Problem(
            mesh=fx.box((64, 32, 16), cells),
            material=fx.SimoCiarlet(young=1, poisson=0.3),
            supports=[fx.Support(fx.at(x=0))],
            loads=[fx.Load(fx.at(x=64, y=0), force=(0, -load * BLOCK_LOAD, 0))],
        )
        return problem, {"volume_fraction": 0.3, "filter_radius": 2.15}, {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bracket.toml")
        order, geometry = 1 + name.endswith("quadratic"), Path(__file__).with_name("bracket.geo")
        path.write_text(_BRACKET.format(geometry=geometry, size=80 / cells[0], order=order))
        file = read_problem(path, MPI.COMM_WORLD)
    return file.problem, file.design, file.solver
