"""The step of `auto`: SPLP on a separable quadratic model, with a move limit for each variable.

The step s minimises the worst linearised objective plus Σ (s − drift)² g / span, under the
linearised limits and |s| ≤ min(span, radius). g is the sum of the rows' absolute slopes, weighted
by their multipliers. A `span` plays the part of the distance to an asymptote in MMA (Svanberg,
1987), and follows the signs of its variable's steps. Scaling a response does not change the step.

This is not the model of Gomes and Senne, which is in `splp` and `segments`.
"""

from dataclasses import dataclass

import numpy as np

from fx_ica._search.convex_step import ConvexModel, best_step
from fx_ica._search.splp import Point
from fx_ica._search.tuning import Tuning

# Of the mean slope. Where a projection is flat, the slope is the filter's round-off.
_LEAST_SLOPE = 1e-4
# A shorter step is round-off, and has no sign.
_AT_REST = 1e-7
# Curvatures depend on the multipliers. They are worked out again if those change by more than this.
_STALE = 0.5
_MOST_PASSES = 3


@dataclass(frozen=True)
class Step:
    """`gain` is the predicted fall of the objective, and `prices` its fall for each unit by which
    a limit is eased. `slack` is the share of its wanted step that a variable's move limit allows.
    """

    x: np.ndarray
    length: float
    gain: float
    multipliers: np.ndarray
    prices: np.ndarray
    projected_gradient: float
    slack: np.ndarray


@dataclass
class StepMemory:
    """All that is carried from one step to the next.

    `drift` is each variable's momentum, and `overshoots` say how far below each limit to aim.
    """

    spans: np.ndarray
    last_step: np.ndarray
    drift: np.ndarray
    multipliers: np.ndarray
    overshoots: np.ndarray


class AdaptiveSplp:
    """Minimises the worst of `objectives` functions under constraints and lower ≤ x ≤ 1.

    `sizes` are the variables' volumes over their mean.
    """

    def __init__(
        self, lower: float, objectives: int, rows: int, sizes: np.ndarray, tuning: Tuning
    ) -> None:
        self.lower, self._objectives, self._sizes, self._tuning = lower, objectives, sizes, tuning
        multipliers = np.where(np.arange(rows) < objectives, 1 / objectives, 1.0)
        self.memory = StepMemory(
            np.full(len(sizes), tuning.first_span),
            0 * sizes,
            0 * sizes,
            multipliers,
            np.zeros(rows),
        )

    def propose(self, point: Point, radius: float) -> Step:
        """Solve the subproblem. Nothing changes until the step is accepted."""
        memory, count = self.memory, self._objectives
        slopes = np.abs(point.gradients)
        scales = slopes.sum(axis=1)
        scales[:count] = scales[:count].max()
        scales[scales == 0] = 1
        rows, levels = (
            point.gradients / scales[:, None],
            (point.values + memory.overshoots) / scales,
        )
        levels[:count] -= levels[:count].max()
        reach = np.minimum(memory.spans, radius)
        low, high = np.maximum(self.lower - point.x, -reach), np.minimum(1.0 - point.x, reach)
        multipliers = memory.multipliers
        for _ in range(_MOST_PASSES):
            weights = multipliers
            steepness = (weights / scales) @ slopes
            steepness += (_LEAST_SLOPE * weights.sum() / len(reach)) * self._sizes
            mobility = memory.spans / (2 * steepness)
            model = ConvexModel(count, levels, rows, memory.drift, mobility, low, high)
            step, multipliers = best_step(model, weights)
            if abs(np.log(multipliers.sum() / weights.sum())) <= _STALE:
                break
        x = np.clip(point.x + step, self.lower, 1.0)
        pull = -(multipliers @ rows)
        wish = np.abs(memory.drift + mobility * pull)
        downhill = pull / self._sizes
        downhill /= (steepness / self._sizes).max()
        return Step(
            x=x,
            length=float(np.abs(step).max()),
            gain=float(-scales[0] * (levels[:count] + rows[:count] @ step).max()),
            multipliers=multipliers,
            slack=np.clip(reach / (wish + _AT_REST), self._tuning.least_slack, 1),
            prices=(multipliers * scales[0] / scales)[count:],
            projected_gradient=float(
                np.abs(np.clip(point.x + downhill, self.lower, 1.0) - point.x).max()
            ),
        )

    def accept(
        self, start: np.ndarray, taken: Step, *, sliding: bool, filtered: np.ndarray | None = None
    ) -> None:
        """While members are `sliding`, variables at rest gain span too, so that they are quick to
        follow when a member's edge reaches them.

        Only those on the edge move, and each soon meets its bound, where a momentum of its own is
        lost. The step's change of the `filtered` design hands it on to those ahead of the edge.
        """
        memory, tuning = self.memory, self._tuning
        step = taken.x - start
        step *= np.abs(step) > _AT_REST
        turn = step * memory.last_step
        onward = turn > 0
        factors = (
            1
            + (tuning.span_growth - 1) * (turn >= 0 if sliding else onward)
            + (tuning.span_shrinkage * taken.slack - 1) * (turn < 0)
        )
        most = tuning.most_sliding_span if sliding else tuning.most_span
        spans = np.clip(memory.spans * factors, tuning.least_span, most)
        if filtered is None:
            memory.drift = tuning.momentum * step * onward
        else:
            earlier = tuning.momentum * memory.drift / memory.spans
            memory.drift = spans * (earlier + tuning.edge_momentum * filtered)
        memory.spans, memory.last_step, memory.multipliers = spans, step, taken.multipliers

    def forget_last_step(self) -> None:
        """Go on from a design that the last step did not lead to."""
        self.memory.last_step, self.memory.drift = 0 * self._sizes, 0 * self._sizes
