"""When a stage of `auto` has stopped gaining.

`steps` has a row for each step of the stage: the objective f and the largest excess e. A design's
merit is f + price × e.
"""

import numpy as np

from fx_ica._search.tuning import Tuning

NO_STEPS = np.zeros((0, 2))


def merits_of(steps: np.ndarray, price: float) -> np.ndarray:
    return steps[:, 0] + price * steps[:, 1]


def gain(merits: np.ndarray, window: int) -> float:
    """What the last `window` steps have taken off the least merit. Infinite if there are fewer."""
    return float(merits[:-window].min() - merits.min()) if len(merits) > window else np.inf


def worst_loss(merits: np.ndarray, window: int) -> float:
    """The largest rise in one of the last `window` steps."""
    return float(np.diff(merits[-window - 1 :]).max(initial=-np.inf))


def steps_since_best(merits: np.ndarray) -> int:
    return len(merits) - 1 - int(merits.argmin()) if len(merits) else 0


def keeps_falling(values: np.ndarray, tuning: Tuning, by: float = 0.0) -> bool:
    return len(values) > tuning.streak and worst_loss(values, tuning.streak) < -by


def stage_has_settled(
    steps: np.ndarray, price: float, predicted_gain: float, scale: float, tuning: Tuning
) -> bool:
    """Whether continuation may move on. Each stage adds to an excess, so a large one waits."""
    merits = merits_of(steps, price)
    if len(steps) and steps[-1, 1] > tuning.most_stage_excess:
        return gain(merits, tuning.excess_window) <= tuning.settled_gain * price
    is_idle = steps_since_best(merits) >= tuning.settled_steps
    return is_idle or abs(predicted_gain) <= tuning.settled_gain * scale


def is_flat(steps: np.ndarray, price: float, scale: float, tuning: Tuning, *, coarse: bool) -> bool:
    """The test of convergence: gain(window) ≤ flat_gain × scale."""
    window = tuning.coarse_window if coarse else tuning.window
    if len(steps) <= window:
        return False
    merits, scale = merits_of(steps, price), scale + price * steps[:, 1].min()
    return gain(merits, window) <= tuning.flat_gain * scale


def is_polished(merits: np.ndarray, scale: float, tuning: Tuning) -> bool:
    """The early stop on a mesh whose coarser one has settled: a few calm steps gain little.

    Steps that swing gain nothing either, so none may lose. It holds only in the first window: a
    design that gains for longer has members that are still sliding, with lulls on their way.
    """
    window = tuning.polishing_window
    is_slow = len(merits) <= tuning.window and gain(merits, window) <= tuning.polished_gain * scale
    return is_slow and worst_loss(merits, window) <= tuning.noise * scale


def is_stalled_outside(steps: np.ndarray, radius: float, tuning: Tuning) -> bool:
    """Whether a flat stage whose better designs exceed a limit has no hope of getting inside."""
    is_spent = radius <= tuning.least_radius or len(steps) > 3 * tuning.window
    return is_spent and not keeps_falling(steps[:, 1], tuning, by=tuning.met_excess)
