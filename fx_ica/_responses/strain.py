"""A limit on the strain."""

from dataclasses import dataclass

from fx_ica import _validation as valid
from fx_ica._problem.layout import Conditions
from fx_ica._problem.setup import Setup
from fx_ica._responses.peak_stress import Peak
from fx_ica._responses.stress import PeakLimit
from fx_ica.forms.strain import relaxed_strain


@dataclass(frozen=True)
class MaxStrain(PeakLimit, key="max_strain"):
    """On the largest principal nominal strain, in tension or in compression."""

    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, above=0)

    def _peak(self, key: str, conditions: Conditions) -> Peak:
        return Peak(key, self.limit, gauge=relaxed_strain)
