"""The held operators, by the name that `solver` takes, and the one that chooses between them."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from fx_ica._meter import Meter
from fx_ica._reanalysis.factor import HeldFactor
from fx_ica._reanalysis.multigrid import HeldMultigrid, Unconverged
from fx_ica._reanalysis.operator import Goal, HeldOperator, Origin, Solution

T = TypeVar("T")

OPERATORS: dict[str, type[HeldOperator]] = {"direct": HeldFactor, "multigrid": HeldMultigrid}

# A design step costs multigrid about three digits' worth of cycles, and a sound digit is four.
_DIGITS_A_STEP = 3
_CYCLES_A_DIGIT = 4


def held_operator(name: str, matrix: PETSc.Mat, meter: Meter, origin: Origin) -> HeldOperator:
    if name != "auto":
        return OPERATORS[name](matrix, meter, origin)
    return (Cheapest if prefers_multigrid(origin.direct_cost) else HeldFactor)(
        matrix, meter, origin
    )


def prefers_multigrid(direct_cost: float) -> bool:
    return direct_cost > _DIGITS_A_STEP * _CYCLES_A_DIGIT


class Cheapest(HeldOperator):
    """Multigrid, until it converges so slowly that a full factor is cheaper. Then the factor."""

    def __init__(self, matrix: PETSc.Mat, meter: Meter, origin: Origin) -> None:
        super().__init__(matrix, meter, origin)
        multigrid = HeldMultigrid(matrix, meter, origin)
        # One solve may cost as much as several steps with a factor, before it is given up.
        multigrid.most_cycles = int(min(multigrid.most_cycles, 6 * origin.direct_cost))
        self._held: HeldOperator = multigrid
        self.basis_kept = multigrid.basis_kept

    def _renewing(self, task: Callable[[], T]) -> T:
        held = self._held
        if isinstance(held, HeldMultigrid) and math.isfinite(self.origin.direct_cost):
            if _DIGITS_A_STEP * held.cycles_a_digit < 2 * self.origin.direct_cost:
                try:
                    return task()
                except Unconverged:
                    pass
            self._take_factor()
        return task()

    def _take_factor(self) -> None:
        self._held.close()
        self._held, self.basis_kept = HeldFactor(self.matrix, self.meter, self.origin), None

    def expect_singular(self) -> None:
        if isinstance(self._held, HeldMultigrid) and math.isfinite(self.origin.direct_cost):
            self._take_factor()

    @property
    def ready(self) -> bool:
        return self._held.ready

    @ready.setter
    def ready(self, value: bool) -> None:
        """The operator inside keeps its own."""

    def refresh(self) -> None:
        self._renewing(lambda: self._held.refresh())

    def solve_afresh(self, block: np.ndarray, goal: Goal) -> Solution:
        return self._renewing(lambda: self._held.solve_afresh(block, goal))

    def descent_step(self, rhs: np.ndarray, reduction: float) -> np.ndarray | None:
        return self._renewing(lambda: self._held.descent_step(rhs, reduction))

    def is_definite(self) -> bool:
        return self._renewing(lambda: self._held.is_definite())

    def solve(self, block: np.ndarray) -> np.ndarray:
        return self._held.solve(block)

    def solve_roughly(self, block: np.ndarray) -> np.ndarray:
        return self._held.solve_roughly(block)

    def is_outdated(self) -> bool:
        return self._held.is_outdated()

    @property
    def cost(self) -> float:
        return self._held.cost

    @property
    def indefinite(self) -> bool:
        return self._held.indefinite

    def close(self) -> None:
        self._held.close()
        super().close()
