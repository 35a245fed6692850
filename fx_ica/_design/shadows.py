"""The shadow that a design casts along the first axis of a grid: a smooth running maximum.

Each layer's shadow S is a mean of its own values s and of the last layer's shadow A:

    S = A + w (s − A),    w = 1 / (1 + n exp(−β (s − A))),

where n counts the layers before it. That is exact for equal values and for crisp ones. So a
uniform start stays uniform, and each layer of it has an equal share in the gradient.
"""

import numpy as np
from scipy.special import expit

from fx_ica._design.base import LEAST_DENSITY

# β. A shadow fades by under 0.03 in a hundred layers, a tenth of the step across a filtered edge.
SHARPNESS = 60.0
# A smaller step between neighbours widens a shadow less, so that a flat one has a derivative.
_FLAT = 0.02

# For each neighbour in a layer: the nodes that have one, and those neighbours.
Pairs = tuple[tuple[slice, ...], tuple[slice, ...]]


class Shadow:
    """`cast` from the values of the nodes that are `present`. The others are empty.

    `spreads` says, for each further axis, by how many of its steps a shadow widens in a layer.
    """

    def __init__(self, values: np.ndarray, present: np.ndarray, spreads: np.ndarray) -> None:
        self.cast, self._by_own = np.empty((2, *values.shape))
        self._sides = [
            (pairs, spread)
            for axis, spread in enumerate(spreads)
            for pairs in (_neighbours(axis) if spread else ())
        ]
        self._slopes: list[list[np.ndarray]] = []
        above, count = np.full(values.shape[1:], LEAST_DENSITY), np.zeros(values.shape[1:])
        for layer, (own, is_present) in enumerate(zip(values, present, strict=True)):
            above = self._widened(above)
            rise = SHARPNESS * (own - above)
            share = is_present * np.where(count, expit(rise - np.log(count.clip(1))), 1)
            self._by_own[layer] = share * (1 + rise * (1 - share))
            self.cast[layer] = above = above + share * (own - above)
            count += is_present

    def transpose(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the shadow, as one by the values."""
        found, passed = np.empty(gradient.shape), np.zeros(gradient.shape[1:])
        for layer in range(len(gradient) - 1, -1, -1):
            total = passed + gradient[layer]
            found[layer] = total * self._by_own[layer]
            total -= found[layer]
            passed = total.copy()
            for ((own, beside), _), slope in zip(self._sides, self._slopes[layer], strict=True):
                moved = total[own] * slope
                passed[beside] += moved
                passed[own] -= moved
        return found

    def _widened(self, shadow: np.ndarray) -> np.ndarray:
        """An upwind step of ∂S/∂z = tan(draft) |∇S|."""
        if not self._sides:
            self._slopes.append([])
            return shadow
        squares, steps = np.zeros(shadow.shape), []
        for (own, beside), spread in self._sides:
            steps.append(spread * (shadow[beside] - shadow[own]).clip(0))
            squares[own] += steps[-1] ** 2
        least = (_FLAT * max(spread for _, spread in self._sides)) ** 2
        root = np.sqrt(squares + least)
        rate = (squares + 2 * least) / root**3
        pairs = zip(self._sides, steps, strict=True)
        self._slopes.append([rate[own] * step * spread for ((own, _), spread), step in pairs])
        return shadow + squares / root


def _neighbours(axis: int) -> tuple[Pairs, Pairs]:
    first, last = ((slice(None),) * axis + (each,) for each in (slice(-1), slice(1, None)))
    return (first, last), (last, first)
