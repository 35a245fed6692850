"""A lever with three holes, on an unstructured Gmsh mesh. Units: mm and N.

Any DOLFINx mesh will do, and any predicate is a region. For physical groups by name, and no
Python, see `fx-ica new bracket`.
"""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import meshio
import numpy as np

import fx_ica as fx


def read_triangles(path: Path) -> dolfinx.mesh.Mesh:
    points, cells = np.empty((0, 2)), np.empty((0, 3), dtype=np.int64)
    if MPI.COMM_WORLD.rank == 0:
        source = meshio.gmsh.read(path)
        points, cells = source.points[:, :2].copy(), source.cells_dict["triangle"]
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    return dolfinx.mesh.create_mesh(MPI.COMM_WORLD, cells, element, points)


def disc(x: float, y: float, radius: float):
    return lambda point: np.hypot(point[0] - x, point[1] - y) < radius + 1e-6


holes = pivot, stop, handle = (0, 0, 5), (0, 40, 4), (100, 0, 4)

with fx.command_line() as options:
    problem = fx.Problem(
        mesh=read_triangles(Path(__file__).parent / "meshes" / "lever.msh"),
        thickness=6,
        material=fx.SimoCiarlet(young=2300, poisson=0.35),
        supports=[fx.Support(disc(*pivot)), fx.Support(disc(*stop), fix=["x"])],
        loads=[fx.Load(disc(*handle), force=(0, -300))],
        solid=[disc(x, y, radius + 4) for x, y, radius in holes],
    )
    fx.optimize(problem, volume_fraction=0.4, filter_radius=4, finish=True, **options.run)
