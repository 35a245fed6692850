"""A least safety factor: the material's strength over its von Mises stress."""

import math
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
        return replace(share_of_strength(f"design, {key}", self.limit, conditions), name=key)

    def _progress(self, key: str, miss: float) -> str:
        return f"safety factor {self.limit / (1 + miss):.3g} for {self.limit:g}"

    def _judged(self, peak: Peak, read: Callable[[], Reading]) -> Check:
        return judge_factor(peak.name, self.limit, read)


def share_of_strength(key: str, factor: float, conditions: Conditions) -> Peak:
    """The stress over each material's strength, which may be one over the factor."""
    strengths = conditions.properties("strength")
    if lacking := [name for name, each in strengths.items() if each is None]:
        raise InputError(f"{key}: {lacking[0]} has no `strength`. Give it one, or limit the stress")
    return Peak(key, 1 / factor, units=np.array(list(strengths.values())))


def judge_factor(name: str, least: float, read: Callable[[], Reading]) -> Check:
    """`read` gives the highest share of the strength."""

    def factor() -> Reading:
        share = read()
        return replace(share, value=1 / share.value if share.value else math.inf)

    return judge(name, "at least", least, factor)
