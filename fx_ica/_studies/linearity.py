"""What assuming small displacements costs: each design, analysed under both assumptions."""

from pathlib import Path

from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.analysis import load_path
from fx_ica._storage.folder import read_snapshot, write_results
from fx_ica._studies.plots import draw_side_by_side
from fx_ica._studies.study import Case, Outcome, Row, Study, outcome_row
from fx_ica._studies.tables import write_table

_IS_LINEAR = {"small": True, "large": False}


def conduct(study: Study) -> None:
    (case,), (strategy,) = study.cases, study.strategies
    levels = None if strategy == "auto" else 1
    outcomes = {
        design: study.run(case, strategy, levels=levels, linear=linear)
        for design, linear in _IS_LINEAR.items()
    }
    analyses = {
        design: {model: _analyse(case, outcome, linear) for model, linear in _IS_LINEAR.items()}
        for design, outcome in outcomes.items()
        if outcome
    }

    def write() -> str:
        rows, columns = [], {}
        for design, outcome in outcomes.items():
            rows.append({"designed_for": f"{design} displacement"} | outcome_row(outcome))
            if outcome is not None:
                pictures: dict[str, Path | None] = {"": outcome.folder / "design.png"}
                for model, snapshot in analyses[design].items():
                    rows[-1] |= {f"{model}_analysis_{k}": v for k, v in _figures(snapshot).items()}
                    folder = outcome.folder / f"{model}_analysis"
                    if snapshot is not None:
                        write_results(snapshot, folder)
                    picture = folder / "deformed.png" if snapshot else None
                    pictures[f", analysed at {model} displacement"] = picture
                columns[f"{design}-displacement design"] = pictures
        if columns:
            draw_side_by_side(columns, study.out / "linearity.png")
        return write_table(study.out, "linearity", rows, transposed=True)

    study.publish(write)


def _analyse(case: Case, outcome: Outcome, linear: bool) -> Snapshot | None:
    """None if the design collapses, which is a finding and no failure of the study."""
    density = on_root(case.setup.domain.comm, lambda: read_snapshot(outcome.folder).density)
    tolerance = case.file.solver.get("tolerance")
    try:
        with load_path(case.setup, density, linear=linear, tolerance=tolerance) as load_to:
            return load_to(1.0)
    except SolveError:
        return None


def _figures(snapshot: Snapshot | None) -> Row:
    if snapshot is None:
        return {"objective": "no equilibrium"}
    keys = ("objective", "max_displacement", "max_stress", "stable")
    return {key: snapshot.summary[key] for key in keys}
