"""Record consecutive designs of a real run, with reference values: `record.py FOLDER SETTINGS`.

The model is the one that every contender supports: the cantilever in plane strain, with plain SIMP.
A second file holds the reference values with energy interpolation, which only fx-ica has.
"""

import json
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cases import load_case

import fx_ica as fx
from fx_ica._meter import Meter
from fx_ica._problem.setup import Setup
from fx_ica._reanalysis.strategies import NEWTON
from fx_ica._responses.analyses import Analyses, Method
from fx_ica._responses.measures import Compliance

_REFERENCE_TOLERANCE = 1e-9


def record(folder: Path, cells: list[int], start: int, length: int) -> list[float]:
    problem, design, solver = load_case("cantilever", cells)
    problem = replace(problem, plane="strain")
    setup = Setup.from_problem(problem)
    domain = setup.domain
    densities, penalties = [], []

    def keep(iteration: fx.Iteration) -> None:
        if iteration.number >= start:
            densities.append(domain.cell_values(iteration.density.x.array))
            penalties.append(iteration.row["penalty"])

    fx.optimize(problem, **design, **solver, iterations=start + length, levels=1, callback=keep)

    layout = setup.layout()
    for name, interpolate in (("sequence.npz", False), ("interpolated.npz", True)):
        method = Method(
            strategy=NEWTON,
            solver="direct",
            interpolate=interpolate,
            tolerance=_REFERENCE_TOLERANCE,
        )
        np.savez(
            folder / name,
            points=layout.points,
            cells=layout.cells,
            fixed=layout.conditions.fixed,
            force=layout.conditions.cases[0].force,
            lame=problem.material._lame(),
            tolerance=solver["tolerance"],
            densities=densities,
            penalties=penalties,
            **_references(Analyses(setup, method, Meter()), densities, penalties),
        )
    return penalties


def _references(
    analyses: Analyses, densities: list[np.ndarray], penalties: list[float]
) -> dict[str, Any]:
    """By Newton's method, with a new factor for every system."""
    found: dict[str, Any] = {"objectives": [], "gradients": []}
    model = analyses.model
    with closing(analyses):
        (analysis,) = analyses.nominal()
        compliance = analysis.add(Compliance(analysis.state))
        for density, penalty in zip(densities, penalties, strict=True):
            analysis.solve(density, penalty, exact=True, persist=True)
            analysis.solve_adjoints(exact=True)
            found["objectives"].append(compliance.value())
            found["gradients"].append(compliance.gradient())
            displacement = model.domain.whole_nodes(model.nodal(analysis.state.now.u))
            found.setdefault("first_displacement", displacement)
    return found


if __name__ == "__main__":
    out = Path(sys.argv[1])
    recorded = record(out, **json.loads(sys.argv[2]))
    (out / "measured.json").write_text(json.dumps({"penalties": sorted(set(recorded))}))
