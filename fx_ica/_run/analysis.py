"""Analysing a given design, and reading off what is reported of any analysed one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fx_ica._design.chain import greyness
from fx_ica._equilibrium.equilibrium import FAILURES
from fx_ica._equilibrium.model import Model
from fx_ica._errors import SolveError
from fx_ica._meter import Meter
from fx_ica._parallel import largest, one_thread, together, total
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Compliance
from fx_ica._run.continuation import LAST_PENALTY
from fx_ica._run.report import work_done


@contextmanager
def load_path(
    setup: Setup,
    density: np.ndarray,
    *,
    linear: bool = False,
    tolerance: float | None = None,
    solver: str = "auto",
) -> Iterator[Callable[[float], Snapshot]]:
    """Gives a function that takes a physical density's equilibrium on to a load factor."""
    meter = Meter()
    # In a solid part the interpolation would change nothing.
    interpolate = density.min() < 1 and not linear
    method = Method(solver=solver, linear=linear, interpolate=interpolate, tolerance=tolerance)
    analyses, comm = Analyses(setup, method, meter), setup.domain.comm

    def load_to(load_factor: float) -> Snapshot:
        stable = True
        with one_thread(), meter.timing("objective"):
            for analysis in analyses.nominal():
                analysis.load_factor = load_factor
                try:
                    analysis.solve(density, LAST_PENALTY, exact=True, persist=True)
                except FAILURES as failure:
                    raise SolveError(
                        f"no equilibrium at {load_factor:g} times the load: {failure}. Check "
                        "the units, lower the load, or spread it over a larger region"
                    ) from None
                stable &= analysis.equilibrium.settle()
        snapshot = observe(setup, analyses, density)
        extras = {"stable": stable, "load_factor": load_factor, "settings": {"linear": linear}}
        return replace(snapshot, summary=snapshot.summary | extras | work_done(meter, comm))

    with together(comm, analyses.close):
        yield load_to


def observe(setup: Setup, analyses: Analyses, density: np.ndarray) -> Snapshot:
    """The nominal design as its analyses stand. The objective is lᵀu."""
    domain, model, cases = setup.domain, analyses.model, setup.conditions.cases
    states = [analysis.state for analysis in analyses.nominal()]
    displacements = np.array([domain.whole_nodes(model.nodal(state.now.u)) for state in states])
    von_mises = np.array([state.place().von_mises() for state in states])
    pairs = list(zip(cases, states, strict=True))
    compliance = sum(case.weight * Compliance(state).value() for case, state in pairs)
    output = sum(case.weight * model.dot(model.owned(case.output), s.now.u) for case, s in pairs)
    mechanism = any(largest(domain.comm, case.output) for case in cases)
    layout = setup.layout()
    # Void moves freely, and says nothing about the part.
    material = np.unique(layout.cells[density >= density.max() / 2])
    summary: dict[str, Any] = {
        "objective": -output if mechanism else compliance,
        "volume_fraction": float(np.average(density, weights=domain.volumes)),
        "greyness": greyness(density, domain.volumes),
        "compliance": compliance,
        "max_stress": float(von_mises.max()),
        "max_displacement": float(np.linalg.norm(displacements[:, material], axis=2).max()),
        "residual": max(largest(domain.comm, state.now.residual) for state in states),
        "reactions": _reactions(model, states[0].now.imbalance),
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
