"""The published strategies, as rows of data, and the linear solver that follows one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fx_ica._reanalysis.approximations import ica
from fx_ica._reanalysis.operator import HeldOperator

# As published.
_NEWTON_TOLERANCE = 1e-2
_ADJOINT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Strategy:
    """When the tangent is factored and assembled, and how its systems are solved.

    Attributes:
        factor_period: The first Newton iteration of every so-many-th solve factors the tangent.
            With 0, every Newton iteration does.
        assembly_period: Between factorisations the tangent is assembled at a solve's second Newton
            iteration and then at this period. With 0 it is not, and the held factor acts alone.
        ica_adjoint: Whether the adjoint comes by ICA, or from a new factor.
    """

    factor_period: int
    assembly_period: int
    ica_adjoint: bool


NEWTON = Strategy(0, 1, False)

PUBLISHED = {
    "N": NEWTON,
    "MN": Strategy(1, 0, False),
    "upK1": Strategy(1, 1, False),
    "upK1g": Strategy(1, 1, True),
    "upK100": Strategy(1, 100, False),
    "upK100g": Strategy(1, 100, True),
    "upK03K100g": Strategy(3, 100, True),
}

STRATEGIES: dict[str, Strategy | None] = {"auto": None, **PUBLISHED}


class ScheduledSolver:
    """Newton and adjoint systems under a `Strategy`. `assemble` brings the matrix up to date."""

    def __init__(self, factor: HeldOperator) -> None:
        self.factor = factor
        self.strategy = NEWTON
        self.most_ica_iterations = 0
        self.before_ica: Callable[[HeldOperator], None] | None = None
        self._solves = -1

    def newton_step(
        self, rhs: np.ndarray, iteration: int, assemble: Callable[[], None]
    ) -> np.ndarray:
        period, assembly_period = self.strategy.factor_period, self.strategy.assembly_period
        self._solves += iteration == 0
        if not self.factor.ready or period == 0 or (iteration == 0 and self._solves % period == 0):
            assemble()
            return self.factor.solve_exactly(rhs[None])[0]
        if assembly_period == 0:
            return self.factor.solve(rhs[None])[0]
        if (iteration - 1) % assembly_period == 0:
            assemble()
        return self._by_ica(rhs[None], _NEWTON_TOLERANCE, assemble)[0]

    def adjoints(self, rhs: np.ndarray, assemble: Callable[[], None]) -> np.ndarray:
        assemble()
        if self.strategy.ica_adjoint and self.factor.ready:
            return self._by_ica(rhs, _ADJOINT_TOLERANCE, assemble)
        return self.factor.solve_exactly(rhs)

    def _by_ica(
        self, rhs: np.ndarray, tolerance: float, assemble: Callable[[], None]
    ) -> np.ndarray:
        if self.before_ica is not None:
            self.before_ica(self.factor)
        solution, iterations = ica(self.factor, rhs, tolerance)
        self.most_ica_iterations = max(self.most_ica_iterations, iterations)
        if solution is not None:
            return solution
        assemble()
        return self.factor.solve_exactly(rhs)
