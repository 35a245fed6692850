"""A plain load-stepped 3D hyperelastic solve in DOLFINx, with MUMPS and then with reanalysis."""

import argparse
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import fx_ica as fx

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--across", type=int, default=12, help="cells across the beam")
n = parser.parse_args().across

beam = mesh.create_box(
    MPI.COMM_WORLD, [(0, 0, 0), (3, 1, 1)], (3 * n, n, n), mesh.CellType.hexahedron
)
space = fem.functionspace(beam, ("Lagrange", 1, (3,)))
clamp = fem.dirichletbc(
    np.zeros(3), fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9), space
)
weight = fem.Constant(beam, 0.0)


def bend(solver: fx.ReanalysisSolver | None) -> tuple[float, float]:
    """The mean sag at full load, and the seconds that the load steps took."""
    u = fem.Function(space)
    F = ufl.Identity(3) + ufl.grad(u)
    J = ufl.det(F)
    dx = ufl.dx(degree=2)
    energy = ((ufl.inner(F, F) - 3) / 2 - ufl.ln(J) + ufl.ln(J) ** 2 + weight * u[2]) * dx
    problem = NonlinearProblem(
        ufl.derivative(energy, u),
        u,
        bcs=[clamp],
        jit_options={"cffi_extra_compile_args": ["-O3", "-ffast-math"]},
        petsc_options_prefix="beam_",
        petsc_options={
            "snes_linesearch_type": "none",
            "snes_error_if_not_converged": True,
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
        },
    )
    if solver:
        solver.attach(problem.solver.getKSP())  # The only change.
    start = time.perf_counter()
    for weight.value in np.linspace(0.002, 0.016, 8):
        problem.solve()
    seconds = time.perf_counter() - start
    return beam.comm.allreduce(fem.assemble_scalar(fem.form(-u[2] / 3 * dx))), seconds


plain_sag, plain_seconds = bend(None)
with fx.ReanalysisSolver(rtol=1e-3) as reanalysis:
    sag, seconds = bend(reanalysis)
if beam.comm.rank == 0:
    print(f"MUMPS:      sag {plain_sag:.8f}, {plain_seconds:.1f} s")
    print(f"reanalysis: sag {sag:.8f}, {seconds:.1f} s, {reanalysis.factorizations} factorisations")
