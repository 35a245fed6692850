"""Analyses that share their work: one block solve where they can, and else one held operator."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from fx_ica._equilibrium.joint import Task, improve_adjoints, solve_jointly
from fx_ica._equilibrium.newton import FAILURES
from fx_ica._equilibrium.state import State
from fx_ica._equilibrium.stiffness import Stiffness
from fx_ica._equilibrium.tuning import SHARING
from fx_ica._parallel import total

if TYPE_CHECKING:
    from fx_ica._responses.analyses import Analysis


class Group:
    """The load cases on one field with the same supports: at one load factor, or at all if linear.

    A member whose tangent is not near the first one's is solved by itself. If the held operator
    does not serve it either, it gets one of its own.
    """

    def __init__(self, stiffness: Stiffness) -> None:
        self.stiffness = stiffness
        self.members: list[Analysis] = []
        self._designs = 0
        # For each member: its refusals of the shared tangent in a row, the design at which it is
        # tried again, and its misses of the shared operator in a row.
        self._refusals: Counter[Analysis] = Counter()
        self._due: Counter[Analysis] = Counter()
        self._misses: Counter[Analysis] = Counter()

    def admits(self, field_index: int, load_factor: float, state: State) -> bool:
        """Collective."""
        first = self.members[0]
        return (
            (field_index, state.is_linear) == (first.field_index, first.state.is_linear)
            and (state.is_linear or load_factor == first.load_factor)
            and _are_held_alike(state, first.state)
        )

    def solve(self, density: np.ndarray, penalty: float, *, exact: bool, persist: bool) -> int:
        """Returns how many members needed recovery."""
        self._designs += 1
        for each in self.members:
            each.state.is_loose = not exact
        # The mesh may have moved under the same density.
        self.stiffness.source = None
        renewals = self.stiffness.operator.renewals
        solved = self._solve_jointly(density, penalty, exact)
        recoveries = 0
        for each in self.members:
            if each in solved:
                self._misses[each] = 0
                continue
            before = self.stiffness.operator.renewals
            recoveries += each.solve(density, penalty, exact=exact, persist=persist)
            if before > renewals and not each.state.is_linear:
                self._note(each, missed=self.stiffness.operator.renewals > before)
        return recoveries

    def _solve_jointly(self, density: np.ndarray, penalty: float, exact: bool) -> list["Analysis"]:
        joining = [each for each in self.members if self._may_join(each, exact)]
        if not joining or not (len(joining) > 1 or joining[0].state.is_linear):
            return []
        tasks = {each: each.task(density, penalty) for each in joining}
        done = solve_jointly(list(tasks.values()), exact=exact)
        solved = [each for each in joining if tasks[each] in done]
        for each in solved:
            each.take(None if exact else tasks[each].adjoints)
        for each in joining:
            self._refusals[each] = 0 if each in solved else self._refusals[each] + 1
            wait = min(2 ** self._refusals[each] // 2, SHARING.longest_wait)
            self._due[each] = self._designs + wait
        if not exact:
            _solve_adjoints(solved, exact=False)
            for each in solved:
                each.solve_adjoints(exact=False)
        return solved

    def _may_join(self, analysis: "Analysis", exact: bool) -> bool:
        state = analysis.state
        if state.is_linear:
            return analysis.equilibrium.may_join
        return (
            analysis.equilibrium.may_join
            and not (exact or analysis.on_path)
            and state.stiffness is self.stiffness
            and state.loading.load_factor == analysis.load_factor
            and self._designs >= self._due[analysis]
        )

    def _note(self, analysis: "Analysis", *, missed: bool) -> None:
        """Whether it has had to renew an operator that another member had just renewed."""
        self._misses[analysis] = self._misses[analysis] + 1 if missed else 0
        if self._misses[analysis] == SHARING.most_misses:
            analysis.state.stiffness = self.stiffness.another(analysis.state.model)

    def solve_adjoints(self, *, exact: bool) -> None:
        """Those that are left. Exact ones of nonlinear states need each state's own tangent."""
        linear = [m for m in self.members if m.state.is_linear and m.equilibrium.may_join]
        _solve_adjoints(linear, exact=exact)
        for each in self.members:
            each.solve_adjoints(exact=exact)

    def close(self) -> None:
        for each in self.members:
            each.state.close()
            if each.state.stiffness is not self.stiffness:
                each.state.stiffness.close()
        self.stiffness.close()


def _solve_adjoints(analyses: Sequence["Analysis"], *, exact: bool) -> None:
    """As one block. If that fails, each is left to solve its own."""
    tasks: dict[Analysis, Task] = {
        each: each.adjoint_task() for each in analyses if each.has_unsolved_adjoints
    }
    if tasks:
        with suppress(*FAILURES):
            improve_adjoints(list(tasks.values()), exact=exact)
            for each, task in tasks.items():
                each.take_adjoints(task.adjoints)


def _are_held_alike(state: State, other: State) -> bool:
    """A support's motion does not count, since it is not in the matrix."""
    if state.model is other.model:
        return True
    own, others = (
        [id(term) for term in each.model.conditions.constraints] for each in (state, other)
    )
    return own == others and not total(state.comm, (state.model.fixed != other.model.fixed).sum())
