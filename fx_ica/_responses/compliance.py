"""The problem's own objective, and a limit on its compliance."""

from collections.abc import Iterator
from dataclasses import dataclass

from fx_ica import _validation as valid
from fx_ica._errors import InputError
from fx_ica._parallel import largest, total
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses
from fx_ica._responses.base import Response, ResponseRow, WeightedMeasure
from fx_ica._responses.demand import Findings, Reading, RealPart, judge
from fx_ica._responses.measures import Compliance, Displacement


class ProblemObjective(Response):
    """Minus a mechanism's output, or a structure's compliance. Load cases add up by weight."""

    _is_objective = True

    def _falls_with_material(self, analyses: Analyses) -> bool:
        has_output = any(largest(analyses.model.comm, case.output) for case in analyses.cases)
        return not (has_output or analyses.model.conditions.loads_follow_design)

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        terms: list[WeightedMeasure] = []
        for index, case in enumerate(analyses.cases):
            if largest(analyses.model.comm, case.output):
                analysis = analyses.get(field, index)
                measure = Displacement(analysis.state, analyses.model.owned(case.output))
                terms.append((-case.weight, analysis, analysis.add(measure)))
        yield ResponseRow(
            "output" if terms else "compliance", field, terms or _compliance(analyses, field)
        )


@dataclass(frozen=True)
class MaxCompliance(Response, key="max_compliance"):
    limit: float

    def _check(self, key: str, setup: Setup) -> None:
        valid.number(f"design, {key}", self.limit)

    def _falls_with_material(self, analyses: Analyses) -> bool:
        return not analyses.model.conditions.loads_follow_design

    def _rows(self, key: str, analyses: Analyses, field: int) -> Iterator[ResponseRow]:
        yield ResponseRow(key, field, _compliance(analyses, field), self.limit)

    def _verify(self, key: str, part: RealPart) -> Findings:
        def compliance() -> Reading:
            return Reading(part.state().summary["compliance"])

        return Findings([judge(key, "at most", self.limit, compliance)])


def _compliance(analyses: Analyses, field: int) -> list[WeightedMeasure]:
    """The load cases' compliances, by weight. The objective and a limit share each measure."""
    if not total(analyses.model.comm, analyses.model.conditions.does_work()):
        raise InputError(
            "design: nothing does work on the part, as with a thermal strain alone, so it has no "
            "compliance to lower or to limit. Add a load, or use an [[output]] or a target"
        )
    terms: list[WeightedMeasure] = []
    for index, case in enumerate(analyses.cases):
        analysis = analyses.get(field, index)
        shared = [each for each in analysis.measures if isinstance(each, Compliance)]
        measure = shared[0] if shared else analysis.add(Compliance(analysis.state))
        terms.append((case.weight, analysis, measure))
    return terms
