"""How far each formulation's deflection of a rubber beam is from the reference, and its cost."""

import time
import warnings

from mpi4py import MPI

import dolfinx
import numpy as np

import fx_ica as fx

# The mean tip deflection by Poisson's ratio, from graded cells of order 2 and 3 on two meshes.
REFERENCES = {3: {0.3: 19.98, 0.45: 19.82, 0.49: 19.75}, 2: {0.3: 18.38, 0.45: 16.16, 0.49: 15.39}}
CELLS = {"hexahedron": 3, "tetrahedron": 3, "quadrilateral": 2, "triangle": 2}


def beam(cell: str, material: fx.Material, order: int | None, across: int = 4) -> fx.Problem:
    """100 × 10 × 10, clamped at one end, in 3D or in plane strain."""
    dim = CELLS[cell]
    corners, counts = np.array([[0, 0, 0], [100.0, 10, 10]]), [10 * across, across, across]
    arguments = MPI.COMM_WORLD, corners[:, :dim], counts[:dim], dolfinx.mesh.to_type(cell)
    return fx.Problem(
        mesh=(dolfinx.mesh.create_box if dim == 3 else dolfinx.mesh.create_rectangle)(*arguments),
        material=material,
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=100), force=(0, -0.52, 0)[:dim])],
        thickness=10 if dim == 2 else 1,
        plane="strain",
        order=order,
    )


def deflection(problem: fx.Problem) -> float:
    return float(fx.solve(problem).objective / 0.52)


def main() -> None:
    warnings.simplefilter("ignore")
    print("| cells | order | ν = 0.3 | 0.45 | 0.49 | 0.4995 | CPU seconds at 0.49 |")
    for cell, dim in CELLS.items():
        references = REFERENCES[dim]
        # The deflection is linear in ν this close to a half.
        last = references[0.49] + (references[0.49] - references[0.45]) * 0.0095 / 0.04
        for order in (1, 2):
            errors, seconds = [], {}
            for poisson, reference in (references | {0.4995: last}).items():
                start = time.process_time()
                found = deflection(beam(cell, fx.SimoCiarlet(young=10, poisson=poisson), order))
                seconds[poisson] = time.process_time() - start
                errors.append(f"{100 * (found / reference - 1):+.1f} %")
            print(f"| {cell} | {order} | {' | '.join(errors)} | {seconds[0.49]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
