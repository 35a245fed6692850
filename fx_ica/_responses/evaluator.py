"""Filter, equilibrium, values and adjoint gradients, for any design."""

from dataclasses import dataclass, replace

import numpy as np

from fx_ica._design.chain import Chain, Field
from fx_ica._design.feature_chain import FeatureChain
from fx_ica._design.material_price import MaterialPrice
from fx_ica._design.subcell import NodalMean
from fx_ica._equilibrium.state import NoEquilibrium
from fx_ica._meter import Meter
from fx_ica._parallel import largest
from fx_ica._problem.setup import Setup
from fx_ica._problem.trimming import Trim
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.compliance import ProblemObjective
from fx_ica._responses.displacements import largest_target
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.marks import Marks
from fx_ica._responses.measures import Measure
from fx_ica._responses.stroke import ForceTarget
from fx_ica._responses.trimmer import Trimmer

# The geometric limit. It is the last row, and like the volume it needs no analysis.
_FEATURE_ROW = ResponseRow("min_feature", 0, [], 1.0)


@dataclass(frozen=True)
class Evaluation:
    """`values` are the responses before their bounds are taken off.

    `actual` is what each stands for: the peak stress for its norm, and the nominal design's volume
    for the dilated one's. Elsewhere the two are the same. `recoveries` counts the analyses
    that Newton's method alone could not solve. `slopes` are each row's derivatives by its measures.
    """

    x: np.ndarray
    fields: list[Field]
    values: np.ndarray
    actual: np.ndarray
    slopes: list[np.ndarray]
    exact: bool
    recoveries: int = 0


class Evaluator:
    """With a `trimmer`, the analyses leave out the void, and are made anew when its cells change.

    They begin on those of `trim`. Fields and gradients are on all cells.
    """

    def __init__(
        self,
        setup: Setup,
        formulation: Formulation,
        method: Method,
        meter: Meter,
        *,
        chain: Chain | None = None,
        trimmer: Trimmer | None = None,
        trim: Trim | None = None,
    ) -> None:
        self.setup, self.meter = setup, meter
        self._formulation, self._method, self._trimmer = formulation, method, trimmer
        self.chain = chain or design_chain(setup, formulation, meter)
        self._feature = self.chain if isinstance(self.chain, FeatureChain) else None
        self._analyse_on(trim or Trim(setup))
        self.bounds = np.array([response.bound for response in self.responses], dtype=float)
        self._is_priced = np.array([response.is_priced for response in self.responses])
        self._volume_shares = setup.domain.volumes / setup.domain.volumes.sum()
        self._material_price = MaterialPrice(self.chain, self._volume_shares)
        self._constant_volume_gradient: np.ndarray | None = None

    def _analyse_on(self, trim: Trim) -> None:
        self.trim, self.analyses = trim, Analyses(trim.setup, self._method, self.meter)
        self.model = self.analyses.model
        objectives, limits = _rows(self._formulation, self.analyses)
        self.responses = objectives + limits + ([_FEATURE_ROW] if self._feature else [])
        self.objective_count = len(objectives)

    def evaluate(
        self, x: np.ndarray, penalty: float, sharpness: float, *, exact: bool, persist: bool
    ) -> Evaluation:
        """Move every analysis to the design. After a failure, `restore` them."""
        fields = self.chain.fields(x, sharpness)
        with self.meter.timing("objective"):
            if self._trimmer:
                trim = self._trimmer.following(self.trim, [f.density for f in fields], penalty)
                if trim is not self.trim:
                    self.restore(self.mark().carried(trim))
            densities = [self.trim.cells(each.density) for each in fields]
            recoveries = self.analyses.solve(densities, penalty, exact=exact, persist=persist)
            return replace(self.measure(x, fields, exact=exact), recoveries=recoveries)

    def measure(self, x: np.ndarray, fields: list[Field], *, exact: bool) -> Evaluation:
        values, actual = np.zeros((2, len(self.responses)))
        found = {m: each.value(m, exact=exact) for each in self.analyses for m in each.measures}
        slopes = [np.array([weight for weight, _, _ in each.terms]) for each in self.responses]
        for row, response in enumerate(self.responses):
            own = [(weight, measure, found[measure]) for weight, _, measure in response.terms]
            if self._feature and response is _FEATURE_ROW:
                values[row] = actual[row] = self._feature.limit(x, fields[0].sharpness)[0]
            elif not own:
                field = fields[response.field_index]
                values[row] = self.volume_fraction(field.dilated or field)
                actual[row] = self.volume_fraction(fields[0])
            elif response.combine:
                values[row], by_terms = response.combine(np.array([w * v for w, _, v in own]))
                actual[row], slopes[row] = values[row], slopes[row] * by_terms
            else:
                values[row] = sum(weight * value for weight, _, value in own)
                actual[row] = sum(weight * each.actual(value) for weight, each, value in own)
        if self._is_priced.any():
            costs = self._is_priced * self._material_price.value(fields)
            values, actual = values + costs, actual + costs
        # Every rank must take the same decisions, even where processors round differently.
        values, actual, slopes = self.setup.domain.comm.bcast((values, actual, slopes))
        return Evaluation(x, fields, values, actual, slopes, exact)

    def limit_sizes(self) -> np.ndarray:
        """What each row's excess is a share of."""
        return np.array(
            [
                abs(row.bound) or (row.terms[0][2].scale() if row.terms else 1)
                for row in self.responses
            ]
        )

    def volume_fraction(self, field: Field) -> float:
        return float(self._volume_shares @ (field.nominal or field).density)

    def gradients(self, evaluation: Evaluation) -> np.ndarray:
        """Of every response, at the design that was evaluated last."""
        with self.meter.timing("objective"):
            self.analyses.solve_adjoints(exact=evaluation.exact)
        by_measure: dict[Measure, np.ndarray] = {}
        for analysis in self.analyses:
            field = evaluation.fields[analysis.field_index]
            for measure in analysis.measures:
                with self.meter.timing("gradient"):
                    gradient = measure.gradient()
                if not np.isfinite(gradient).all():
                    raise NoEquilibrium("the material's derivatives are not finite")
                by_measure[measure] = self.chain.pull_back(field, self.trim.whole_cells(gradient))
        rows = np.array(
            [
                slopes @ [by_measure[measure] for _, _, measure in each.terms]
                if each.terms
                else self._geometric_gradient(each, evaluation)
                for each, slopes in zip(self.responses, evaluation.slopes, strict=True)
            ]
        )
        if self._is_priced.any():
            rows += np.outer(self._is_priced, self._material_price.gradient(evaluation.fields))
        return rows

    def repaired(self, x: np.ndarray, sharpness: float, predicted: np.ndarray) -> np.ndarray:
        """A step, mended so that any geometric limit is no worse than `predicted` says."""
        return self._feature.repaired(x, sharpness, predicted[-1]) if self._feature else x

    def _geometric_gradient(self, row: ResponseRow, evaluation: Evaluation) -> np.ndarray:
        field = evaluation.fields[row.field_index]
        if self._feature and row is _FEATURE_ROW:
            return self._feature.limit(evaluation.x, field.sharpness)[1]()
        if self._constant_volume_gradient is not None:
            return self._constant_volume_gradient
        gradient = self.chain.pull_back(field.dilated or field, self._volume_shares)
        if self.chain.is_linear:
            self._constant_volume_gradient = gradient
        return gradient

    def mark(self) -> Marks:
        return Marks(self.trim, [analysis.mark() for analysis in self.analyses])

    def restore(self, marks: Marks) -> None:
        if marks.trim is not self.trim:
            threshold = self.model.void_threshold
            self.analyses.close()
            self._analyse_on(marks.trim)
            self.model.void_threshold = threshold
            self.meter.counts["trims"] += 1
        marks.restore(self.analyses)

    def close(self) -> None:
        self.analyses.close()


