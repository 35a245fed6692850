"""Several states solved as one block, on one matrix.

Under `linear` that matrix is each state's own. Otherwise it is the first state's tangent, which
stands in for the others' as in the modified Newton method. Residuals are always each state's own,
those of the adjoints too, so the solution is not changed.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fx_ica._equilibrium.line_search import take_full_step
from fx_ica._equilibrium.newton import FAILURES, is_small_step
from fx_ica._equilibrium.state import Loading, NoEquilibrium, State
from fx_ica._equilibrium.stepper import move_supports
from fx_ica._equilibrium.stiffness import Stiffness
from fx_ica._equilibrium.tuning import NEWTON, SHARING
from fx_ica._parallel import largest, total
from fx_ica._reanalysis.operator import Goal, Solution


@dataclass(eq=False)
class Task:
    """A state to bring to a `loading`, and the `adjoints` λ of its `loads`, to improve."""

    state: State
    loading: Loading
    loads: np.ndarray
    adjoints: np.ndarray


def solve_jointly(tasks: list[Task], *, exact: bool) -> list[Task]:
    """Returns those that it has solved. The states of the others are as they were.

    All share one `Stiffness`. Only linear states can be solved exactly.
    """
    before = {task: (task.state.now, task.state.loading) for task in tasks}
    solved: list[Task] = []
    with suppress(*FAILURES):
        for task in tasks:
            move_supports(task.state, task.loading)
        tasks[0].state.assemble()
        pending = tasks
        for _ in range(SHARING.most_iterations):
            if exact:
                solved += [task for task in pending if task.state.is_balanced()]
                pending = [task for task in pending if task not in solved]
            if not pending:
                break
            pending = _iterate(pending, solved, exact)
    for task in tasks:
        if task not in solved:
            task.state.now, task.state.loading = before[task]
    return solved


def _iterate(tasks: list[Task], solved: list[Task], exact: bool) -> list[Task]:
    """One step of each. Adds those that are done to `solved`, and returns those that go on."""
    states, count = [task.state for task in tasks], len(tasks)
    states[0].model.meter.counts["newton_iterations"] += 1
    residuals = np.array([state.now.residual for state in states])
    rhs, scales = -residuals, 0 * residuals
    if exact:
        reduction = SHARING.margin / max(state.imbalance_ratio() for state in states)
    else:
        reduction = NEWTON.loose_reduction
        rhs = np.vstack([rhs, -_adjoint_residuals(tasks)])
        scales = np.vstack([scales, *(task.loads for task in tasks)])
    found = _solve(states[0].stiffness, rhs, Goal(reduction, scales, truncate=True))
    if not exact:
        _add(tasks, found.values[count:])
    left = 0 * rhs if found.residual is None else found.residual
    pending: list[Task] = []
    for task, residual, step, predicted in zip(tasks, residuals, found.values, -left, strict=False):
        state = task.state
        if take_full_step(state, step) and _is_near(state, residual, step, predicted):
            is_done = not exact and (is_small_step(state, residual, step) or state.is_balanced())
            (solved if is_done else pending).append(task)
    return pending


def _is_near(state: State, residual: np.ndarray, step: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether the shared matrix foretold the new residual, in size and along the step."""
    if state.is_linear:
        return True
    dot, surprise = state.model.dot, state.now.residual - predicted
    is_along = abs(dot(surprise, step)) <= SHARING.near * abs(dot(residual, step))
    return is_along and state.weighed(surprise) <= SHARING.near * state.weighed(residual)


def improve_adjoints(tasks: list[Task], *, exact: bool) -> None:
    """Of states that are linear, or have just been solved jointly. May raise `FAILURES`."""
    if tasks[0].state.is_linear:
        tasks[0].state.assemble()
    reduction = NEWTON.adjoint_reduction if exact else NEWTON.loose_reduction
    goal = Goal(reduction, np.vstack([task.loads for task in tasks]))
    _add(tasks, _solve(tasks[0].state.stiffness, -_adjoint_residuals(tasks), goal).values)


def _adjoint_residuals(tasks: list[Task]) -> np.ndarray:
    """load + K λ, with each state's own K."""
    for task in tasks:
        task.adjoints = task.state.allowed(task.adjoints)
    loads, first = np.vstack([task.state.allowed(task.loads) for task in tasks]), tasks[0].state
    if first.is_linear:
        return loads + first.operator.multiply(np.vstack([task.adjoints for task in tasks]))
    products = [_own_product(task.state, row) for task in tasks for row in task.adjoints]
    return loads + np.reshape(products, loads.shape)


def _own_product(state: State, direction: np.ndarray) -> np.ndarray:
    """K times it, by a difference of residuals. That has the curvature of constraints too."""
    size = largest(state.comm, direction)
    if not size:
        return direction
    probe = (
        SHARING.probe * (largest(state.comm, state.now.u) or state.model.domain.cell_size) / size
    )
    if (trial := state.trial(state.now.u + probe * direction, may_invert=False)) is None:
        raise NoEquilibrium("the material's stiffness is not finite")
    return state.allowed(trial.residual - state.now.residual) / probe


def _add(tasks: list[Task], changes: np.ndarray) -> None:
    ends = np.cumsum([len(task.loads) for task in tasks])
    for task, own in zip(tasks, np.split(changes, ends[:-1]), strict=True):
        task.adjoints = task.state.allowed(task.adjoints + own)


def _solve(stiffness: Stiffness, rhs: np.ndarray, goal: Goal) -> Solution:
    """Rows that are combinations of others cost nothing.

    Under `linear`, such are a load case that adds up two others, a case at another load factor, and
    the adjoint of a compliance.
    """
    rows, shares = _independent_rows(stiffness, rhs, SHARING.dependent * goal.reduction)
    if not len(rows):
        return Solution(0 * rhs, 0, residual=rhs)
    assert goal.scales is not None
    own = rhs[rows]
    found = stiffness.solver.solve(own, Goal(goal.reduction, goal.scales[rows], goal.truncate))
    if found.indefinite and goal.truncate:
        raise NoEquilibrium("the tangent is indefinite")
    reached = own if found.residual is None else own - found.residual
    return Solution(shares @ found.values, found.applications, residual=rhs - shares @ reached)


def _independent_rows(
    stiffness: Stiffness, block: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and C such that C × those rows is within `tolerance` of each row of the block.

    They come from Cholesky's factor of the rows' Gram matrix, with pivoting.
    """
    held = stiffness.operator
    gram = total(held.comm, block / np.maximum(np.abs(held.diagonal()), 1e-100) @ block.T)
    lengths = np.sqrt(np.diag(gram))
    scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    gram *= np.outer(scales, scales)
    # The Gram matrix has half the digits of the rows, so a tighter solve keeps all that are not 0.
    if tolerance < 1e-6:
        return np.flatnonzero(lengths), np.eye(len(block))[:, lengths > 0]
    _, order, rank, _ = lapack.dpstrf(gram, tol=tolerance**2)
    rows = np.sort(order[:rank] - 1)
    shares = np.linalg.solve(gram[np.ix_(rows, rows)], gram[rows]).T
    return held.comm.bcast((rows, lengths[:, None] * shares * scales[rows]))
