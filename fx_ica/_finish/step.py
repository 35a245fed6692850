"""The step of the warp's variables s, with the rows r = level + A s:

    minimise  the worst objective + Σ price × max(r, 0) + sᵀ W⁻¹ s / (2 mobility).

Hundreds of widths may be at their bounds, which is too many for the density search's LP. But s has
no bounds, so s = −mobility W Aᵀ λ, and all the work is on the multipliers λ.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import brentq

from fx_ica._finish.geometry import Geometry
from fx_ica._finish.tuning import FINISH

# A row gives way by this share of what its own multiplier moves it. Rows may then be parallel.
_SOFTNESS = 1e-5
_MOST_NEWTON_STEPS, _MOST_MOBILITIES = 80, 5


class Stepper:
    """It adjusts the mobility until a step is about as long as it may be."""

    def __init__(self, geometry: Geometry, objective_count: int, prices: np.ndarray) -> None:
        self._geometry, self._count = geometry, objective_count
        gauges, self._weights = geometry.gauges, geometry.warp.weights
        self._gauge_gram = (gauges.slopes * self._weights @ gauges.slopes.T).toarray()
        self._prices = np.append(
            prices, np.where(gauges.is_demand, FINISH.price, FINISH.soft_price)
        )
        self._mobility, self._multipliers = 0.0, np.zeros(0)

    def __call__(
        self, levels: np.ndarray, rows: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change, and the multipliers. Like the `levels`, those end with the gauges'."""
        slopes, moves = self._geometry.gauges.slopes, rows * self._weights
        across = slopes @ moves.T
        gram = np.block([[rows @ moves.T, across.T], [across, self._gauge_gram]])
        prices = self._prices
        if not self._mobility:
            pulls = [self._geometry.motion.furthest(each) for each in moves]
            self._mobility = reach / (max(pulls[: self._count]) or max(pulls) or 1.0)
            self._multipliers = np.zeros(len(levels))
        for _ in range(_MOST_MOBILITIES):
            found = multipliers(
                self._mobility * gram, levels, prices, self._count, self._multipliers
            )
            own, others = np.split(found, [len(rows)])
            change = -self._mobility * (own @ moves + self._weights * (others @ slopes))
            length, self._multipliers = self._geometry.motion.furthest(change), found
            ratio = reach / max(length, 1e-300)
            # With no pull of an objective or of a price, the mobility makes no difference.
            pull = own[: self._count] @ moves[: self._count].any(axis=1)
            is_pulled = pull > 0.9 or any((found > 0.99 * prices) & (prices > 0))
            if ratio < 1 or is_pulled:
                self._mobility *= np.clip(1.1 * ratio, 0.1, 4)
            if 0.6 < ratio < 2.5 or ratio > 1 and not is_pulled:
                break
        return change * min(ratio, 1), found


def multipliers(
    gram: np.ndarray, levels: np.ndarray, prices: np.ndarray, objectives: int, guess: np.ndarray
) -> np.ndarray:
    """The λ in [0, price] that minimise λᵀ G λ / 2 − levels · λ. The objectives' add up to 1.

    It is Newton's method, with an exact line search, on the primal problem with its kinks rounded.
    """
    gram, levels, own = gram.copy(), levels.copy(), slice(objectives)
    heavy = 1e3 * max(gram.diagonal()[own].max(), 1e-3)
    softness = _SOFTNESS * gram.diagonal() + 1e-9
    softness[own] += 1e-13 * heavy
    gram[own, own] += heavy
    levels[own] += heavy - levels[own].max()
    found = guess.copy()
    rows = levels - gram @ found
    for _ in range(_MOST_NEWTON_STEPS):
        target = np.clip(rows / softness, 0, prices)
        free = np.flatnonzero((target > 0) & (target < prices))
        target[free] = 0
        matrix = gram[np.ix_(free, free)] + np.diag(softness[free])
        target[free] = cho_solve(cho_factor(matrix), levels[free] - gram[free] @ target)
        step = target - found
        falls = gram @ step

        def slope(share: float, at: tuple = (found, step, rows, falls)) -> float:
            start, step, rows, falls = at
            forces = np.clip((rows - share * falls) / softness, 0, prices)
            return float(falls @ (start + share * step - forces))

        if slope(0) >= 0 or abs(slope(1)) <= 1e-9 * abs(slope(0)):
            return np.clip(target if slope(0) < 0 else found, 0, prices)
        share = brentq(slope, 0, 1, xtol=1e-9) if slope(1) > 0 else 1.0
        found, rows = found + share * step, rows - share * falls
    return found
