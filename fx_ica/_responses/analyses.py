"""The equilibria that a set of responses rests on, and their adjoints."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from fx_ica._equilibrium.equilibrium import Equilibrium
from fx_ica._equilibrium.model import Model
from fx_ica._equilibrium.state import Loading, State, Trial
from fx_ica._equilibrium.tangent import TangentAssembler
from fx_ica._reanalysis.adaptive import AdaptiveSolver
from fx_ica._reanalysis.strategies import ScheduledSolver
from fx_ica._responses.measures import Measure

M = TypeVar("M", bound=Measure)


@dataclass(frozen=True)
class Mark:
    """What an analysis needs to go back to an earlier design."""

    now: Trial
    loading: Loading
    adjoints: list[np.ndarray]


@dataclass
class Analysis:
    """One load case, at one load factor, on one of the design's fields."""

    field_index: int
    case_index: int
    load_factor: float
    equilibrium: Equilibrium
    measures: list[Measure] = field(default_factory=list)
    _unsolved: list[Measure] = field(default_factory=list)

    @property
    def state(self) -> State:
        return self.equilibrium.state

    def add(self, measure: M) -> M:
        self.measures.append(measure)
        return measure

    def solve(self, density: np.ndarray, penalty: float, *, exact: bool, persist: bool) -> None:
        early = [measure for measure in self.measures if measure.has_fixed_load]
        loading = Loading(density, penalty, self.load_factor)
        adjoints = self.equilibrium.solve(
            loading, *self._systems(early), exact=exact, persist=persist
        )
        self._unsolved = list(self.measures)
        if adjoints is not None:
            self._store(early, adjoints)
        if not exact:
            self.solve_adjoints(exact=False)

    def solve_adjoints(self, *, exact: bool) -> None:
        if self._unsolved:
            systems = self._systems(self._unsolved)
            self._store(self._unsolved, self.equilibrium.adjoints(*systems, exact=exact))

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
        return Mark(self.state.now, self.state.loading, [m.adjoint for m in self.measures])

    def restore(self, mark: Mark) -> None:
        self.state.now, self.state.loading = mark.now, mark.loading
        for measure, adjoint in zip(self.measures, mark.adjoints, strict=True):
            measure.adjoint = adjoint


class Analyses:
    """Makes each analysis once, however many responses ask for it."""

    def __init__(self, model: Model, *, adaptive: bool, tolerance: float | None) -> None:
        self.model = model
        self.all: dict[tuple[int, int, float], Analysis] = {}
        self._tangent = TangentAssembler(model)
        self._solver = AdaptiveSolver if adaptive else ScheduledSolver
        self._tolerance = tolerance

    def get(self, field_index: int, case_index: int, load_factor: float = 1.0) -> Analysis:
        key = (field_index, case_index, float(load_factor))
        if key not in self.all:
            force = self.model.owned(self.model.conditions.cases[case_index].force)
            state = State(self.model, self._tangent, force, self._tolerance)
            self.all[key] = Analysis(*key, Equilibrium(state, self._solver(state.factor)))
        return self.all[key]

    def nominal(self) -> list[Analysis]:
        """Each load case at full load."""
        return [self.get(0, index) for index in range(len(self.model.conditions.cases))]

    def close(self) -> None:
        for analysis in self.all.values():
            analysis.state.close()
        self.all.clear()
