"""Analysing a given design, and reading off what is reported of any analysed one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fx_ica._design.chain import greyness
from fx_ica._equilibrium.auto import AutoEquilibrium, track
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._equilibrium.model import Model
from fx_ica._equilibrium.state import Loading
from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import largest, one_thread, together, total
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.analyses import Analyses, Analysis, Method
from fx_ica._responses.measures import Compliance
from fx_ica._run.continuation import LAST_PENALTY
from fx_ica._run.report import work_done
from fx_ica.forms.surface import boundary_areas, boundary_stresses

# A cubic through the last four states. A higher degree gains nothing at ten steps.
_MOST_PAST_STATES = 4
# A state that a stability check moves by this share of its displacement has buckled.
_BUCKLED = 1e-3


@contextmanager
def load_path(
    setup: Setup,
    density: np.ndarray,
    *,
    linear: bool = False,
    tolerance: float | None = None,
    solver: str = "auto",
    on_surface: bool = False,
) -> Iterator[Callable[..., Snapshot]]:
    """Gives a function that takes a physical density's equilibrium on to a load factor.

    With `check=False` that function saves the factorisation that proves the state stable. With
    `on_surface`, a cell on the boundary has the stress there, if that is higher than at its centre.
    """
    meter = Meter()
    # In a solid part the interpolation would change nothing.
    interpolate = density.min() < 1 and not linear
    method = Method(solver=solver, linear=linear, interpolate=interpolate, tolerance=tolerance)
    analyses, comm = Analyses(setup, method, meter), setup.domain.comm
    paths = [{0.0: np.zeros(analyses.model.size)} for _ in analyses.cases]

    def load_to(load_factor: float, *, check: bool = True) -> Snapshot:
        stable, buckled = True, False
        with one_thread(), meter.timing("objective"):
            for analysis, path in zip(analyses.nominal(), paths, strict=True):
                _step(analysis, path, Loading(density, LAST_PENALTY, load_factor))
                found = analysis.state.now.u
                if check:
                    stable &= analysis.equilibrium.settle()
                path[load_factor] = u = analysis.state.now.u
                buckled |= largest(comm, u - found) > _BUCKLED * largest(comm, u)
        snapshot = observe(setup, analyses, density, on_surface=on_surface)
        extras = {"stable": stable, "buckled": buckled, "load_factor": load_factor}
        summary = snapshot.summary | extras | {"settings": {"linear": linear}}
        return replace(snapshot, summary=summary | work_done(meter, comm))

    with together(comm, analyses.close):
        yield load_to


def _step(analysis: Analysis, path: dict[float, np.ndarray], loading: Loading) -> None:
    """Solve from where the path so far points to, or failing that from its last state."""
    state, factor = analysis.state, loading.load_factor
    analysis.load_factor, last = factor, analysis.mark()
    factors = list(path)[-_MOST_PAST_STATES:]
    if len(factors) > 1 and factor > max(factors):
        weights = BarycentricInterpolator(factors, np.eye(len(factors)))(factor)
        guess = weights @ np.array([path[each] for each in factors])
        with suppress(*FAILURES):
            held = factor * state.model.prescribed
            state.start_from(np.where(state.model.fixed, held, guess), loading)
            assert isinstance(analysis.equilibrium, AutoEquilibrium)
            none = np.zeros((0, state.model.size))
            track(state, analysis.equilibrium.solver, none, none, exact=True)
            return
        analysis.restore(last)
    try:
        analysis.solve(loading.density, loading.penalty, exact=True, persist=True)
    except FAILURES as failure:
        raise SolveError(
            f"no equilibrium at {factor:g} times the load: {failure}. Check the units, lower the "
            "load, or spread it over a larger region"
        ) from None


def observe(
    setup: Setup, analyses: Analyses, density: np.ndarray, *, on_surface: bool = False
) -> Snapshot:
    """The nominal design as its analyses stand. The objective is lᵀu."""
    domain, model, cases = setup.domain, analyses.model, setup.conditions.cases
    states = [analysis.state for analysis in analyses.nominal()]
    displacements = np.array([domain.whole_nodes(model.nodal(state.now.u)) for state in states])
    von_mises = np.array([state.place().von_mises() for state in states])
    if on_surface:
        areas = model.cell_vector(boundary_areas)
        sums = np.array([state.place().cell_vector(boundary_stresses) for state in states])
        von_mises = np.maximum(von_mises, sums / np.where(areas > 0, areas, 1))
    pairs = list(zip(cases, states, strict=True))
    compliance = sum(case.weight * Compliance(state).value() for case, state in pairs)
    output = sum(case.weight * model.dot(model.owned(case.output), s.now.u) for case, s in pairs)
    mechanism = any(largest(domain.comm, case.output) for case in cases)
    layout = setup.layout()
    # Void moves freely, and says nothing about the part.
    material = np.unique(layout.cell_nodes[density >= density.max() / 2])
    summary: dict[str, Any] = {
        "objective": -output if mechanism else compliance,
        "volume_fraction": float(np.average(density, weights=domain.volumes)),
        "greyness": greyness(density, domain.volumes),
        "compliance": compliance,
        "max_stress": float(von_mises.max()),
        "max_displacement": float(np.linalg.norm(displacements[:, material], axis=2).max()),
        "residual": max(largest(domain.comm, state.now.residual) for state in states),
        "reactions": _reactions(model, states[0].now.imbalance),
        "formulation": setup.formulation,
    }
    return Snapshot(
        layout=layout,
        density=density,
        displacements=displacements,
        von_mises=von_mises,
        frames={},
        history=[],
        summary=summary,
    )


def _reactions(model: Model, imbalance: np.ndarray) -> dict[str, list[float]]:
    """The force that each support exerts on the part."""
    numbers = model.owned(model.conditions.support_numbers)
    return {
        f"support {number}": total(
            model.comm, (imbalance * (numbers == number)).reshape(-1, model.domain.dim).sum(axis=0)
        ).tolist()
        for number in range(1, int(largest(model.comm, numbers)) + 1)
    }
