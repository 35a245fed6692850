"""The problems that are measured, at any size."""

from collections.abc import Sequence
from typing import Any

PUBLISHED_CELLS = {
    "cantilever": (400, 100),
    "slender_beam": (600, 75),
    "inverter": (300, 150),
    "gripper": (320, 160),
}
CELLS = PUBLISHED_CELLS | {"cantilever_3d": (106, 27, 10)}
# The coarsest meshes on which every region still selects something.
TINY_CELLS = {
    "cantilever": (24, 6),
    "slender_beam": (48, 6),
    "inverter": (30, 15),
    "gripper": (32, 16),
    "cantilever_3d": (12, 3, 2),
}


def cells_of(name: str, scale: float) -> list[int]:
    pairs = zip(CELLS[name], TINY_CELLS[name], strict=True)
    return [max(round(scale * full), least) for full, least in pairs]


def load_case(name: str, cells: Sequence[int]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The problem, and the design and solver keywords of `optimize`."""
    # Importing starts MPI, after which a process can no longer launch mpirun.
    from mpi4py import MPI

    import fx_ica as fx
    from fx_ica._files.problem_file import read_problem
    from fx_ica._files.templates import template_path

    if name in PUBLISHED_CELLS:
        file = read_problem(template_path(name), MPI.COMM_WORLD, cells=cells)
        return file.problem, file.design, file.solver
    # The published cantilever, 12 mm deep. Its end face has the same load for each millimetre.
    problem = fx.Problem(
        mesh=fx.box((120, 30, 12), cells),
        material=fx.SimoCiarlet(young=3000, poisson=0.4),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=120), force=(0, -1440, 0))],
    )
    return problem, {"volume_fraction": 0.5, "filter_radius": 3}, {"tolerance": 1e-5}
