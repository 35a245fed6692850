"""Each kind of mesh that multigrid coarsens. As a script it solves them all, on any ranks."""

import json

from mpi4py import MPI

import dolfinx
from parts import cantilever, inverter

import fx_ica as fx

END = [fx.Load(fx.at(x=120), force=(0, -3000, 500))]


def graded_triangles():
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (120, 30)], (60, 30))
    mesh.geometry.x[:, 0] = 120 * (mesh.geometry.x[:, 0] / 120) ** 1.5
    return mesh


def tetrahedra():
    return dolfinx.mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (120, 30, 30)], (8, 3, 3))


CASES = {
    "a mechanism": lambda: inverter((70, 35)),
    "graded triangles": lambda: cantilever(mesh=graded_triangles()),
    "quadratic quadrilaterals": lambda: cantilever((41, 10), order=2),
    "hexahedra": lambda: cantilever(mesh=fx.box((120, 30, 30), (17, 5, 4)), loads=END),
    "quadratic tetrahedra": lambda: cantilever(mesh=tetrahedra(), loads=END, order=2),
    "rubber": lambda: cantilever(
        (40, 10), plane="strain", material=fx.SimoCiarlet(young=3000, poisson=0.48)
    ),
}


def outcome(name, solver):
    summary = fx.solve(CASES[name](), solver=solver).summary
    return {key: summary[key] for key in ("objective", "factorizations", "stable")}


if __name__ == "__main__":
    found = {name: outcome(name, "multigrid") for name in CASES}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
