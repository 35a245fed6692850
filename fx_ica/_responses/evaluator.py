"""Filter, equilibrium, values and adjoint gradients, for any design."""

from dataclasses import dataclass

import numpy as np

from fx_ica._equilibrium.model import Model
from fx_ica._equilibrium.state import NoEquilibrium
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Mark
from fx_ica._responses.catalogue import Catalogue, Response
from fx_ica._responses.design_map import DesignMap, Field
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.measures import Measure, StressNorm


@dataclass(frozen=True)
class Method:
    """How the equilibria are modelled and solved."""

    adaptive: bool = True
    linear: bool = False
    interpolate: bool = True
    tolerance: float | None = None


@dataclass(frozen=True)
class Evaluation:
    """`values` are the responses before their bounds are taken off.

    `actual` is what each stands for: the peak stress for its norm, and the nominal design's volume
    for the dilated one's. Elsewhere the two are the same.
    """

    x: np.ndarray
    fields: list[Field]
    values: np.ndarray
    actual: np.ndarray
    exact: bool


class Evaluator:
    def __init__(
        self, setup: Setup, formulation: Formulation, method: Method, meter: Meter
    ) -> None:
        self.setup = setup
        self.meter = meter
        self.design_map = DesignMap(setup, formulation.radius, formulation.thresholds, meter)
        model = Model(setup, meter, linear=method.linear, interpolate=method.interpolate)
        self.analyses = Analyses(model, adaptive=method.adaptive, tolerance=method.tolerance)
        catalogue = Catalogue(formulation, self.analyses)
        self.responses = catalogue.objectives + catalogue.constraints
        self.objective_count = len(catalogue.objectives)
        self.bounds = np.array([response.bound for response in self.responses], dtype=float)
        self._volume_shares = setup.domain.volumes / setup.domain.volumes.sum()
        self._constant_volume_gradient: np.ndarray | None = None

    def evaluate(
        self, x: np.ndarray, penalty: float, sharpness: float, *, exact: bool, persist: bool
    ) -> Evaluation:
        """Move every analysis to the design. After a failure, `restore` them."""
        fields = self.design_map.fields(x, sharpness)
        with self.meter.timing("objective"):
            for analysis in self.analyses.all.values():
                density = fields[analysis.field_index].density
                analysis.solve(density, penalty, exact=exact, persist=persist)
            return self.measure(x, fields, exact=exact)

    def measure(self, x: np.ndarray, fields: list[Field], *, exact: bool) -> Evaluation:
        values, actual = np.zeros((2, len(self.responses)))
        for row, response in enumerate(self.responses):
            if not response.terms:
                values[row] = self.volume_fraction(fields[response.field_index])
                actual[row] = self.volume_fraction(fields[0])
            for weight, analysis, measure in response.terms:
                value = analysis.value(measure, exact=exact)
                values[row] += weight * value
                actual[row] += measure.peak if isinstance(measure, StressNorm) else weight * value
        # Every rank must take the same decisions, even where processors round differently.
        values, actual = self.setup.domain.comm.bcast((values, actual))
        return Evaluation(x, fields, values, actual, exact)

    def volume_fraction(self, field: Field) -> float:
        return float(self._volume_shares @ field.density)

    def gradients(self, evaluation: Evaluation) -> np.ndarray:
        """Of every response, at the design that was evaluated last."""
        with self.meter.timing("objective"):
            for analysis in self.analyses.all.values():
                analysis.solve_adjoints(exact=evaluation.exact)
        by_measure: dict[Measure, np.ndarray] = {}
        for analysis in self.analyses.all.values():
            field = evaluation.fields[analysis.field_index]
            for measure in analysis.measures:
                with self.meter.timing("gradient"):
                    gradient = measure.gradient()
                if not np.isfinite(gradient).all():
                    raise NoEquilibrium("the material's derivatives are not finite")
                by_measure[measure] = self.design_map.pull_back(field, gradient)
        return np.array([self._gradient(each, evaluation, by_measure) for each in self.responses])

    def _gradient(
        self, response: Response, evaluation: Evaluation, by_measure: dict[Measure, np.ndarray]
    ) -> np.ndarray:
        if response.terms:
            return np.sum([weight * by_measure[m] for weight, _, m in response.terms], axis=0)
        if self._constant_volume_gradient is not None:
            return self._constant_volume_gradient
        field = evaluation.fields[response.field_index]
        gradient = self.design_map.pull_back(field, self._volume_shares)
        if not self.design_map.thresholds:
            self._constant_volume_gradient = gradient
        return gradient

    def mark(self) -> list[Mark]:
        return [analysis.mark() for analysis in self.analyses.all.values()]

    def restore(self, marks: list[Mark]) -> None:
        for analysis, mark in zip(self.analyses.all.values(), marks, strict=True):
            analysis.restore(mark)

    def close(self) -> None:
        self.analyses.close()
