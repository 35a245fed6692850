"""Analysing a given design, and reading off what is reported of any analysed one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fx_ica._design.chain import greyness
from fx_ica._equilibrium.increments import Increments
from fx_ica._equilibrium.state import Loading, State
from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import largest, one_thread, together
from fx_ica._problem.layout import Layout
from fx_ica._problem.settings import LAST_PENALTY
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._problem.trimming import Trim
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Compliance
from fx_ica._responses.surface_stress import StressPoints
from fx_ica._run.reactions import support_loads
from fx_ica._run.report import work_done


@dataclass
class StaticAnalysis:
    """All load cases of one physical density. A call takes them on to a load factor."""

    analyses: Analyses
    cases: list[Increments]
    density: np.ndarray
    penalty: float
    on_surface: bool
    on_detour: Callable[[int, Snapshot], None] | None

    def __call__(self, load_factor: float, *, check: bool = True) -> Snapshot:
        """`check=False` saves the factorisation that proves the state stable."""
        stable = True
        with one_thread(), self.analyses.model.meter.timing("objective"):
            for analysis, case in zip(self.analyses.nominal(), self.cases, strict=True):
                analysis.load_factor = load_factor
                try:
                    case.step_to(Loading(self.density, self.penalty, load_factor))
                except SolveError:
                    self._report_detour(analysis.case_index, case)
                    raise
                self._report_detour(analysis.case_index, case)
                stable &= not check or case.settle()
        buckled = any(case.buckled for case in self.cases)
        return self._snapshot(load_factor, stable=stable, buckled=buckled)

    def _snapshot(self, load_factor: float, **extras: Any) -> Snapshot:
        model = self.analyses.model
        found = observe(model.setup, self.analyses, self.density, on_surface=self.on_surface)
        settings = {"linear": model.linear, "penalty": self.penalty}
        extras |= {"load_factor": load_factor, "settings": settings}
        return replace(found, summary=found.summary | extras | work_done(model.meter, model.comm))

    def _report_detour(self, index: int, case: Increments) -> None:
        state = case.equilibrium.state
        last = state.now, state.loading
        for point in case.detour:
            assert self.on_detour is not None
            state.now, state.loading = point.now, point.loading
            self.on_detour(index, self._snapshot(point.loading.load_factor, stable=point.stable))
        state.now, state.loading = last


@contextmanager
def load_path(
    setup: Setup,
    density: np.ndarray,
    *,
    penalty: float = LAST_PENALTY,
    linear: bool = False,
    tolerance: float | None = None,
    solver: str = "auto",
    on_surface: bool = False,
    on_detour: Callable[[int, Snapshot], None] | None = None,
) -> Iterator[StaticAnalysis]:
    """The analysis of a physical density, at rest. It is freed at the end of the block.

    With `on_surface`, a cell of a solid part has the highest stress of its `StressPoints`. With
    `on_detour`, a snap is followed through its limit points, and that function is
    given the load case and each state on the way, also if the step then fails.
    """
    # In a solid part the interpolation would change nothing.
    interpolate = density.min() < 1 and not linear
    method = Method(solver=solver, linear=linear, interpolate=interpolate, tolerance=tolerance)
    analyses = Analyses(setup, method, Meter())
    with together(setup.domain.comm, analyses.close):
        cases = [Increments(each.equilibrium) for each in analyses.nominal()]
        for case in cases if on_detour else ():
            case.begin(Loading(density, penalty, 0.0))
        yield StaticAnalysis(analyses, cases, density, penalty, on_surface, on_detour)


def observe(
    setup: Setup,
    analyses: Analyses,
    density: np.ndarray,
    *,
    on_surface: bool = False,
    trim: Trim | None = None,
) -> Snapshot:
    """The nominal design as its analyses stand, which may be on a `trim`. The objective is lᵀu."""
    domain, model, cases = setup.domain, analyses.model, analyses.cases
    states, trim = [analysis.state for analysis in analyses.nominal()], trim or Trim(setup)
    displacements = np.array([trim.whole_field(state.now.u) for state in states])
    if on_surface:
        points = model.shared(StressPoints)
        von_mises = np.array([points.by_cell(points.stress(state)) for state in states])
    else:
        von_mises = np.array([trim.whole_cells(state.place().von_mises()) for state in states])
    pairs = list(zip(cases, states, strict=True))
    compliance = sum(case.weight * Compliance(state).value() for case, state in pairs)
    output = sum(case.weight * model.dot(model.owned(case.output), s.now.u) for case, s in pairs)
    mechanism = any(largest(domain.comm, case.output) for case in cases)
    layout = setup.layout()
    # Void moves freely, and says nothing about the part.
    material = np.unique(layout.cell_nodes[density >= density.max() / 2])
    imbalances = np.array([trim.whole_amounts(state.now.imbalance) for state in states])
    reactions = [_reactions(layout.of_case(index), each) for index, each in enumerate(imbalances)]
    summary: dict[str, Any] = {
        "objective": -output if mechanism else compliance,
        "volume_fraction": float(np.average(density, weights=domain.volumes)),
        "greyness": greyness(density, domain.volumes),
        "compliance": compliance,
        "max_stress": float(von_mises.max()),
        "max_displacement": float(np.linalg.norm(displacements[:, material], axis=2).max()),
        "residual": max(largest(domain.comm, state.now.residual) for state in states),
        "reactions": reactions[0],
        "supports": support_loads(layout, displacements, imbalances, linear=model.linear),
        "formulation": setup.formulation,
    }
    if contacts := [each | {"case": c.name} for c, s in pairs for each in _contacts(s)]:
        summary["contacts"] = contacts
        summary["supports"] += [
            {key: each[key] for key in ("name", "case", "force", "moment", "about")}
            for each in contacts
            if "force" in each
        ]
    if len(cases) > 1:
        summary["case_reactions"] = {c.name: r for c, r in zip(cases, reactions, strict=True)}
    return Snapshot(
        layout=layout,
        density=density,
        displacements=displacements,
        von_mises=von_mises,
        frames={},
        history=[],
        summary=summary,
    )


def _contacts(state: State) -> list[dict[str, Any]]:
    return [found for each in state.place().potentials if (found := each.contact())]


def _reactions(layout: Layout, imbalance: np.ndarray) -> dict[str, list[float]]:
    """The force that each support exerts on the part."""
    numbers = layout.conditions.supported()
    return {
        f"support {number}": (imbalance * (numbers == number)).sum(axis=0).tolist()
        for number in range(1, int(numbers.max()) + 1)
    }
