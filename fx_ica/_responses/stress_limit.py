"""A limit on the stress in a region, or with a region left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._mesh.zone import Zone
from fx_ica._problem.layout import Conditions
from fx_ica._problem.regions import Region
from fx_ica._problem.setup import Setup
from fx_ica._responses.demand import Check, Reading
from fx_ica._responses.peak_stress import Peak
from fx_ica._responses.safety_factor import judge_factor, share_of_strength
from fx_ica._responses.stress import PeakLimit


@dataclass(frozen=True, kw_only=True)
class StressLimit(PeakLimit, key="stress_limits", table="stress_limit"):
    """A limit on the von Mises stress in some of the part, or in one load case.

    Args:
        at: The region that it holds in. By default the whole part.
        outside: A region that is left out.
        limit: The most that the stress may be.
        safety_factor: In place of that, the least ratio of the material's `strength` to it.
        name: Its name in reports.
        case: The load case that it holds in. By default all.
    """

    at: Region | None = None
    outside: Region | None = None
    limit: float | None = None
    safety_factor: float | None = None
    name: str | None = None
    case: str | None = None

    def _check(self, key: str, setup: Setup) -> None:
        if (self.limit is None) == (self.safety_factor is None):
            raise InputError(f"{key}: give either `limit` or `safety_factor`")
        label = "safety_factor" if self.limit is None else "limit"
        valid.number(f"{key}, {label}", getattr(self, label), above=0)
        conditions = setup.conditions
        weights = self._placed(key, setup).cell_weights(setup.domain, conditions)
        if not weights[~conditions.void].any():
            raise InputError(f"{key}: its regions leave no material for it to hold in. Change them")

    def _zones(self, key: str, setup: Setup) -> dict[str, Zone]:
        regions = {f"{key}, at": self.at, f"{key}, outside": self.outside}
        return {name: setup.zone(name, each) for name, each in regions.items() if each is not None}

    def _peak(self, key: str, conditions: Conditions) -> Peak:
        peak = Peak(key, self.limit or 0)
        if self.safety_factor is not None:
            peak = share_of_strength(f"{key}, safety_factor", self.safety_factor, conditions)
        return replace(
            peak,
            name=self._title(key),
            within=conditions.zones.get(f"{key}, at"),
            outside=conditions.zones.get(f"{key}, outside"),
            case=conditions.case_of(key, self.case),
        )

    def _title(self, key: str) -> str:
        return f"{key} ({self.name})" if self.name else key

    def _judged(self, peak: Peak, read: Callable[[], Reading]) -> Check:
        if self.safety_factor is None:
            return super()._judged(peak, read)
        return judge_factor(peak.name, self.safety_factor, read)
