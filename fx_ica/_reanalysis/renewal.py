"""When a held operator is worth renewing."""

import math
from collections.abc import Callable
from typing import TypeVar

from fx_ica._reanalysis.operator import HeldOperator, Solution
from fx_ica._reanalysis.tuning import ITERATION

S = TypeVar("S", bound=Solution)


class RenewalRule:
    """Decides for one sequence of slowly changing solves, by CA, FGMRES or LOBPCG.

    Let a renewal cost R applications of the operator, and the n solves since then c₁ … cₙ. It is
    renewed before the next solve if cₙ > (R + Σ cᵢ) / n, as keeping it would raise that mean. It is
    renewed within a solve that would take R more than twice as many as on a new operator.
    """

    def __init__(self, held: HeldOperator) -> None:
        self.held = held
        self._renewals = held.renewals
        self._costs = [1]
        self._fresh_cost_a_digit = 0.0

    def following(self, held: HeldOperator) -> "RenewalRule":
        """Itself, or a new rule if the solves have moved to another operator."""
        return self if held is self.held else RenewalRule(held)

    def solve(self, within: Callable[[float], S], afresh: Callable[[], S], reduction: float) -> S:
        """Reduce a residual by `reduction`.

        Args:
            within: Iterates on the operator as it is, for at most so many applications.
            afresh: Renews the operator, and iterates to the end.
        """
        held, digits = self.held, max(-math.log10(reduction), 1)
        if held.renewals != self._renewals:
            self._renewals, self._costs = held.renewals, [1]
        if held.is_fresh or self._is_worth_keeping():
            usual = self._fresh_cost_a_digit * digits
            found = within(
                min(held.cost, ITERATION.most_stale) + (4 if held.is_fresh else 2) * usual
            )
            if found.is_done:
                self._costs += [] if found.is_truncated else [found.applications]
                return found
        found = afresh()
        held.note_renewal()
        self._renewals, self._costs = held.renewals, [found.applications]
        is_iterative = found.applications > 1 and not found.is_truncated
        self._fresh_cost_a_digit = is_iterative * found.applications / digits
        return found

    def _is_worth_keeping(self) -> bool:
        held, costs = self.held, self._costs
        is_usable = held.ready and not held.is_outdated()
        return is_usable and costs[-1] * len(costs) <= held.cost + sum(costs)
