"""SPLP against Svanberg's MMA, from the package mmapy, in evaluations to reach one objective.

Both see the same model, solved to the full tolerance, and the same rise of the penalty. An
evaluation is one equilibrium, whether or not its design is accepted. MMA runs with each move limit,
and its best run counts.
"""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cases import PUBLISHED_CELLS, cells_of, load_case
from figures import markdown

import fx_ica as fx
from fx_ica._run.continuation import ITERATIONS_A_STAGE, LAST_PENALTY, Continuation

_MOST_EXCESS = 2e-3
_MARGINS = (0.005, 0.001)
# Svanberg advises responses between 1 and 100, and a price of infeasibility well above them.
_SIZE = 10.0
_PRICE = 1e4


class Step(NamedTuple):
    evaluations: int
    objective: float
    penalty: float
    excess: float


def by_splp(problem: fx.Problem, keywords: dict[str, Any], iterations: int) -> list[Step]:
    result = fx.optimize(
        problem,
        **keywords,
        strategy="N",
        energy_interpolation=True,
        iterations=iterations,
        progress=False,
    )
    steps, evaluations, penalty = [], 1, 1.0
    for row in result.history:
        evaluations += 1 + int(row["rejected_steps"]) + (row["penalty"] != penalty)
        penalty = row["penalty"]
        steps.append(Step(evaluations, row["objective"], penalty, row["excess"]))
    return steps


def by_mma(problem: fx.Problem, keywords: dict[str, Any], budget: int, move: float) -> list[Step]:
    """It ends early at a design with no equilibrium, since MMA cannot take a step back."""
    from mmapy import mmasub

    continuation, steps = Continuation.choose(projected=False), []
    with fx.DesignFunctions(problem, **keywords) as functions:
        x = last = before_last = functions.start[:, None]
        low, high = (np.full_like(x, bound) for bound in functions.bounds)
        lower, upper, largest = low, high, 0.0
        for done in range(budget):
            functions.penalty = continuation.penalty(done // ITERATIONS_A_STAGE)
            try:
                objective, gradient = functions.objective(x[:, 0])
            except fx.SolveError:
                break
            excess, slopes = (
                each / keywords["volume_fraction"] for each in functions.constraints(x[:, 0])
            )
            steps.append(Step(done + 1, objective, functions.penalty, float(excess.max())))
            # A mechanism's objective passes through zero, so its size is taken from its slope.
            largest = max(largest, float(np.abs(gradient) @ x[:, 0]))
            scale = _SIZE / largest
            count = len(excess)
            zeros = np.zeros((count, 1))
            new, *_, lower, upper = mmasub(
                *(count, len(x), done + 1, x, low, high, last, before_last),
                *(scale * objective, scale * gradient[:, None]),
                *(_SIZE * excess[:, None], _SIZE * slopes),
                *(lower, upper, 1.0, zeros, zeros + _PRICE, zeros + 1),
                move=move,
            )
            x, last, before_last = new, x, last
    return steps


def admissible(steps: Sequence[Step]) -> list[Step]:
    return [each for each in steps if each.penalty >= LAST_PENALTY and each.excess <= _MOST_EXCESS]


def best(steps: Sequence[Step]) -> float:
    return min((each.objective for each in admissible(steps)), default=math.inf)


def evaluations_to(goal: float, steps: Sequence[Step]) -> float:
    reached = (each.evaluations for each in admissible(steps) if each.objective <= goal)
    return next(reached, math.inf)


def compare(name: str, scale: float, iterations: int, moves: Sequence[float]) -> list[object]:
    """The common objective is the worse of the two optimisers' best."""
    cells = cells_of(name, scale)
    problem, design, solver = load_case(name, cells)
    splp = by_splp(problem, design | solver, iterations)
    budget = splp[-1].evaluations
    runs = {move: by_mma(problem, design | solver, budget, move) for move in moves}
    common = max(best(splp), min(map(best, runs.values())))
    row: list[object] = [name, "×".join(map(str, cells)), budget, f"{best(splp):.6g}"]
    row.append(
        ", ".join(
            f"{best(steps):.6g} ({move:g}{'' if len(steps) == budget else '; failed'})"
            for move, steps in runs.items()
        )
    )
    for margin in _MARGINS if math.isfinite(common) else ():
        goal = common + margin * abs(common)
        fewest = min(evaluations_to(goal, steps) for steps in runs.values())
        row.append(f"{evaluations_to(goal, splp)} / {fewest}")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--problems", nargs="+", choices=PUBLISHED_CELLS, default=list(PUBLISHED_CELLS))
    add("--scale", type=float, default=0.3, help="a factor on the cells along each axis (0.3)")
    add("--iterations", type=int, default=300, help="SPLP's; MMA gets as many evaluations (300)")
    add("--moves", nargs="+", type=float, default=[0.1, 0.3], help="MMA's move limits (0.1 0.3)")
    arguments = parser.parse_args()
    if arguments.iterations <= ITERATIONS_A_STAGE * Continuation.choose(projected=False).last_stage:
        parser.error("--iterations: give enough for the penalty to reach 3, such as 300")
    try:
        import mmapy  # noqa: F401
    except ImportError:
        sys.exit('error: this benchmark needs mmapy. Install it with: pip install -e ".[bench]"')
    headers = ["problem", "cells", "evaluations", "SPLP's best", "MMA's best (move limit)"]
    headers += [f"evaluations to within {margin:.1%}, SPLP / MMA" for margin in _MARGINS]
    print(markdown(headers, []), flush=True)
    for name in arguments.problems:
        row = compare(name, arguments.scale, arguments.iterations, arguments.moves)
        print(markdown(headers, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
