"""The recorded sequence with fx-ica's `auto`, through the calls that the optimiser makes."""

from importlib.metadata import version

import numpy as np
from timing import Evaluate, Recording, main

import fx_ica as fx
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Compliance
from fx_ica.forms.variational import Forms


def build(recording: Recording, mode: str) -> Evaluate:
    lam, mu = recording.lame
    cells = [len(np.unique(axis.round(9))) - 1 for axis in recording.points.T]
    (node,) = np.flatnonzero(np.abs(recording.force).sum(axis=1) > 1e-6)
    x, y = recording.points[node].tolist()
    problem = fx.Problem(
        mesh=fx.rectangle(recording.points.max(axis=0).tolist(), cells),
        material=fx.SimoCiarlet(
            young=mu * (3 * lam + 2 * mu) / (lam + mu), poisson=lam / (lam + mu) / 2
        ),
        supports=[fx.Support(fx.at(x=0))],
        loads=[fx.Load(fx.at(x=x, y=y), force=recording.force[node].tolist())],
        plane="strain",
    )
    setup = Setup.from_problem(problem)
    method = Method(interpolate=mode == "interpolated", tolerance=float(recording.tolerance))
    analyses = Analyses(setup, method, Meter())
    model, (analysis,) = analyses.model, analyses.nominal()
    model.integrators(Forms.stored_energy)
    compliance = analysis.add(Compliance(analysis.state))
    analysis.state.guess(model.owned(recording.guess[setup.domain.node_numbers]), 1.0)
    exact = mode == "exact"

    def evaluate(density: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        analysis.solve(density, penalty, exact=exact, persist=True)
        analysis.solve_adjoints(exact=exact)
        return analysis.value(compliance, exact=exact), compliance.gradient()

    return evaluate


if __name__ == "__main__":
    main(build, version("fx-ica"))