def design_chain(setup: Setup, formulation: Formulation, meter: Meter) -> Chain:
    length, maps, subcell = formulation.geometric_length, formulation.maps, formulation.is_subcell
    if length is None:
        radius, thresholds = formulation.radius, formulation.thresholds
        kernel = formulation.filter_kernel
        maps = [NodalMean(), *maps] if subcell else maps
        return Chain(setup, radius, thresholds, maps, meter, kernel=kernel, subcell=subcell)
    goals = [each for _, each in formulation.responses if each._is_objective]
    has_output = any(largest(setup.domain.comm, case.output) for case in setup.conditions.cases)
    # A force curve fixes the stiffness, which a fading erosion would raise beyond reach.
    has_motion = has_output or bool(formulation.targets)
    gains_by_hinges = has_motion or any(not isinstance(each, ForceTarget) for each in goals)
    return FeatureChain(setup, length, maps, meter, erodes=gains_by_hinges, subcell=subcell)


def _rows(
    formulation: Formulation, analyses: Analyses
) -> tuple[list[ResponseRow], list[ResponseRow]]:
    """Every objective and limit applies to each field. Volume is that of the fullest field.

    The dilated field, which is the third, needs no analysis for what is worst in the eroded one.
    """
    fields = range(max(len(formulation.thresholds), 1))
    goals = [pair for pair in formulation.responses if pair[1]._is_objective]
    limited = [pair for pair in formulation.responses if not pair[1]._is_objective]

    def rows(responses: list[tuple[str, Response]]) -> list[ResponseRow]:
        pairs = [
            (field, key, each)
            for field in fields
            for key, each in responses
            if field < 2 or not each._falls_with_material(analyses)
        ]
        return [row for field, key, each in pairs for row in each._rows(key, analyses, field)]

    limits = rows(limited)
    if formulation.minimize == "volume":
        objectives = [ResponseRow("volume", fields[-1], [])]
    else:
        objectives = rows(goals or [("objective", ProblemObjective())])
        limits.insert(
            0, ResponseRow("volume_fraction", fields[-1], [], formulation.volume_fraction or 1)
        )
    if targets := [each for each in formulation.targets if each._is_objective]:
        unit = largest_target(targets)
        objectives = [
            replace(row, terms=[(w / unit, a, m) for w, a, m in row.terms], bound=row.bound / unit)
            for row in objectives
        ]
    analyses.nominal()
    return objectives, limits
