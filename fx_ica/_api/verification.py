"""Analysing the black-and-white design of a run, to see how much the grey one flattered itself."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._errors import InputError, SolveError
from fx_ica._parallel import on_root, together
from fx_ica._problem.checks import check_material
from fx_ica._problem.layout import Layout
from fx_ica._problem.setup import Setup
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.analysis import load_path
from fx_ica._shapes.crisp import CrispDesign, crisp_design
from fx_ica._storage.folder import read_snapshot
from fx_ica._storage.load_curve import curve_row, write_curve
from fx_ica._storage.store import UnstoredMaterial
from fx_ica._storage.tables import plain, write_json
from fx_ica._words import counted, place
from fx_ica.forms.material import Material

_LOAD_FACTORS = [step / 10 for step in range(1, 11)]
_MOST_PLACES = 3


def verify(
    run_folder: Path | str, comm: MPI.Comm = MPI.COMM_WORLD, *, material: Material | None = None
) -> dict[str, Any]:
    """Analyse a run's design with its void removed, and write `verify.*` into its folder.

    Args:
        run_folder: Where a run was saved.
        comm: The ranks that make this call.
        material: Replaces the run's own. A `Hyperelastic` one is not stored, and must be given.

    Returns:
        What `verify.json` holds.

    Raises:
        SolveError: The design does not carry its full load. The files hold what was found.
    """
    with together(comm):
        return _verify(Path(run_folder), comm, material)


def _verify(folder: Path, comm: MPI.Comm, material: Material | None) -> dict[str, Any]:
    if material is not None:
        check_material(material)
    design, run, extent = on_root(comm, lambda: _read(folder, material is not None))
    linear = bool(run.get("settings", {}).get("linear"))
    rows: list[dict[str, float]] = []
    last, failure = None, design.failure
    layout = design.layout
    if layout is not None:
        if material is not None:
            layout = replace(layout, conditions=replace(layout.conditions, material=material))
        setup = Setup.from_layout(layout, comm)
        try:
            with load_path(setup, np.ones(len(layout.cells)), linear=linear) as load_to:
                for last in map(load_to, _LOAD_FACTORS):
                    rows.append(curve_row(last))
        except SolveError as error:
            failure = f"the analysis stopped at load factor {_LOAD_FACTORS[len(rows)]:g} ({error})"
    unstable = [row["load_factor"] for row in rows if not row["stable"]]
    outcome = plain(
        {
            **_comparison(run, None if failure else last),
            "linear": linear,
            "load_factor": rows[-1]["load_factor"] if rows else 0.0,
            "unstable_from": min(unstable, default=None),
            "failure": failure,
            "extent": extent,
            **design.findings,
        }
    )
    on_root(comm, lambda: _write(folder, outcome, layout, rows))
    if failure:
        kept = f"the curve up to load factor {outcome['load_factor']:g} and " if rows else ""
        raise SolveError(
            f"{folder}: the black-and-white design does not work, as {failure}\n"
            + "\n".join(_shape_lines(outcome))
            + f"\nThe verify files in the folder hold {kept}these findings. A finer mesh, more "
            "volume, `projection` or `min_feature` gives a design that survives thresholding"
        )
    return outcome


def report(outcome: dict[str, Any]) -> str:
    """What `verify` returned, in words."""
    pairs = {
        outcome["quantity"]: (outcome["optimised"], outcome["objective"]),
        "peak stress": (outcome["optimised_max_stress"], outcome["max_stress"]),
        "volume fraction": (outcome["grey_volume_fraction"], outcome["volume_fraction"]),
    }
    lines = [f"{'optimiser':>28}{'black and white':>18}"]
    lines += [f"{name:<16}{_number(a):>12}{_number(b):>18}" for name, (a, b) in pairs.items()]
    if (difference := outcome["difference_percent"]) is not None:
        verdict = "" if abs(difference) < 0.005 else " (worse)" if difference > 0 else " (better)"
        lines[1] += f"  {difference:+.2f} %{verdict}"
    lines.append(f"The peak stress is at {place(outcome['max_stress_at'], outcome['extent'])}.")
    if outcome["linear"]:
        lines.append("The analysis is for small displacements, as the run was.")
    if outcome["unstable_from"] is not None:
        lines.append(f"The equilibrium is unstable at load factor {outcome['unstable_from']:g}.")
    lines += _shape_lines(outcome)
    return "\n".join([*lines, "The load-displacement curve is in verify.png and verify.csv."])


def _read(folder: Path, has_material: bool) -> tuple[CrispDesign, dict[str, Any], float]:
    snapshot = read_snapshot(folder)
    if isinstance(snapshot.layout.conditions.material, UnstoredMaterial) and not has_material:
        raise InputError(
            f"{folder}: the run's material is a Python function or class, which a result cannot "
            "store. Verify it from Python, with fx_ica.verify(folder, material=fx_ica.Hyperelastic(...))"
        )
    return crisp_design(snapshot.layout, snapshot.density), snapshot.summary, snapshot.layout.extent


def _comparison(run: dict[str, Any], final: Snapshot | None) -> dict[str, Any]:
    # The threshold keeps the volume, so a run for least weight is judged by its stiffness.
    settings = run.get("settings", {})
    other = settings.get("minimize") == "volume" or settings.get("objective") or run.get("targets")
    quantity = "compliance" if other else "objective"
    # With a minimum feature size the objective is the worst of three designs; this is one of them.
    optimised = run.get(f"nominal_{quantity}", run.get(quantity))
    comparison = {
        "quantity": quantity,
        "optimised": optimised,
        "optimised_max_stress": run.get("max_stress"),
        **dict.fromkeys(("objective", "difference_percent", "max_stress", "max_stress_at")),
    }
    if final is None:
        return comparison
    value, layout = final.summary[quantity], final.layout
    return comparison | {
        "objective": value,
        "difference_percent": 100 * (value - optimised) / abs(optimised) if optimised else None,
        "max_stress": final.summary["max_stress"],
        "max_stress_at": layout.points[layout.cells[final.von_mises.max(axis=0).argmax()]].mean(0),
    }


def _write(
    folder: Path, outcome: dict[str, Any], layout: Layout | None, rows: list[dict[str, float]]
) -> None:
    try:
        write_json(folder / "verify.json", outcome)
        write_curve(folder, layout, rows)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write into it ({error.strerror}). Verify a copy of the folder"
        ) from None


def _shape_lines(outcome: dict[str, Any]) -> list[str]:
    lines = [
        f"Cut at density {outcome['level']:.3f}, the design is in "
        f"{counted(outcome['pieces'], 'piece')}."
    ]
    if hinges := outcome["hinges"]:
        lines.append(
            f"Cells touch with no width at {counted(len(hinges), 'hinge node')}, which would "
            f"break: {_places(hinges, outcome['extent'])}."
        )
    if dropped := outcome["dropped"]:
        share = 100 * sum(part["share"] for part in dropped)
        lines.append(
            f"Left out as loose: {counted(len(dropped), 'part')} with {share:.2g} % of the "
            f"material, at {_places([part['at'] for part in dropped], outcome['extent'])}."
        )
    return lines + [f"{note[0].upper()}{note[1:]}." for note in outcome["notes"]]


def _places(points: list[list[float]], size: float) -> str:
    more = f" and {len(points) - _MOST_PLACES} more" if len(points) > _MOST_PLACES else ""
    return ", ".join(place(point, size) for point in points[:_MOST_PLACES]) + more


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"
