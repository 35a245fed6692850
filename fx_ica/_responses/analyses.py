"""The equilibria that a set of responses rests on, and their adjoints."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from fx_ica._equilibrium.auto import AutoEquilibrium
from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.joint import Task
from fx_ica._equilibrium.published import PublishedEquilibrium
from fx_ica._equilibrium.state import Loading, State, Trial
from fx_ica._equilibrium.stiffness import Stiffness
from fx_ica._equilibrium.unsymmetric import UnsymmetricEquilibrium
from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._physics.model import Model
from fx_ica._problem.setup import Setup
from fx_ica._reanalysis.strategies import Strategy
from fx_ica._responses.groups import Group
from fx_ica._responses.measures import Measure

M = TypeVar("M", bound=Measure)

# Retracing a step of a path costs some 15 factors, and following a change of design one or none.
# So it is retraced once this share of the material has moved, by whether the solve is exact.
_DRIFT = {True: 0.02, False: 0.3}


@dataclass(frozen=True, kw_only=True)
class Method:
    """How the equilibria are modelled and solved. With no published `strategy`, it is `auto`."""

    strategy: Strategy | None = None
    solver: str = "auto"
    linear: bool = False
    interpolate: bool = True
    tolerance: float | None = None


@dataclass(frozen=True)
class Mark:
    """What an analysis needs to go back to an earlier design."""

    now: Trial
    loading: Loading
    adjoints: list[np.ndarray]
    traced: np.ndarray | None


@dataclass(eq=False)
class Analysis:
    """One load case, at one load factor, on one of the design's fields.

    One that is `on_path` is reached from the analysis `before` it, or with none from rest.
    """

    field_index: int
    case_index: int
    load_factor: float
    equilibrium: Equilibrium
    measures: list[Measure] = field(default_factory=list)
    on_path: bool = False
    before: "Analysis | None" = None
    _unsolved: list[Measure] = field(default_factory=list)
    _traced: np.ndarray | None = None

    @property
    def state(self) -> State:
        return self.equilibrium.state

    def add(self, measure: M) -> M:
        self.measures.append(measure)
        return measure

    def solve(self, density: np.ndarray, penalty: float, *, exact: bool, persist: bool) -> bool:
        """By itself. Returns whether it needed recovery."""
        self.state.stiffness.source = None
        task = self.task(density, penalty)
        if self.on_path and self._has_drifted(density, exact):
            before = self.before.state if self.before else None
            self.equilibrium.retrace(before, task.loading, persist=persist)
            self._traced = density
        adjoints, recovered = self.equilibrium.solve(
            task.loading, task.loads, task.adjoints, exact=exact, persist=persist
        )
        self.take(adjoints)
        if not exact:
            self.solve_adjoints(exact=False)
        return recovered

    @property
    def _early(self) -> list[Measure]:
        return [measure for measure in self.measures if measure.has_fixed_load]

    def task(self, density: np.ndarray, penalty: float) -> Task:
        """The state, and the adjoints that can be solved with it."""
        loading = Loading(density, penalty, self.load_factor)
        return Task(self.state, loading, *self._systems(self._early))

    def take(self, adjoints: np.ndarray | None) -> None:
        """The state has been solved, perhaps with the `adjoints` of its `task`."""
        self._unsolved = list(self.measures)
        if adjoints is not None:
            self._store(self._early, adjoints)

    @property
    def has_unsolved_adjoints(self) -> bool:
        return bool(self._unsolved)

    def adjoint_task(self) -> Task:
        return Task(self.state, self.state.loading, *self._systems(self._unsolved))

    def take_adjoints(self, adjoints: np.ndarray) -> None:
        """Those of its `adjoint_task`."""
        self._store(self._unsolved, adjoints)

    def _has_drifted(self, density: np.ndarray, exact: bool) -> bool:
        """Whether the design is far from the last one in which the path was followed."""
        if self._traced is None or not self.state.loading.load_factor:
            return True
        moved = np.abs(density - self._traced).sum() / density.sum()
        return self.state.comm.bcast(bool(moved > _DRIFT[exact]))

    def solve_adjoints(self, *, exact: bool) -> None:
        if self._unsolved:
            systems = self._systems(self._unsolved)
            self.take_adjoints(self.equilibrium.adjoints(*systems, exact=exact))

    def value(self, measure: Measure, *, exact: bool) -> float:
        """λᵀr removes the first-order error of a loosely solved state."""
        if exact:
            return measure.value()
        return measure.value() + self.state.model.dot(measure.adjoint, self.state.now.residual)

    def _systems(self, measures: list[Measure]) -> tuple[np.ndarray, np.ndarray]:
        loads, guesses = np.zeros((2, len(measures), self.state.model.size))
        for load, guess, measure in zip(loads, guesses, measures, strict=True):
            load[:] = np.where(self.state.model.fixed, 0, measure.by_displacement())
            guess[:] = measure.adjoint
        return loads, guesses

    def _store(self, measures: list[Measure], adjoints: np.ndarray) -> None:
        for measure, adjoint in zip(measures, adjoints, strict=True):
            measure.adjoint = adjoint
        self._unsolved = [measure for measure in self._unsolved if measure not in measures]

    def mark(self) -> Mark:
        adjoints = [measure.adjoint for measure in self.measures]
        return Mark(self.state.now, self.state.loading, adjoints, self._traced)

    def restore(self, mark: Mark) -> None:
        self.state.now, self.state.loading, self._traced = mark.now, mark.loading, mark.traced
        self.state.stiffness.source = None
        for measure, adjoint in zip(self.measures, mark.adjoints, strict=True):
            measure.adjoint = adjoint


class Analyses:
    """Makes each analysis once, however many responses ask for it."""

    def __init__(self, setup: Setup, method: Method, meter: Meter) -> None:
        self.model = Model(setup, meter, linear=method.linear, interpolate=method.interpolate)
        self.cases = setup.conditions.cases
        self.all: dict[tuple[int, int, float], Analysis] = {}
        self._groups: list[Group] = []
        self._method = method

    def __iter__(self) -> Iterator[Analysis]:
        return iter(self.all.values())

    def get(self, field_index: int, case_index: int, load_factor: float = 1.0) -> Analysis:
        key = (field_index, case_index, float(load_factor))
        if key not in self.all:
            method = self._method
            state = State(self.model, case_index, method.tolerance)
            kind = _kind_of_equilibrium(state, method.strategy)
            group = self._group_for(field_index, load_factor, state)
            state.stiffness = group.stiffness
            self.all[key] = Analysis(*key, kind(state))
            group.members.append(self.all[key])
        return self.all[key]

    def _group_for(self, field_index: int, load_factor: float, state: State) -> Group:
        """A published strategy has a schedule for the factor of each state."""
        for group in () if self._method.strategy else self._groups:
            if group.admits(field_index, load_factor, state):
                return group
        self._groups.append(Group(Stiffness(state.model, self._method.solver)))
        return self._groups[-1]

    def solve(
        self, densities: Sequence[np.ndarray], penalty: float, *, exact: bool, persist: bool
    ) -> int:
        """Move all to a density for each field. Returns how many needed recovery."""
        groups = sorted(self._groups, key=lambda group: group.members[0].load_factor)
        return sum(
            each.solve(
                densities[each.members[0].field_index], penalty, exact=exact, persist=persist
            )
            for each in groups
        )

    def solve_adjoints(self, *, exact: bool) -> None:
        """Those that `solve` has left."""
        for group in self._groups:
            group.solve_adjoints(exact=exact)

    def path(self, field_index: int, case_index: int, factors: Iterable[float]) -> list[Analysis]:
        """Analyses of which each starts from the one before, as the real part would."""
        found = [self.get(field_index, case_index, factor) for factor in factors]
        self.get(field_index, case_index)
        before = None
        for analysis in self.in_load_order():
            if (analysis.field_index, analysis.case_index) == (field_index, case_index):
                analysis.on_path, analysis.before, before = True, before, analysis
        return found

    def in_load_order(self) -> list[Analysis]:
        return sorted(self, key=lambda analysis: analysis.load_factor)

    def nominal(self) -> list[Analysis]:
        """Each load case at full load."""
        return [self.get(0, index) for index in range(len(self.cases))]

    def close(self) -> None:
        while self._groups:
            self._groups.pop().close()
        self.all.clear()
        self.model.close()


def _kind_of_equilibrium(state: State, strategy: Strategy | None) -> Callable[[State], Equilibrium]:
    if state.is_symmetric:
        return partial(PublishedEquilibrium, strategy=strategy) if strategy else AutoEquilibrium
    if strategy:
        raise InputError(
            "strategy: the published ones need a symmetric tangent, which a pressure on a face "
            'with a free rim does not give. Use "auto"'
        )
    return UnsymmetricEquilibrium
