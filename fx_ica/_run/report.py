"""The part of a summary that says what the work cost, and with what it was done."""

from importlib.metadata import PackageNotFoundError, version
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy
import scipy
from petsc4py import PETSc

from fx_ica._meter import Meter

_COUNTS = ("newton_iterations", "factorizations", "multigrid_renewals", "back_solves", "recoveries")
WITHIN_OBJECTIVE = ("tangent", "rhs", "factorization", "linear_systems")
_PARTS = ("objective", "gradient", "subproblem", "filter")


def work_done(meter: Meter, comm: MPI.Comm) -> dict[str, Any]:
    seconds = {"total": meter.elapsed()}
    seconds |= {name: meter.seconds[name] for name in _PARTS + WITHIN_OBJECTIVE}
    seconds["other"] = seconds["total"] - sum(seconds[name] for name in _PARTS)
    return {
        **{name: meter.counts[name] for name in _COUNTS},
        "ranks": comm.size,
        "seconds": comm.bcast(seconds),
        "versions": {
            "fx_ica": own_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "numpy": numpy.__version__,
            "scipy": scipy.__version__,
        },
    }


def own_version() -> str:
    try:
        return version("fx-ica")
    except PackageNotFoundError:
        return "unknown"
