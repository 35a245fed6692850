"""Every strategy on one mesh: what it reaches, and where its time goes."""

from fx_ica._run.report import WITHIN_OBJECTIVE
from fx_ica._studies.plots import draw_breakdown, draw_iterations
from fx_ica._studies.study import Outcome, Row, Study, outcome_row
from fx_ica._studies.tables import write_iterations, write_table

_COUNTS = ("newton_iterations", "factorizations", "back_solves", "rejected_steps")
_BESIDE_OBJECTIVE = ("gradient", "subproblem", "filter", "other")
_EACH_ITERATION = ("objective", "objective_seconds", "newton_iterations", "most_ica_iterations")


def conduct(study: Study) -> None:
    (case,) = study.cases
    outcomes = {strategy: study.run(case, strategy) for strategy in study.strategies}
    finished = {strategy: outcome for strategy, outcome in outcomes.items() if outcome}

    def write() -> str:
        if finished:
            write_iterations(study.out / "strategies_iterations.csv", finished, _EACH_ITERATION)
            draw_iterations(finished, study.out / "strategies_iterations.png")
            parts = {strategy: _parts(outcome) for strategy, outcome in finished.items()}
            draw_breakdown(parts, study.out / "strategies.png")
        rows = [{"strategy": strategy} | _row(outcome) for strategy, outcome in outcomes.items()]
        return write_table(study.out, "strategies", rows, transposed=True)

    study.publish(write)


def _row(outcome: Outcome | None) -> Row:
    row = outcome_row(outcome)
    if outcome is not None:
        row |= {name: outcome.summary[name] for name in _COUNTS}
        for task in ("total", "objective", *WITHIN_OBJECTIVE, *_BESIDE_OBJECTIVE):
            row[f"{task}_seconds"] = float(outcome.summary["seconds"][task])
    return row


def _parts(outcome: Outcome) -> dict[str, float]:
    """Tasks that add up to the total."""
    seconds = outcome.summary["seconds"]
    parts = {task: seconds[task] for task in (*WITHIN_OBJECTIVE, *_BESIDE_OBJECTIVE)}
    parts["other"] += seconds["total"] - sum(parts.values())
    return parts
