"""The load-displacement curve of a verified design, as a table and a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from fx_ica._mesh.geometry import resultant
from fx_ica._physics.rigid_support import RigidSupport
from fx_ica._problem.layout import Conditions, Layout
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.stroke import moved_supports
from fx_ica._storage.tables import write_csv

# A row of verify.csv, by its columns.
CurvePoint = dict[str, float]

# A force that falls by less than this share of the largest has only levelled off.
_LEAST_DROP = 0.02
_BY_FORCE = "load", "displacement"
_SUMMARY_COLUMNS = ("load_factor", "objective", "compliance", "max_stress", "max_displacement")


def curve_point(state: Snapshot, only: int | None = None) -> CurvePoint:
    """The `load` is the summed size of the forces, and its `displacement` their work over it.

    If `only` one of several load cases is at this load factor, the row has only its columns.
    """
    conditions, summary = state.layout.conditions, state.summary
    is_whole = only is None or len(conditions.cases) == 1
    row = {name: summary[name] for name in _SUMMARY_COLUMNS[: None if is_whole else 1]}
    row |= {"stable": int(summary["stable"]), "snap": 0}
    for index, case in enumerate(conditions.cases):
        if only not in (None, index):
            continue
        suffix, displacement = _suffix(conditions, case.name), state.displacements[index]
        for (load, motion), (size, work) in _gauged(state, index).items():
            row[load + suffix] = summary["load_factor"] * size
            row[motion + suffix] = work / (size or 1)
        if case.output.any():
            row[f"output{suffix}"] = float(np.vdot(case.output, displacement))
        reactions = summary["case_reactions"][case.name] if index else summary["reactions"]
        for number, stroke in moved_supports(conditions.of_case(index)).items():
            size = float(np.linalg.norm(stroke))
            force = float(np.dot(reactions[f"support {number}"], stroke)) / size
            row[_reaction_column(conditions, number, index)] = force
            row[f"motion_{number}"] = summary["load_factor"] * size
        for contact in summary.get("contacts", ()):
            if contact["case"] == case.name:
                row[_contact_column(contact["name"]) + suffix] = contact["normal_force"]
        for support in _turned(conditions, index):
            angle = np.degrees(np.linalg.norm(support.turn))
            row[f"torque_{support.number}{suffix}"] = _torque(support, summary, case.name)
            row[f"turn_{support.number}"] = summary["load_factor"] * angle
    return row


def _contact_column(name: str) -> str:
    """Its last word tells it from the others: a number, "itself", or a mirror's axis."""
    return f"contact_{name.split()[-1]}"


def _turned(conditions: Conditions, case: int) -> list[RigidSupport]:
    return [t for t in conditions.terms_of(case) if isinstance(t, RigidSupport) and any(t.turn)]


def _torque(support: RigidSupport, summary: dict[str, Any], case: str) -> float:
    """That which a support exerts about the axis of its turn, and in the same sense."""
    for own in summary["supports"]:
        if (own["name"], own["case"]) == (f"support {support.number}", case):
            centre = support.about + summary["load_factor"] * np.array(support.shift)
            moment = (
                own["moment"]
                + resultant(np.array([own["about"] - centre]), np.array([own["force"]]))[1]
            )
            return float(np.vdot(moment, support.turn) / np.linalg.norm(support.turn))
    return 0.0


def _gauged(state: Snapshot, case: int) -> dict[tuple[str, ...], list[float]]:
    """The summed size and work of each kind of load, by the columns of its load and its motion."""
    layout, u, found = state.layout, state.displacements[case], {}
    force = layout.conditions.cases[case].force
    if size := _total_load(layout, force):
        found[_BY_FORCE] = np.array([size, np.vdot(force, u)])
    for term in layout.conditions.terms_of(case):
        if term.gauge:
            size, motion = term.reading(layout, u, linear=state.settings.linear)
            found[term.gauge[:2]] = found.get(term.gauge[:2], 0) + np.array([size, size * motion])
    return {columns: sums.tolist() for columns, sums in found.items()}


def _has_force(conditions: Conditions, case: int) -> bool:
    gauges = [term.gauge[:2] for term in conditions.terms_of(case) if term.gauge]
    return _BY_FORCE in gauges or bool(conditions.cases[case].force.any())


def _reaction_column(conditions: Conditions, number: int, case: int) -> str:
    """It has no suffix in the first load case that moves the support."""
    is_later = any(number in moved_supports(conditions.of_case(each)) for each in range(case))
    return f"reaction_{number}{_suffix(conditions, conditions.cases[case].name) * is_later}"


def _total_load(layout: Layout, force: np.ndarray) -> float:
    """Σ ‖Σ |f|‖ over the loaded patches, on corners: quadratic cells have negative nodal shares."""
    sizes = np.abs(layout.on_corners(force))
    return float(sum(np.linalg.norm(sizes[nodes].sum(0)) for nodes, *_ in layout.resultants(force)))


def force_curves(rows: list[CurvePoint]) -> list[dict[str, Any]]:
    """Each moved support's force against its stroke in its first load case, on the way out."""
    curves = []
    names = [name for name in (rows[-1] if rows else ()) if name.startswith("motion_")]
    for number in (int(name.removeprefix("motion_")) for name in names):
        from scipy.signal import find_peaks  # It is slow to load.

        own = _with(rows, f"reaction_{number}")
        # The support moves only forwards, so the part jumps over the loop of a snap.
        furthest = np.maximum.accumulate([row["load_factor"] for row in own])
        own = [row for row, most in zip(own, furthest, strict=True) if row["load_factor"] == most]
        strokes, forces = (
            np.array([0, *(row[f"{name}_{number}"] for row in own)])
            for name in ("motion", "reaction")
        )
        peaks = find_peaks(forces, prominence=_LEAST_DROP * np.abs(forces).max())[0]
        rising = np.flatnonzero((forces[:-1] < 0) & (forces[1:] >= 0) & (np.diff(strokes) > 0))
        rests = [np.interp(0, forces[at : at + 2], strokes[at : at + 2]) for at in rising]
        curves.append(
            {
                "support": number,
                "strokes": strokes,
                "forces": forces,
                "peaks": strokes[peaks],
                "rests": rests,
            }
        )
    return curves


