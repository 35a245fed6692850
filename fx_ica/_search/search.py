"""The search for a design on one mesh: what the published strategies and `auto` share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from fx_ica._errors import SolveError
from fx_ica._search import limits
from fx_ica._search.continuation import Continuation
from fx_ica._search.problem import Design, SearchProblem
from fx_ica._search.splp import Point
from fx_ica._search.tuning import Tuning

HistoryRow = dict[str, float]


class Search(ABC):
    """Between calls, the problem's state is that of the accepted `design`.

    A run calls `prepare`, `ending` and `step` for each iteration, and `conclude` at its end. Those
    are collective. What only reads the search is not.
    """

    # Whether every analysis is solved to the full tolerance.
    exact: bool
    projected_gradient = 0.0
    # Iterations in a row in which no step could be taken.
    idle_iterations = 0
    recoveries = 0
    # Whether a finer mesh follows.
    is_coarse = False

    def __init__(
        self,
        problem: SearchProblem,
        continuation: Continuation,
        tuning: Tuning,
        x: np.ndarray,
        stage: float,
    ) -> None:
        self.problem, self.continuation, self.tuning = problem, continuation, tuning
        self.stage = stage
        self._objectives = slice(problem.objective_count)
        self._limits = slice(problem.objective_count, None)
        design = self._analyse(x, stage, persist=True)
        self._adopt(design, limits.proxy_ratios(design))
        self._limit_sizes = problem.limit_sizes()
        self._begin()

    @abstractmethod
    def _begin(self) -> None:
        """Set up for the first step."""

    def prepare(self, done: int) -> None:  # noqa: B027
        """A run has made this many iterations, and may make another."""

    @abstractmethod
    def ending(self, history: list[HistoryRow]) -> str | None:
        """Why the search is over, if it is: "converged" or "stalled"."""

    @abstractmethod
    def step(self) -> None:
        """Make one design iteration."""

    @abstractmethod
    def conclude(self) -> bool:
        """Go to the design to return, solved to the full tolerance. True if it has converged."""

    def leave(self) -> None:  # noqa: B027
        """Go to the design that the next mesh is to start from."""

    @abstractmethod
    def inherit(
        self, coarse: Self, carry: Callable[[np.ndarray], np.ndarray], ratio: float
    ) -> None:
        """Take over from a mesh with `ratio` times the cells, whose variables `carry` maps here."""

    @abstractmethod
    def memory(self) -> dict[str, np.ndarray]:
        """What a checkpoint needs besides the design, the same on any number of ranks."""

    @abstractmethod
    def recall(self, arrays: dict[str, np.ndarray]) -> None:
        """Take up a `memory`. That of another kind of search is passed over."""

    @property
    @abstractmethod
    def radius(self) -> float:
        """The furthest that a variable may move in a step."""

    @property
    def is_stuck(self) -> bool:
        return self.idle_iterations >= self.tuning.most_idle_iterations

    @property
    def is_at_last_stage(self) -> bool:
        return self.continuation.has_ended(self.stage, self.design.greyness)

    @property
    def penalty(self) -> float:
        return self.continuation.penalty(self.stage)

    @property
    def sharpness(self) -> float:
        return self.continuation.sharpness(self.stage)

    def objective(self, *, nominal: bool = False) -> float:
        """The worst of the objectives, or of those on the nominal design."""
        values = (self.design.actual - self.problem.bounds)[self._objectives]
        own = self.problem.is_nominal[self._objectives]
        return float(values[own].max() if nominal and own.any() else values.max())

    def promised_objective(self) -> float:
        """That of the design which the user would get if the run ended now."""
        return self.objective(nominal=True)

    def excesses(self) -> dict[str, float]:
        """By how much each limit is exceeded, as a share of it."""
        found: dict[str, float] = {}
        names = self.problem.names[self._limits]
        for name, excess in zip(names, self._excesses(self.design).tolist(), strict=True):
            found[name] = max(excess, found.get(name, -np.inf))
        return found

    def excess(self) -> float:
        return float(self._excesses(self.design).max(initial=0))

    def _excesses(self, design: Design) -> np.ndarray:
        return ((design.actual - self.problem.bounds) / self._limit_sizes)[self._limits]

    def _analyse(self, x: np.ndarray, stage: float, *, persist: bool) -> Design:
        weights = self.continuation.penalty(stage), self.continuation.sharpness(stage)
        self.problem.meter.counts["evaluations"] += 1
        try:
            design = self.problem.analyse(x, *weights, exact=self.exact, persist=persist)
        except self.problem.failures:
            self.recoveries += 1
            raise
        self.recoveries += design.recoveries
        return design

    def _adopt(self, design: Design, proxy_ratios: np.ndarray) -> None:
        """If the adjoints fail, nothing changes."""
        self._gradients = self.problem.gradients(design)
        self.design, self.state, self.proxy_ratios = design, self.problem.state(), proxy_ratios
        self.scale = self.problem.on_root(self._scale)

    def _scale(self) -> float:
        """What the objective's changes are shares of: max(|f|, least_scale × Σ |∂f/∂x| x)."""
        worst = (self.design.values - self.problem.bounds)[self._objectives].argmax()
        leverage = float(np.abs(self._gradients[worst]) @ self.design.x)
        least = self.problem.scales[worst] or self.tuning.least_scale * leverage
        return max(abs(self.objective()), float(least))

    def _try(
        self,
        x: np.ndarray,
        stage: float,
        accepts: Callable[[Design], bool] = lambda _: True,
        *,
        persist: bool,
    ) -> bool:
        """Move to a design and stage, or stay if it has no equilibrium or is not accepted."""
        try:
            trial = self._analyse(x, stage, persist=persist)
            if accepts(trial):
                ratios = self.proxy_ratios, limits.proxy_ratios(trial), self.problem.is_volume
                self._adopt(trial, limits.damped_ratios(*ratios, tighten=not self.exact))
                self.stage = stage
                return True
        except self.problem.failures:
            self.problem.meter.counts["failed_solves"] += 1
        self.go_back()
        return False

    def go_back(self) -> None:
        self.problem.restore(self.state)

    def _margins(self, design: Design) -> np.ndarray:
        return design.values - self.problem.bounds * self.proxy_ratios

    def _point(self) -> Point:
        allowances = (self.tuning.overshoot * self._limit_sizes * self.proxy_ratios)[self._limits]
        return Point(self.design.x, self._margins(self.design), self._gradients, allowances)

    def stiffen_void(self) -> bool:
        """Raise the void's threshold a step for each analysis that failed. True if it has risen.

        Recoveries do not count. They come of members that buckle, which no void cures.
        """
        problem, before = self.problem, self.problem.void_threshold
        due = problem.void_thresholds[: problem.meter.counts["failed_solves"] + 1]
        if due[-1] <= before:
            return False
        problem.void_threshold = due[-1]
        if not self._try(self.design.x, self.stage, persist=True):
            problem.void_threshold = before
        return problem.void_threshold > before

    def prove(self, x: np.ndarray) -> None:
        """Accept `x`, solved to the full tolerance and tested for stability."""
        design = self.problem.prove(x, self.penalty, self.sharpness)
        self._adopt(
            design, self.proxy_ratios if x is self.design.x else limits.proxy_ratios(design)
        )

    def _prove_result(self) -> None:
        try:
            if self.design.stable is None:
                self.prove(self.design.x)
        except self.problem.failures as failure:
            raise SolveError(f"the last design has no equilibrium: {failure}") from None
