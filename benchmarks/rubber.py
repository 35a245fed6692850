"""Multigrid's cycles and CPU time on rubber, against an ordinary material."""

import argparse
import time

from mpi4py import MPI

import dolfinx

import fx_ica as fx

POISSONS = (0.3, 0.4995)


def block(cell: str, poisson: float, across: int) -> fx.Problem:
    """A cantilever whose tip moves about a tenth of its length. Tetrahedra are quadratic."""
    order = 1 + (cell == "tetrahedron")
    corners, counts = [(0, 0, 0), (40, 20, 20)], [n * across // order for n in (2, 1, 1)]
    return fx.Problem(
        mesh=dolfinx.mesh.create_box(MPI.COMM_WORLD, corners, counts, dolfinx.mesh.to_type(cell)),
        order=order,
        material=fx.SimoCiarlet(young=1, poisson=poisson),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=40), force=(0, -1, 0))],
    )


def measure(cell: str, job: str, poisson: float, across: int) -> tuple[int, float]:
    """The cycles and the CPU seconds of a `solve` or of a `run` of 20 iterations."""
    problem, started = block(cell, poisson, across), time.process_time()
    if job == "solve":
        result = fx.solve(problem, solver="multigrid")
    else:
        design = {"volume_fraction": 0.4, "filter_radius": 60 / across, "continuation": False}
        run = {"iterations": 20, "levels": 1, "progress": False}
        result = fx.optimize(problem, **design, **run, solver="multigrid")
    return result.summary["back_solves"], time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--across", type=int, default=20, help="spaces between nodes")
    across = parser.parse_args().across
    print("| cells | job | cycles at ν = 0.3 | at 0.4995 | ratio | seconds | at 0.4995 | ratio |")
    for cell in ("hexahedron", "tetrahedron"):
        for poisson in POISSONS:
            measure(cell, "run", poisson, 4)  # Compiles the forms.
        for job in ("solve", "run"):
            (few, short), (many, long) = (measure(cell, job, each, across) for each in POISSONS)
            cycles = f"{few} | {many} | {many / few:.1f}"
            print(f"| {cell} | {job} | {cycles} | {short:.1f} | {long:.1f} | {long / short:.1f} |")


if __name__ == "__main__":
    main()
