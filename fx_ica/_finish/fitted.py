"""The run's objective and limits on a mesh that fits the part, as its nodes move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from fx_ica._equilibrium.modes import Modes
from fx_ica._equilibrium.state import NoEquilibrium
from fx_ica._finish.tuning import FINISH
from fx_ica._meter import Meter
from fx_ica._part.singular import Singularities
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import Settings
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Mark, Method
from fx_ica._responses.base import Response, ResponseRow
from fx_ica._responses.buckling import MinBucklingFactor
from fx_ica._responses.compliance import ProblemObjective
from fx_ica._responses.demand import Demand
from fx_ica._responses.progress import target_curves
from fx_ica._verify.budget import Budget


class _Movable(Layout):
    """Its middle nodes shape the cells, even while they are straight."""

    is_curved = True


@dataclass(frozen=True)
class Reading:
    """For each row, its smooth value, and what that is a proxy for."""

    values: np.ndarray
    actual: np.ndarray

    @property
    def ratios(self) -> np.ndarray:
        is_proxy = self.actual != self.values
        return np.divide(self.actual, self.values, out=np.ones(len(is_proxy)), where=is_proxy)


class FittedAnalysis:
    """Every method is collective. Node arrays are whole.

    Attributes:
        rows: The objectives, and then the limits. The volume is not among them.
    """

    def __init__(
        self,
        layout: Layout,
        singularities: Singularities,
        demands: Sequence[tuple[str, Demand]],
        settings: Settings,
        comm: MPI.Comm,
        meter: Meter,
    ) -> None:
        fields = {name: getattr(layout, name) for name in Layout.__dataclass_fields__}
        setup = Setup.from_layout(_Movable(**fields), comm)
        self.budget = Budget.of(setup, settings)
        method = Method(
            solver=self.budget.solver,
            linear=settings.linear,
            interpolate=False,
            tolerance=settings.tolerance,
        )
        self._analyses, self._domain = Analyses(setup, method, meter), setup.domain
        self._density = np.ones(setup.domain.cell_count)

        self._responses = responses = [
            (key, each) for key, each in demands if isinstance(each, Response)
        ]
        goals = [(key, each) for key, each in responses if each._is_objective]
        if not goals and settings.minimize != "volume":
            goals = [("objective", ProblemObjective())]
        self.rows: list[ResponseRow] = []
        for key, goal in goals:
            rows = list(goal._shape_rows(key, self._analyses, singularities))
            unit = goal._unit(demands) if goal._is_target else 0.0
            self.rows += [replace(row, size=row.size or unit) for row in rows]
        self.objective_count = len(self.rows)
        self.has_target = any(goal._is_target for _, goal in goals)
        for key, limit in responses:
            if not limit._is_objective:
                self.rows += limit._shape_rows(key, self._analyses, singularities)
        self._analyses.nominal()
        self._slopes: list[np.ndarray] = []
        has_limit = any(isinstance(each, MinBucklingFactor) for _, each in responses)
        self._may_buckle = settings.minimize == "volume" and not (settings.linear or has_limit)

    def read_from_rest(self, points: np.ndarray) -> Reading:
        """An unstable state is left for a stable one, as the real part would leave it.

        Least weight would thin a strut until it is about to buckle, so one that nears that gets a
        further row.
        """
        self._solve(points, persist=True)
        for analysis in () if self._analyses.model.linear else self._analyses.nominal():
            analysis.equilibrium.settle()
        if self._may_buckle and self._buckling_factor() < 2 * FINISH.least_buckling_factor:
            guard = MinBucklingFactor(FINISH.least_buckling_factor)
            self.rows += guard._rows("the margin against buckling", self._analyses, 0)
        return self.read(points)

    def _buckling_factor(self) -> float:
        found = [Modes(each.state, 2).solved(roughly=True)[0] for each in self._analyses.nominal()]
        return self._domain.comm.bcast(min(found))

    def read(self, points: np.ndarray) -> Reading:
        """Move the nodes, and solve from the last equilibria. After a failure, `restore` those."""
        self._solve(points, persist=False)
        found = {each: each.value() for analysis in self._analyses for each in analysis.measures}
        values, actual = np.zeros((2, len(self.rows)))
        self._slopes = [np.array([weight for weight, _, _ in row.terms]) for row in self.rows]
        for index, row in enumerate(self.rows):
            own = np.array([weight * found[each] for weight, _, each in row.terms])
            if row.combine:
                values[index], by_terms = row.combine(own)
                actual[index], self._slopes[index] = values[index], self._slopes[index] * by_terms
            else:
                values[index] = own.sum()
                actual[index] = sum(w * each.actual(found[each]) for w, _, each in row.terms)
        return Reading(*self._domain.comm.bcast((values, actual)))

    def target_misses(self) -> dict[str, float]:
        """At the last reading, as `verify` judges them."""
        misses: dict[str, float] = {}
        for curve in target_curves(self._responses, self._analyses):
            misses[curve["name"]] = max(misses.get(curve["name"], 0.0), curve["miss"])
        return self._domain.comm.bcast(misses)

    def gradients(self) -> np.ndarray:
        """(row, node, axis), at the last reading."""
        by_measure, domain = {}, self._domain
        for analysis in self._analyses:
            if not analysis.state.is_linear:
                if len(analysis.measures) > FINISH.most_stale_adjoints:
                    analysis.state.assemble()
                    if not (held := analysis.state.operator).is_fresh:
                        held.refresh()
                        held.note_renewal()
                analysis.solve_adjoints(exact=True)
        self._analyses.solve_adjoints(exact=True)
        for analysis in self._analyses:
            for measure in analysis.measures:
                own = analysis.state.model.nodal(measure.shape_gradient())
                by_measure[measure] = domain.whole_nodes(own)
        rows = np.zeros((len(self.rows), domain.node_count, domain.dim))
        for total, row, slopes in zip(rows, self.rows, self._slopes, strict=True):
            total += sum(s * by_measure[m] for s, (_, _, m) in zip(slopes, row.terms, strict=True))
        if not np.isfinite(rows).all():
            raise NoEquilibrium("the material's derivatives are not finite")
        return rows

    def sizes(self, first: Reading) -> np.ndarray:
        """What each row is a share of."""
        count = self.objective_count
        sizes = [row.size or np.abs(first.actual[:count]).max() or 1.0 for row in self.rows[:count]]
        return np.array(sizes + [abs(r.bound) or r.terms[0][2].scale() for r in self.rows[count:]])

    def _solve(self, points: np.ndarray, *, persist: bool) -> None:
        self._place(points)
        for analysis in self._analyses:
            # Its adjoints will need a new operator, and a linear state can have that at once.
            if analysis.state.is_linear and len(analysis.measures) > FINISH.most_stale_adjoints:
                analysis.state.operator.ready = False
        self._analyses.solve([self._density], 1.0, exact=True, persist=persist)

    def _place(self, points: np.ndarray) -> None:
        domain = self._domain
        domain.points[:] = points[domain.node_numbers]
        geometry = domain.mesh.geometry
        geometry.x[geometry.dofmaps[0], : domain.dim] = domain.points[domain.cell_nodes]

    def mark(self) -> list[Mark]:
        return [analysis.mark() for analysis in self._analyses]

    def restore(self, marks: list[Mark], points: np.ndarray) -> None:
        self._place(points)
        for analysis, mark in zip(self._analyses, marks, strict=True):
            analysis.restore(mark)

    def close(self) -> None:
        self._analyses.close()
