"""CPU time of a run with a limit on buckling, by fx-ica's own eigensolver and by SLEPc's."""

import argparse
import time
from functools import partial
from unittest.mock import patch

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

import fx_ica as fx
from fx_ica._equilibrium import modes
from fx_ica._reanalysis.eigen import Eigenpairs

MATERIAL = fx.SimoCiarlet(young=3000, poisson=0.3)


def post(iterations):
    problem = fx.Problem(
        mesh=fx.rectangle((60, 120), (30, 60)),
        material=MATERIAL,
        supports=[fx.Support(fx.at(y=0))],
        loads=[fx.Load(fx.at(x=(24, 36), y=120), force=(0, -120))],
    )
    design = {"volume_fraction": 0.3, "filter_radius": 6, "min_buckling_factor": 4}
    return fx.optimize(problem, **design, iterations=iterations, levels=1, progress=False)


class Shell:
    """A function of blocks, as a matrix or a preconditioner."""

    def __init__(self, function):
        self.function = function

    def mult(self, _, source, image):
        image.array_w[:] = self.function(source.array_r[None].copy())[0]

    def matMult(self, _, sources, images):
        images.getDenseArray()[:] = self.function(sources.getDenseArray(True).T.copy()).T

    apply, matApply = mult, matMult


def slepc_pairs(kind, held, times_a, shift, start, tolerance, most_iterations):
    """On a new factor each time, as SLEPc cannot renew it. Rows are scaled by the diagonal."""
    scale, sizes = 1 / np.sqrt(np.abs(held.diagonal())), held.matrix.getSizes()

    def matrix(function):
        shell = Shell(lambda x: scale * function(scale * x))
        return PETSc.Mat().createPython(sizes, shell, held.matrix.comm).setUp()

    held.refresh()
    # Krylov–Schur needs the exact inverse, so it takes K alone and the shift is applied after.
    inner = shift if kind == "lobpcg" else 0
    metric = matrix(lambda x: held.multiply(x) + inner * times_a(x) if inner else held.multiply(x))
    solver = SLEPc.EPS().create(held.matrix.comm)
    solver.setOperators(matrix(lambda x: -times_a(x)), metric)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setType(kind)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setDimensions(len(start))
    solver.setTolerances(tolerance, 1000)
    if kind == "lobpcg":
        solver.getST().setType("precond")
    solver.getST().setPreconditionerMat(metric)
    ksp = solver.getST().getKSP()
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(Shell(lambda x: held.solve(x / scale) / scale))
    guesses = start if kind == "lobpcg" else start.sum(axis=0, keepdims=True)
    solver.setInitialSpace([PETSc.Vec().createWithArray(each / scale) for each in guesses])
    solver.solve()
    vector, values, vectors = metric.createVecRight(), [], []
    for index in range(len(start)):
        value = -solver.getEigenpair(index, vector).real
        stretch = 1 + (shift - inner) * value
        values.append(value / stretch)
        vectors.append(scale * vector.array_r / np.sqrt(abs(stretch)))
    return Eigenpairs(np.array(vectors), 1, eigenvalues=np.array(values))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=30)
    iterations = parser.parse_args().iterations
    post(1)  # Compiles the forms.
    solvers = {"own": modes.largest_eigenpairs}
    solvers |= {f"SLEPc's {kind}": partial(slepc_pairs, kind) for kind in ("lobpcg", "krylovschur")}
    for name, solver in solvers.items():
        with patch.object(modes, "largest_eigenpairs", solver):
            started = time.process_time()
            summary = post(iterations).summary
            print(
                f"{name:20} {time.process_time() - started:6.2f} s",
                f"objective {summary['objective']:.6g}, {summary['back_solves']} applications",
                flush=True,
            )
