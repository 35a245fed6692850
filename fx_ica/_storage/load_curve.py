"""The load-displacement curve of a verified design, as a table and a picture."""

from pathlib import Path

import numpy as np

from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._storage.tables import write_csv

_SUMMARY_COLUMNS = ("load_factor", "objective", "compliance", "max_stress", "max_displacement")


def curve_row(state: Snapshot) -> dict[str, float]:
    """A load is the sum of its nodal forces' sizes. Times its displacement, it gives their work."""
    conditions, summary = state.layout.conditions, state.summary
    row = {name: summary[name] for name in _SUMMARY_COLUMNS} | {"stable": int(summary["stable"])}
    for case, displacement in zip(conditions.cases, state.displacements, strict=True):
        suffix = _suffix(conditions, case.name)
        if size := float(np.linalg.norm(case.force, axis=1).sum()):
            row[f"load{suffix}"] = summary["load_factor"] * size
            row[f"displacement{suffix}"] = float(np.vdot(case.force, displacement)) / size
        if case.output.any():
            row[f"output{suffix}"] = float(np.vdot(case.output, displacement))
    for number, motion in _driven_supports(conditions).items():
        size = float(np.linalg.norm(motion))
        reaction = summary["reactions"][f"support {number}"]
        row[f"reaction_{number}"] = float(np.dot(reaction, motion)) / size
        row[f"motion_{number}"] = summary["load_factor"] * size
    return row


def write_curve(folder: Path, layout: Layout | None, rows: list[dict[str, float]]) -> None:
    table, picture = folder / "verify.csv", folder / "verify.png"
    if layout is None or not rows:
        table.unlink(missing_ok=True)
        picture.unlink(missing_ok=True)
        return
    from fx_ica._pictures.charts import draw_curves  # matplotlib is slow to load.

    rows = [dict.fromkeys(rows[0], 0.0) | {"stable": 1}, *rows]
    write_csv(table, rows)
    conditions = layout.conditions
    columns = {}
    for case in conditions.cases:
        suffix = _suffix(conditions, case.name)
        name = f", {case.name}" if suffix else ""
        columns[f"under the load{name}"] = f"displacement{suffix}", f"load{suffix}"
        columns[f"at the output{name}"] = f"output{suffix}", f"load{suffix}"
    for number in _driven_supports(conditions):
        columns[f"at support {number}"] = f"motion_{number}", f"reaction_{number}"
        columns[f"at the output, by support {number}"] = "output", f"reaction_{number}"
    columns = {label: pair for label, pair in columns.items() if set(pair) <= rows[0].keys()}
    curves = {
        label: ([row[x] for row in rows], [row[y] for row in rows])
        for label, (x, y) in (columns or {"largest": ("max_displacement", "load_factor")}).items()
    }
    reached = rows[-1]["load_factor"]
    title = "black-and-white design" + (f", up to load factor {reached:g}" if reached < 1 else "")
    draw_curves(curves, "force" if columns else "load factor", title, picture)


def _suffix(conditions: Conditions, name: str) -> str:
    return f"_{name}" if len(conditions.cases) > 1 else ""


def _driven_supports(conditions: Conditions) -> dict[int, np.ndarray]:
    """The prescribed displacement of each support that has one."""
    motions = {}
    for number in np.unique(conditions.support_numbers[conditions.prescribed != 0]):
        held = conditions.support_numbers == number
        motions[int(number)] = (conditions.prescribed * held).sum(0) / np.maximum(held.sum(0), 1)
    return motions
