"""How the objective's time grows with the number of unknowns."""

from collections.abc import Sequence

import numpy as np

from fx_ica._studies.plots import draw_refinement
from fx_ica._studies.study import Outcome, Row, Study, outcome_row
from fx_ica._studies.tables import write_table


def conduct(study: Study) -> None:
    rows: list[Row] = []
    for case in sorted(study.cases, key=lambda case: case.unknowns):
        outcomes = {strategy: study.run(case, strategy) for strategy in study.strategies}
        mesh = {"cells": case.label, "unknowns": case.unknowns}
        for strategy, outcome in outcomes.items():
            rows.append(mesh | {"strategy": strategy} | _row(outcome, outcomes.get("N")))

    def write() -> str:
        timed = [row for row in rows if "objective_seconds" in row]
        curves: dict[str, list[Row]] = {}
        for row in timed:
            curves.setdefault(row["strategy"], []).append(row)
        fits = [
            {"strategy": strategy} | slopes(curve)
            for strategy, curve in curves.items()
            if len({row["unknowns"] for row in curve}) > 1
        ]
        text = write_table(study.out, "refinement", rows)
        if fits:
            draw_refinement(curves, fits, study.out / "refinement.png")
            text += "\n" + write_table(study.out, "refinement_slopes", fits)
        return text

    study.publish(write)


def _row(outcome: Outcome | None, newton: Outcome | None) -> Row:
    row = outcome_row(outcome)
    if outcome is None:
        return row
    for task in ("objective", "total"):
        row[f"{task}_seconds"] = seconds = outcome.summary["seconds"][task]
        if newton is not None:
            row[f"{task}_saving_percent"] = 100 * (1 - seconds / newton.summary["seconds"][task])
    return row


def slopes(rows: Sequence[Row]) -> Row:
    """Least-squares lines through the objective's time, on logarithmic and on linear axes."""
    unknowns, seconds = np.array([[row["unknowns"], row["objective_seconds"]] for row in rows]).T
    return {
        "log_log_slope": float(np.polyfit(np.log(unknowns), np.log(seconds), 1)[0]),
        "seconds_per_1000_unknowns": float(np.polyfit(unknowns / 1000, seconds, 1)[0]),
    }
