"""When `auto` moves on to the next stage, and when it starts a second time.

A low penalty makes grey material stiff, so continuation favours members in compression. If they
snap as the penalty rises, no small change cures that. Uniform grey at the last penalty is so soft
that it has snapped from the start, and it grows members in tension instead.
"""

from dataclasses import dataclass

import numpy as np

from fx_ica._run.continuation import Continuation
from fx_ica._run.settling import Trail

# A stage has settled once a step is predicted to gain less than this share of the objective. With
# 0.003, five small problems took 40 % more steps, and ended the same within 0.3 % on average.
_SETTLED_GAIN = 0.01
# Or once so many steps in a row have brought nothing.
_IDLE_STEPS = 3
# Each stage adds to an excess. So a larger one must first go, or stand still for so many steps.
_MOST_EXCESS = 0.1
_EXCESS_WINDOW = 10
# Steps beside a snap cost ten factorisations each, so the first course is then cut short: these are
# its steps at each stage, and at the last.
_HASTY_STEPS = 3
_LAST_HASTY_STEPS = 30
# Enough for the members to form in uniform grey.
_SOFT_STEPS = 12
# At half the penalty they then slide into place, until they gain less than this share a step.
_SLIDING_GAIN = 5e-4
_SLIDING_WINDOW = 20

FIRST, SOFT, SLIDING, LAST = range(4)


@dataclass
class Course:
    """`ceiling` is twice the objective before the first snap, or infinite if there was none."""

    leg: int = FIRST
    ceiling: float = np.inf

    def note_step(self, before: float, size: float, after: float) -> None:
        """Of a step that needed recovery."""
        if self.leg == FIRST and self.ceiling == np.inf and after > before + size:
            self.ceiling = before + size

    @property
    def blurs(self) -> bool:
        """Whether each step is filtered once more. Thin props then cannot grow and hold a sliding
        member where it is.
        """
        return self.leg in (SOFT, SLIDING)

    def is_trapped(self, trail: Trail) -> bool:
        return self.leg == FIRST and len(trail) > 0 and trail.least(0) > self.ceiling

    def starts_again(self, trail: Trail) -> bool:
        """At the last stage."""
        return self.is_trapped(trail) and len(trail) >= _LAST_HASTY_STEPS

    def softened_stage(self, trail: Trail, continuation: Continuation) -> float | None:
        """The stage to fall back to, once that is due."""
        due = self.leg == SOFT and len(trail) >= _SOFT_STEPS
        return continuation.penalty_stages / 2 if due else None

    def moves_on(self, trail: Trail, gain: float, price: float, size: float) -> bool:
        """`gain` is what the next step is predicted to bring."""
        if self.leg == SOFT:
            return False
        if self.leg == SLIDING:
            return trail.gain(price, _SLIDING_WINDOW) <= _SLIDING_GAIN * _SLIDING_WINDOW * size
        if self.is_trapped(trail) and len(trail) >= _HASTY_STEPS:
            return True
        if trail.last_excess > _MOST_EXCESS:
            return trail.gain(price, _EXCESS_WINDOW) <= _SETTLED_GAIN * price
        return abs(gain) <= _SETTLED_GAIN * size or trail.steps_since_best(price) >= _IDLE_STEPS
