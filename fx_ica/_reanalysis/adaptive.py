"""Deciding, from costs and observed convergence, when a held factor is worth replacing."""

import math

import numpy as np

from fx_ica._parallel import total
from fx_ica._reanalysis.approximations import CombinedApproximations
from fx_ica._reanalysis.operator import HeldOperator

# CA orthogonalises against its whole basis, which beyond this costs as much as the back-solves.
_MOST_ITERATIONS = 40
_ROUND_OFF = 1e-10
# With a reduction of 0.4, this asks only that the error in soft rows does not grow.
_SOFT_LENIENCE = 2.5


class AdaptiveSolver:
    """Solves a sequence of slowly changing systems by CA, and refactors when that is cheaper.

    A factor is replaced once a solve costs more than the mean cost of all solves on it, its own
    cost included: from there on, keeping it would raise that mean.
    """

    def __init__(self, factor: HeldOperator) -> None:
        self.factor = factor
        self.most_ica_iterations = 0
        self.indefinite = False
        self._solves = 0
        self._back_solves = 0
        self._last_back_solves = 0

    def solve(
        self, rhs: np.ndarray, reduction: float, scales: np.ndarray, *, truncate: bool = False
    ) -> np.ndarray:
        """Reduce each row's residual by `reduction`, or to round-off beside its row of `scales`.

        With `truncate`, negative curvature ends the solve early, with a step that leads downhill.
        """
        self.indefinite = False
        solution = None if self._is_worn() else self._reuse(rhs, reduction, scales, truncate)
        if solution is None:
            solution = self.factor.solve_exactly(rhs)
            self.indefinite = self.factor.indefinite
            self.restart()
        return solution

    def restart(self) -> None:
        """Note that the factor is new."""
        self._solves = self._back_solves = self._last_back_solves = 1

    def _is_worn(self) -> bool:
        if not self.factor.ready:
            return True
        return self._last_back_solves * self._solves > self.factor.cost + self._back_solves

    def _reuse(
        self, rhs: np.ndarray, reduction: float, scales: np.ndarray, truncate: bool
    ) -> np.ndarray | None:
        # Two norms of the residual estimate the error in energy and in displacement. The second
        # sees soft rows, where CA, which minimises the energy, can leave a large error.
        weights = 1 / np.maximum(np.abs(self.factor.diagonal()), 1e-100)

        def sizes(block: np.ndarray) -> np.ndarray:
            squares = block**2
            return np.sqrt(total(self.factor.comm, [squares @ weights, squares @ weights**2]))

        targets = np.maximum(
            reduction * sizes(rhs) * [[1], [_SOFT_LENIENCE]], _ROUND_OFF * sizes(scales) + 1e-300
        )
        reduced = CombinedApproximations(self.factor, rhs)
        budget = min(self.factor.cost, _MOST_ITERATIONS)
        shortfalls: list[float] = []
        unsolved = np.ones(len(rhs), dtype=bool)
        while not shortfalls or shortfalls[-1] > 1:
            if len(shortfalls) >= budget or _iterations_left(shortfalls) > budget:
                return None
            so_far = reduced.solution.copy()
            reduced.iterate(unsolved)
            if reduced.indefinite and not self.factor.indefinite:
                if not truncate:
                    return None
                self.indefinite = True
                return so_far if shortfalls else self.factor.solve(rhs)
            by_row = np.max(sizes(reduced.residual) / targets, axis=0)
            unsolved = by_row > 1
            shortfalls.append(float(by_row.max()))
            self.most_ica_iterations = max(self.most_ica_iterations, len(shortfalls) - 1)
        self.indefinite = reduced.indefinite
        self._solves += 1
        self._last_back_solves = len(shortfalls)
        self._back_solves += len(shortfalls)
        return reduced.solution if math.isfinite(shortfalls[-1]) else None


def _iterations_left(shortfalls: list[float]) -> float:
    """At the mean rate so far. The first iterations are too erratic to tell."""
    if len(shortfalls) < 3:
        return 0
    rate = math.log(shortfalls[0] / shortfalls[-1]) / (len(shortfalls) - 1)
    return math.log(shortfalls[-1]) / rate if rate > 0 else math.inf