def write_curve(
    folder: Path, layout: Layout | None, rows: list[CurvePoint], targets: list[dict[str, Any]]
) -> None:
    table, picture = folder / "verify.csv", folder / "verify.png"
    if layout is None or not rows:
        table.unlink(missing_ok=True)
        picture.unlink(missing_ok=True)
        return
    from fx_ica._pictures.load_path import Curve, draw_curves  # matplotlib is slow to load.

    marks: dict[str, list[tuple[float, float]]] = {"snap": [], "peak": [], "rest": []}
    for curve in force_curves(rows):
        points = zip(curve["strokes"], curve["forces"], strict=True)
        marks["peak"] += [point for point in points if point[0] in curve["peaks"]]
        marks["rest"] += [(stroke, 0) for stroke in curve["rests"]]
    marks["wanted"] = [p for t in targets for p in zip(t["strokes"], t["wanted"], strict=True)]
    rows = [{name: 0.0 for row in rows for name in row} | {"stable": 1, "snap": 0}, *rows]
    write_csv(table, rows)
    columns = _columns(layout.conditions)
    columns = {label: pair for label, pair in columns.items() if set(pair) <= rows[0].keys()}
    names = "displacement", "force" if columns else "load factor"
    gauges = [t.gauge for t in layout.conditions.terms if t.gauge and t.gauge[:2] != _BY_FORCE]
    if gauges and not layout.conditions.prescribed.any():
        columns, names = _columns_by_gauge(layout.conditions, gauges[0])
    if not (columns or gauges) and (columns := _columns_by_torque(layout.conditions)):
        names = "angle in degrees", "torque"
    if not columns and (forces := [name for name in rows[0] if name.startswith("contact_")]):
        columns, names = {name: ("load_factor", name) for name in forces}, ("load factor", "force")
    curves = {}
    for label, (x, y) in (columns or {"largest": ("max_displacement", "load_factor")}).items():
        # A path that fails within its first snap has only that load case's own columns.
        if not (own := _with(rows, x, y)):
            continue
        curves[label] = Curve(*(np.array([row[name] for row in own]) for name in (x, y, "stable")))
        marks["snap"] += [(row[x], row[y]) for row in own if row["snap"]]
    reached = max(row["load_factor"] for row in rows)
    title = "the real shape" + (f", up to load factor {reached:.3g}" if reached < 1 else "")
    draw_curves(curves, marks, names, title, picture)


def _with(rows: list[CurvePoint], *names: str) -> list[CurvePoint]:
    return [row for row in rows if row.keys() >= set(names)]


def _columns(conditions: Conditions) -> dict[str, tuple[str, str]]:
    """The x and y columns of each curve to plot, by its label."""
    columns = {}
    for index, case in enumerate(conditions.cases):
        suffix = _suffix(conditions, case.name)
        name = f", {case.name}" if suffix else ""
        columns[f"under the load{name}"] = f"displacement{suffix}", f"load{suffix}"
        columns[f"at the output{name}"] = f"output{suffix}", f"load{suffix}"
        for number in moved_supports(conditions.of_case(index)):
            reaction = _reaction_column(conditions, number, index)
            columns[f"at support {number}{name}"] = f"motion_{number}", reaction
            columns[f"at the output, by support {number}{name}"] = f"output{suffix}", reaction
    return columns


def _columns_by_torque(conditions: Conditions) -> dict[str, tuple[str, str]]:
    """As `_columns`, for the supports that turn."""
    columns = {}
    for index, case in enumerate(conditions.cases):
        suffix = _suffix(conditions, case.name)
        for number in (each.number for each in _turned(conditions, index)):
            label = f"at support {number}" + f", {case.name}" * bool(suffix)
            columns[label] = f"turn_{number}", f"torque_{number}{suffix}"
    return columns


def _columns_by_gauge(
    conditions: Conditions, gauge: tuple[str, str, str]
) -> tuple[dict[str, tuple[str, str]], tuple[str, str]]:
    """As `_columns`, for a term with a load of its own kind, and with the names of the axes.

    Such a load and a force have no common unit, so together they are plotted by the load factor.
    """
    (size, motion, axis), cases = gauge, list(enumerate(conditions.cases))
    is_gauged = [any(term.gauge == gauge for term in conditions.terms_of(i)) for i, _ in cases]
    is_pure = all(is_gauged[index] and not _has_force(conditions, index) for index, _ in cases)
    is_moved = not is_pure or any(case.output.any() for case in conditions.cases)
    columns = {}
    for index, case in cases:
        suffix = _suffix(conditions, case.name)
        name, load = f", {case.name}" * bool(suffix), size + suffix if is_pure else "load_factor"
        if not is_moved:
            columns[f"under the {size}{name}"] = motion + suffix, load
        if case.output.any():
            columns[f"at the output{name}"] = f"output{suffix}", load
        if _has_force(conditions, index):
            columns[f"under the load{name}"] = f"displacement{suffix}", load
    return columns, ("displacement" if is_moved else axis, size if is_pure else "load factor")


def _suffix(conditions: Conditions, name: str) -> str:
    return f"_{name}" if len(conditions.cases) > 1 else ""
