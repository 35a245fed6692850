"""The recorded sequence with plain DOLFINx at its best: a warm start, MUMPS LDLᵀ, fx-ica's
compiler flags, and the last Newton step's factor for the adjoint.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_vector
from petsc4py import PETSc
from timing import Evaluate, Recording, main

_FLAGS = ["-O3", "-g0", "-w", "-ffast-math", "-fno-finite-math-only", "-march=native"]
_JIT = {"cffi_extra_compile_args": _FLAGS}
_NEWTON = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "none",
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_cntl_1": 0,
}


def build(recording: Recording, mode: str) -> Evaluate:
    """The mode "loose" takes one Newton step, which is about as accurate as fx-ica's."""
    element = basix.ufl.element("P", "quadrilateral", 1, shape=(2,))
    cells = recording.cells.astype(np.int64)
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, recording.points)
    space, cell_space = fem.functionspace(mesh, element), fem.functionspace(mesh, ("DG", 0))
    u, adjoint, density = fem.Function(space), fem.Function(space), fem.Function(cell_space)
    penalty = fem.Constant(mesh, 1.0)
    nodes = np.zeros(len(recording.points), dtype=int)
    nodes[space.dofmap.list] = cells[mesh.topology.original_cell_index]
    cell_dofs = cell_space.dofmap.list[np.argsort(mesh.topology.original_cell_index), 0]
    u.x.array[:] = recording.guess[nodes].ravel()

    held = np.flatnonzero(recording.fixed[nodes].all(axis=1)).astype(np.int32)
    supports = [fem.dirichletbc(np.zeros(2), held, space)]
    loaded = np.abs(recording.force).sum(axis=1).argmax()
    tip = dolfinx.mesh.locate_entities(
        mesh, 0, lambda x: np.isclose(x[:2].T, recording.points[loaded]).all(axis=1)
    )
    at_tip = ufl.Measure("dP", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 0, tip, 1))(1)
    work = ufl.dot(fem.Constant(mesh, recording.force[loaded]), u) * at_tip

    lam, mu = (fem.Constant(mesh, value) for value in recording.lame)
    F = ufl.Identity(2) + ufl.grad(u)
    J = ufl.det(F)
    energy = mu / 2 * (ufl.inner(F, F) - 2) + lam / 4 * (J**2 - 1) - (lam / 2 + mu) * ufl.ln(J)
    internal = ufl.derivative(density**penalty * energy * ufl.dx(mesh, degree=2), u)
    load = ufl.derivative(work, u)
    equilibrium = NonlinearProblem(
        internal - load,
        u,
        bcs=supports,
        petsc_options=_NEWTON,
        petsc_options_prefix=f"{mode}_",
        jit_options=_JIT,
    )
    snes, is_loose = equilibrium.solver, False

    def test(snes: PETSc.SNES, steps: int, *_: object) -> int:
        """The same bound on the same norm as fx-ica's."""
        balanced = snes.getFunction()[0].norm(PETSc.NormType.INFINITY) <= recording.tolerance
        reasons = PETSc.SNES.ConvergedReason
        done = steps and (balanced or is_loose)
        return reasons.CONVERGED_FNORM_ABS if done else reasons.ITERATING

    snes.setConvergenceTest(test)
    force = assemble_vector(fem.form(load))
    sensitivity = fem.form(
        -ufl.derivative(ufl.action(internal, adjoint), density), jit_options=_JIT
    )

    product = fem.form(ufl.action(ufl.derivative(internal, u), adjoint) - load, jit_options=_JIT)

    def refine_adjoint() -> None:
        """The factor is one Newton step old, which would leave an error of 1e-4."""
        miss = assemble_vector(product)
        miss.array.reshape(-1, 2)[held] = 0
        correction = miss.duplicate()
        snes.ksp.solve(miss, correction)
        adjoint.x.array[:] -= correction.array

    def evaluate(values: np.ndarray, exponent: float) -> tuple[float, np.ndarray]:
        nonlocal is_loose
        density.x.array[cell_dofs] = values
        penalty.value = exponent
        equilibrium.solve()
        snes.ksp.solve(force, adjoint.x.petsc_vec)
        if not is_loose:
            refine_adjoint()
        is_loose = mode == "loose"
        objective = force.dot(u.x.petsc_vec) - adjoint.x.petsc_vec.dot(snes.getFunction()[0])
        return objective, fem.assemble_vector(sensitivity).array[cell_dofs]

    return evaluate


if __name__ == "__main__":
    main(build, dolfinx.__version__)
