"""A limit on the lowest natural frequency of the unloaded part."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fx_ica import _validation as valid
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._meter import Meter
from fx_ica._parallel import one_thread, together, warn
from fx_ica._physics.mass import require_densities
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Analysis, Method
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.demand import CannotCheck, Findings, Reading, RealPart, judge
from fx_ica._responses.period_norm import PeriodNorm


@dataclass(frozen=True)
class MinFrequency(Response, key="min_frequency"):
    """`limit` is in cycles for each unit of time."""

    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit, above=0)
        require_densities(f"design, {key}", setup.conditions)
        if setup.conditions.symmetry:
            warn(
                setup.domain.comm,
                f"design, {key}: `symmetry` hides the modes that break it, which are often the "
                "lowest. To see them, model the whole part, and use `mirror`",
            )

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        for analysis in _unloaded(analyses, field):
            measure = analysis.add(PeriodNorm(analysis.state))
            yield ResponseRow(key, field, [(1.0, analysis, measure)], 1 / self.limit)

    def _progress(self, key: str, miss: float) -> str:
        return f"frequency {self.limit / (1 + miss):.4g} for {self.limit:g}"

    def _verify(self, key: str, part: RealPart) -> Findings:
        def lowest() -> Reading:
            if part.setup is None:
                raise CannotCheck(part.failure)
            method = Method(linear=part.run.settings.linear, interpolate=False)
            notes = ["modes that break the symmetry are not seen"] * bool(conditions.symmetry)
            notes += ["within its plane"] * (part.run.layout.dim == 2)
            return Reading(_lowest_frequency(part.setup, method), "; ".join(notes))

        conditions = part.run.layout.conditions
        check = judge(key, "at least", self.limit, lowest)
        return Findings([check], {"frequency": check.reached})


def _unloaded(analyses: Analyses, field: int) -> list[Analysis]:
    """One for each set of supports."""
    return [analyses.get(field, case or 0, 0.0) for case in analyses.model.conditions.by_supports()]


def _lowest_frequency(setup: Setup, method: Method) -> float:
    """Of a solid. Collective."""
    analyses = Analyses(setup, method, Meter())
    with together(setup.domain.comm, analyses.close), one_thread():
        measures = [PeriodNorm(each.state) for each in _unloaded(analyses, 0)]
        try:
            analyses.solve([np.ones(setup.domain.cell_count)], 1.0, exact=True, persist=True)
            return min(each.lowest_frequency() for each in measures)
        except FAILURES as failure:
            raise CannotCheck(f"no frequency was found: {failure}") from None
