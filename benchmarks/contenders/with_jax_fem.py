"""The recorded sequence with JAX-FEM, on a chosen linear solver. XLA may use every core."""

import logging
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from mpi4py import MPI  # noqa: F401  Its PETSc comes from the DOLFINx wheel, which needs MPI first.

import jax
import jax.numpy as jnp
import numpy as np
from jax_fem import logger
from jax_fem.generate_mesh import Mesh
from jax_fem.problem import Problem
from jax_fem.solver import ad_wrapper
from scipy.sparse import csr_matrix
from timing import Evaluate, Recording, main


def pardiso(matrix: Any, rhs: jax.Array, *_: object) -> np.ndarray:
    import pypardiso

    return pypardiso.spsolve(csr_matrix(matrix.getValuesCSR()[::-1]), np.array(rhs))


_SOLVERS: dict[str, dict[str, Any]] = {
    "pardiso": {"custom_solver": pardiso},
    # JAX-FEM chooses MUMPS for this Krylov method only.
    "mumps": {"petsc_solver": {"ksp_type": "tfqmr", "pc_type": "lu"}},
    "superlu": {"spsolve_solver": {}},
    "bicgstab-ilu": {"petsc_solver": {}},
    "bicgstab-jacobi": {"jax_solver": {}},
}


class Cantilever(Problem):
    """JAX-FEM has no point loads, so the nodal force is taken off its residual."""

    def custom_init(self, lame: np.ndarray, force: jax.Array) -> None:
        self.lame, self.force = lame, force

    def get_tensor_map(self) -> Callable[[jax.Array, jax.Array], jax.Array]:
        lam, mu = self.lame

        def energy(F: jax.Array) -> jax.Array:
            J = F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0]
            return mu / 2 * (F * F).sum() + lam / 4 * J * J - (lam / 2 + mu) * jnp.log(J)

        return lambda H, stiffness: stiffness * jax.grad(energy)(jnp.eye(2) + H)

    def set_params(self, stiffness: jax.Array) -> None:
        self.internal_vars = [jnp.repeat(stiffness[:, None], self.fes[0].num_quads, axis=1)]

    def compute_residual(self, solutions: list[jax.Array]) -> list[jax.Array]:
        return [super().compute_residual(solutions)[0] - self.force]

    def newton_update(self, solutions: list[jax.Array]) -> list[jax.Array]:
        return [super().newton_update(solutions)[0] - self.force]


def build(recording: Recording, solver: str) -> Evaluate:
    logger.setLevel(logging.WARNING)
    force = jnp.array(recording.force)
    wall = [lambda point: jnp.isclose(point[0], 0)] * 2
    problem = Cantilever(
        Mesh(recording.points, recording.anticlockwise_cells),
        vec=2,
        dim=2,
        ele_type="QUAD4",
        dirichlet_bc_info=[wall, [0, 1], [lambda point: 0.0] * 2],
        additional_info=(recording.lame, force),
    )
    newton = {
        "linear": _SOLVERS[solver],
        "tol": recording.euclidean_tolerance,
        "initial_guess": [jnp.array(recording.guess)],
    }
    solve = ad_wrapper(problem, {"newton": newton}, _SOLVERS[solver])

    def compliance(density: jax.Array, penalty: float) -> tuple[jax.Array, list[jax.Array]]:
        solutions = solve(density**penalty)
        return (force * solutions[0]).sum(), solutions

    with_gradient = jax.value_and_grad(compliance, has_aux=True)

    def evaluate(density: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        (value, newton["initial_guess"]), gradient = with_gradient(jnp.array(density), penalty)
        return float(value), np.asarray(gradient)

    return evaluate


if __name__ == "__main__":
    main(build, version("jax-fem"))
