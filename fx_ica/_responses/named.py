"""Single responses by name, each with its gradient, for a loss that the user writes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fx_ica._equilibrium.state import NoEquilibrium
from fx_ica._parallel import largest
from fx_ica._responses.analyses import Analyses, Analysis
from fx_ica._responses.displacements import Target
from fx_ica._responses.evaluator import Evaluator
from fx_ica._responses.formulation import Formulation
from fx_ica._responses.measures import Compliance, Measure
from fx_ica._responses.stroke import ForceTarget, Reaction


@dataclass(frozen=True)
class NamedResponse:
    """Measures of the nominal design in one load case. Unless it `is_array`, there is just one."""

    measures: list[tuple[Analysis, Measure]]
    is_array: bool = False

    def evaluate(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and their gradients by the density, as the analyses stand. Collective.

        The evaluator has solved the adjoints of its own measures. Others take a solve each.
        """
        values, gradients = [], []
        for analysis, measure in self.measures:
            if measure not in analysis.measures:
                load = np.where(analysis.state.model.fixed, 0, measure.by_displacement())[None]
                measure.adjoint = analysis.equilibrium.adjoints(load, 0 * load, exact=True)[0]
            values.append(analysis.value(measure, exact=False))
            gradients.append(measure.gradient())
        if not np.isfinite(gradients).all():
            raise NoEquilibrium("the material's derivatives are not finite")
        return np.array(values), np.array(gradients)


def named_responses(evaluator: Evaluator, formulation: Formulation) -> dict[str, NamedResponse]:
    """What the objectives and limits measure, and each compliance and reaction. Collective.

    A smooth proxy, such as the norm of the stress, is left out: it is not what its name says.
    """
    analyses = evaluator.analyses
    curves = [key for key, each in formulation.responses if isinstance(each, Target | ForceTarget)]
    measured: dict[str, list[tuple[Analysis, Measure]]] = {}
    arrays = set()
    for row in evaluator.responses:
        for _, analysis, measure in row.terms:
            is_proxy = type(measure).actual is not Measure.actual
            if analysis.field_index == 0 and not (is_proxy or isinstance(measure, Compliance)):
                name = row.name + _case_ending(analyses, analysis)
                if (analysis, measure) not in measured.setdefault(name, []):
                    measured[name].append((analysis, measure))
                if row.name in curves or len(measured[name]) > 1:
                    arrays.add(name)
    own = {name: NamedResponse(each, name in arrays) for name, each in measured.items()}
    return dict(_of_every_case(analyses)) | own


def _of_every_case(analyses: Analyses) -> Iterator[tuple[str, NamedResponse]]:
    model = analyses.model
    for analysis in analyses.nominal():
        ending, state = _case_ending(analyses, analysis), analysis.state
        shared = [each for each in analysis.measures if isinstance(each, Compliance)]
        compliance = shared[0] if shared else Compliance(state)
        yield f"compliance{ending}", NamedResponse([(analysis, compliance)])
        numbers = state.model.conditions.supported()
        for number in range(1, int(largest(model.comm, numbers)) + 1):
            weights = [model.owned((numbers == number) * axis) for axis in np.eye(model.domain.dim)]
            forces = NamedResponse([(analysis, Reaction(state, each)) for each in weights], True)
            yield f"reaction {number}{ending}", forces


def _case_ending(analyses: Analyses, analysis: Analysis) -> str:
    return f", case {analyses.cases[analysis.case_index].name}" * (len(analyses.cases) > 1)
