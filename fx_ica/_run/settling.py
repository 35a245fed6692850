"""Telling from a stage's objectives whether it still gains."""

import numpy as np

_WINDOW = 30
_ROUGH_WINDOW = 15
_FLAT = 5e-4
# Steps that lose this much hide a slow gain, so the window is doubled. Of 50 random problems, two
# then ended over 1 % too soon, and not six.
_SWING = 2e-3
# After a coarser mesh has settled. The four benchmarks then have under 0.4 % left to gain.
_POLISHING_WINDOW = 10
_POLISHED = 1e-3
# The error of a loose solve after a short step.
_NOISE = 1e-4
_STREAK = 3


class Trail:
    """The objective and the largest excess after each step of one stage.

    A design's merit is its objective, plus a `price` for each share by which it exceeds a limit.
    """

    def __init__(self, points: np.ndarray | None = None) -> None:
        self.points = np.zeros((0, 2)) if points is None else points

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_long(self) -> bool:
        """Long enough for a limit that can be met to have been met."""
        return len(self) > 3 * _WINDOW

    @property
    def last_excess(self) -> float:
        return float(self.points[-1, 1]) if len(self) else 0.0

    def add(self, objective: float, excess: float) -> None:
        self.points = np.vstack([self.points, [objective, excess]])

    def _merits(self, price: float) -> np.ndarray:
        return self.points[:, 0] + price * self.points[:, 1]

    def least(self, price: float) -> float:
        return float(self._merits(price).min())

    def steps_since_best(self, price: float) -> int:
        return len(self) - 1 - int(self._merits(price).argmin()) if len(self) else 0

    def last_loss(self, price: float) -> float:
        return float(np.diff(self._merits(price)[-2:]).sum())

    def is_steady(self, price: float) -> bool:
        """Whether each of the last few steps has gained."""
        changes = np.diff(self._merits(price)[-_STREAK - 1 :])
        return len(changes) == _STREAK and bool((changes < 0).all())

    def is_nearing_limits(self, margin: float) -> bool:
        """Whether each of the last few steps has taken more than this off the excess."""
        changes = np.diff(self.points[-_STREAK - 1 :, 1])
        return len(changes) == _STREAK and bool((changes < -margin).all())

    def gain(self, price: float, steps: int) -> float:
        """What the last `steps` have taken off the best merit."""
        merits = self._merits(price)
        return float(merits[:-steps].min() - merits.min()) if len(self) > steps else np.inf

    def is_flat(self, price: float, size: float, roughly: bool) -> bool:
        window = _ROUGH_WINDOW if roughly else _WINDOW
        if len(self) <= window:
            return False
        size += price * self.points[:, 1].min()
        # Steps along a curved limit always swing about it, so only the objective counts.
        spans = (1, 2) if self._worst_loss(0, window) > _SWING * size and not roughly else (1,)
        return all(self.gain(price, span * window) <= span * _FLAT * size for span in spans)

    def is_polished(self, price: float, size: float) -> bool:
        """No step may lose, since steps that swing to and fro gain nothing either. Nor may it
        take long: then members are still sliding, and a slender beam had 7 % left to gain.
        """
        is_slow = len(self) <= _WINDOW and self.gain(price, _POLISHING_WINDOW) <= _POLISHED * size
        return is_slow and self._worst_loss(price, _POLISHING_WINDOW) <= _NOISE * size

    def _worst_loss(self, price: float, steps: int) -> float:
        return float(np.diff(self._merits(price)[-steps - 1 :]).max())
