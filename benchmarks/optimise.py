"""One measured optimisation: `optimise.py FOLDER SETTINGS`, with the settings in JSON."""

import json
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from cases import load_case

import fx_ica as fx
from fx_ica._run.continuation import LAST_PENALTY

_KEPT = (
    *("objective", "volume_fraction", "iterations", "penalty", "stop_reason", "seconds"),
    *("newton_iterations", "factorizations", "back_solves", "rejected_steps", "versions"),
)
_MOST_EXCESS = 1e-3


def reaching(goal: float, problem: fx.Problem) -> Callable[[fx.Iteration], bool]:
    """True once a feasible design on the full mesh, at the last penalty, is as good as `goal`."""

    def has_reached(iteration: fx.Iteration) -> bool:
        return bool(
            iteration.row["penalty"] >= LAST_PENALTY
            and iteration.row["excess"] <= _MOST_EXCESS
            and iteration.objective <= goal
            and iteration.density.function_space.mesh is problem.mesh
        )

    return has_reached


def optimise(
    folder: Path, problem: str, cells: list[int], goal: float | None = None, **options: Any
) -> dict[str, Any]:
    case, design, solver = load_case(problem, cells)
    callback = None if goal is None else reaching(goal, case)
    result = fx.optimize(
        case, **design, **solver, **options, callback=callback, out=folder, overwrite=True
    )
    ends = [row["seconds"] for row in result.history]
    own_peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {name: result.summary[name] for name in _KEPT} | {
        "levels": result.summary["settings"]["levels"],
        # The first two iterations also hold the set-up and the first checkpoint.
        "seconds_an_iteration": float(np.diff(ends[1:] if len(ends) > 2 else [0, *ends]).mean()),
        "peak_bytes": MPI.COMM_WORLD.allreduce(own_peak),
    }


if __name__ == "__main__":
    out = Path(sys.argv[1])
    measured = optimise(out, **json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        (out / "measured.json").write_text(json.dumps(measured))
