"""The objectives and constraints of a formulation, as sums of measures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fx_ica._parallel import largest
from fx_ica._problem.conditions import DisplacementLimit, Target
from fx_ica._problem.setup import acts_in, numbered
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.measures import Compliance, Displacement, Measure, StressNorm

Term = tuple[float, Analysis, Measure]


@dataclass(frozen=True)
class Response:
    """Σ weight × measure, less `bound`, on one field. With no terms it is the field's volume."""

    name: str
    field_index: int
    terms: list[Term]
    bound: float = 0.0


class Catalogue:
    """Every objective and limit applies to each field. Volume is that of the fullest field."""

    def __init__(self, formulation: Formulation, analyses: Analyses) -> None:
        self._formulation = formulation
        self._analyses = analyses
        self._model = analyses.model
        self._cases = analyses.model.conditions.cases
        self._compliances: dict[int, list[Term]] = {}
        fields = range(max(len(formulation.thresholds), 1))
        self.constraints = [limit for field in fields for limit in self._limits(field)]
        if formulation.minimize == "volume":
            self.objectives = [Response("volume", fields[-1], [])]
        else:
            self.objectives = [goal for field in fields for goal in self._objectives(field)]
            bound = formulation.volume_fraction or 1
            self.constraints.insert(0, Response("volume_fraction", fields[-1], [], bound))
        analyses.nominal()

    def _objectives(self, field: int) -> Iterator[Response]:
        if self._formulation.targets:
            yield from self._misses(field)
        elif any(largest(self._model.comm, case.output) for case in self._cases):
            yield Response("output", field, list(self._outputs(field)))
        else:
            yield Response("compliance", field, self._compliance(field))

    def _outputs(self, field: int) -> Iterator[Term]:
        for index, case in enumerate(self._cases):
            if largest(self._model.comm, case.output):
                analysis = self._analyses.get(field, index)
                measure = Displacement(analysis.state, self._model.owned(case.output))
                yield -case.weight, analysis, analysis.add(measure)

    def _compliance(self, field: int) -> list[Term]:
        if field not in self._compliances:
            analyses = [self._analyses.get(field, index) for index in range(len(self._cases))]
            self._compliances[field] = [
                (case.weight, analysis, analysis.add(Compliance(analysis.state)))
                for case, analysis in zip(self._cases, analyses, strict=True)
            ]
        return self._compliances[field]

    def _misses(self, field: int) -> Iterator[Response]:
        """Too far and too short at each level, so that the worst of all is the largest miss."""
        targets = self._formulation.targets
        scale = max(float(np.abs(target.displacements).max()) for target in targets)
        for key, target in numbered("target", targets):
            for factor, wanted in zip(target.load_factors, target.displacements, strict=True):
                for analysis, measure in self._probes(key, target, field, factor):
                    for sign in (1 / scale, -1 / scale):
                        yield Response(key, field, [(sign, analysis, measure)], sign * wanted)

    def _limits(self, field: int) -> Iterator[Response]:
        formulation = self._formulation
        if formulation.max_compliance is not None:
            terms = self._compliance(field)
            yield Response("max_compliance", field, terms, formulation.max_compliance)
        for key, limit in numbered("displacement_limit", formulation.displacement_limits):
            name = f"{key} ({limit.name})" if limit.name else key
            for analysis, measure in self._probes(key, limit, field, 1.0):
                yield Response(name, field, [(1.0, analysis, measure)], limit.limit)
        for index in range(len(self._cases) if formulation.max_stress else 0):
            analysis = self._analyses.get(field, index)
            terms = [(1.0, analysis, analysis.add(StressNorm(analysis.state)))]
            yield Response("max_stress", field, terms, formulation.max_stress or 0)

    def _probes(
        self, key: str, item: DisplacementLimit | Target, field: int, load_factor: float
    ) -> Iterator[tuple[Analysis, Measure]]:
        weights = self._model.owned(self._model.setup.probe(key, item))
        for index in acts_in(key, item.case, [case.name for case in self._cases]):
            analysis = self._analyses.get(field, index, load_factor)
            yield analysis, analysis.add(Displacement(analysis.state, weights))
