"""A least safety factor: the material's strength over its von Mises stress."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.demand import Check, Reading, judge
from fx_ica._responses.peak_stress import Peak
from fx_ica._responses.stress import PeakLimit


@dataclass(frozen=True)
class MinSafetyFactor(PeakLimit, key="min_safety_factor"):
    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, above=0)
        self._peak(key, setup.conditions)

    def _peak(self, key: str, conditions: Conditions) -> Peak:
        """The stress as a share of the strength, which is one over the factor."""
        strengths = conditions.properties("strength")
        for name in (name for name, each in strengths.items() if each is None):
            raise InputError(
                f"design, {key}: {name} has no `strength`. Give it one, or use `max_stress`"
            )
        return Peak(key, 1 / self.limit, units=np.array(list(strengths.values())))

    def _progress(self, key: str, miss: float) -> str:
        return f"safety factor {self.limit / (1 + miss):.3g} for {self.limit:g}"

    def _judged(self, peak: Peak, read: Callable[[], Reading]) -> Check:
        def factor() -> Reading:
            share = read()
            return replace(share, value=1 / share.value)

        return judge(peak.name, "at least", self.limit, factor)
