"""Do runs finish? A ladder of hard cases, and random problems, all with default settings.

python benchmarks/robustness.py ladder [--only 0 2]
python benchmarks/robustness.py random [--seeds 0 100]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from random_problems import random_problem

import fx_ica as fx
from fx_ica._files.problem_file import read_problem
from fx_ica._files.templates import template_path

Case = tuple[str, fx.Problem, dict[str, Any]]

_LADDER = (
    ("cantilever", (120, 30), 2.5),
    ("cantilever", (120, 30), 5),
    ("cantilever", (120, 30), 10),
    ("inverter", (300, 150), 1),
    ("gripper", (320, 160), 1),
    ("slender_beam", (200, 25), 10),
    ("slender_beam", (200, 25), 50),
)
_COLUMNS = (
    "objective",
    "iterations",
    "stop_reason",
    "penalty",
    "stable",
    "max_displacement",
    "recoveries",
    "failed_solves",
    "factorizations",
)


def ladder(rungs: list[int]) -> Iterator[Case]:
    """The benchmarks under a multiple of their load, and with no solid pad."""
    for name, cells, multiple in (_LADDER[rung] for rung in rungs):
        file = read_problem(template_path(name), MPI.COMM_WORLD, cells=cells)
        loads = [
            replace(load, force=multiple * np.array(load.force)) for load in file.problem.loads
        ]
        problem = replace(file.problem, loads=loads, solid=())
        yield f"{name} {cells[0]}×{cells[1]}, load ×{multiple}", problem, file.design


def random_cases(seeds: range) -> Iterator[Case]:
    for seed in seeds:
        case = random_problem(seed)
        yield f"{seed}: {case.description}", case.problem, case.design


def report(cases: Iterator[Case], iterations: int) -> None:
    def say(*cells: Any) -> None:
        if MPI.COMM_WORLD.rank == 0:
            texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
            print("|", " | ".join(texts), "|", flush=True)

    say("case", *_COLUMNS, "seconds")
    say(*["---"] * (len(_COLUMNS) + 2))
    finished = []
    for name, problem, design in cases:
        try:
            summary = fx.optimize(problem, iterations=iterations, progress=False, **design).summary
            say(name, *(summary[column] for column in _COLUMNS), round(summary["seconds"]["total"]))
            finished.append(True)
        except fx.SolveError as error:
            say(name, f"failed: {error}")
            finished.append(False)
    say(f"{sum(finished)} of {len(finished)} finished")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=["ladder", "random"])
    parser.add_argument("--only", type=int, nargs="+", default=list(range(len(_LADDER))))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 100], help="start, stop, step")
    parser.add_argument("--iterations", type=int, default=300)
    arguments = parser.parse_args()
    chosen = (
        ladder(arguments.only)
        if arguments.kind == "ladder"
        else random_cases(range(*arguments.seeds))
    )
    report(chosen, arguments.iterations)
