"""A run as it stands, in the form that is stored and returned."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fx_ica._design.base import DesignMap
from fx_ica._problem.snapshot import Snapshot
from fx_ica._responses.base import RESPONSES, Response
from fx_ica._responses.places import with_places
from fx_ica._responses.progress import target_curves
from fx_ica._run.analysis import observe
from fx_ica._run.buckling import with_limited_buckling
from fx_ica._run.onto_mesh import onto_mesh
from fx_ica._run.report import work_done
from fx_ica._run.run import Run
from fx_ica._validation import fields_of


def snapshot_of(run: Run) -> Snapshot:
    search, evaluator, done = run.search, run.evaluator, len(run.history)
    snapshot = observe(evaluator.setup, evaluator.analyses, run.density, trim=evaluator.trim)
    snapshot = with_limited_buckling(snapshot, evaluator.analyses, evaluator.trim)
    summary = snapshot.summary | {
        "objective": search.objective(),
        "nominal_objective": search.objective(nominal=True),
        "iterations": done,
        "converged": run.stop_reason == "converged",
        "stop_reason": run.stop_reason,
        "stable": search.design.stable,
        "penalty": search.penalty,
        "sharpness": search.sharpness if run.formulation.thresholds else None,
        "void_threshold": run.void_threshold if run.options.method.interpolate else None,
        "continuation_finished": search.is_at_last_stage,
        "limit_excesses": search.excesses(),
        "flaws": None,  # They are looked for only when a run ends.
        "evaluations": run.meter.counts["evaluations"],
        "rejected_steps": run.meter.counts["rejected_steps"],
        "analysed_cells": int(evaluator.trim.kept.sum()),
        "failed_solves": run.meter.counts["failed_solves"],
        "settings": settings_of(run),
    }
    if targets := target_curves(run.formulation.responses, evaluator.analyses):
        summary["targets"] = targets
    # Frames are kept in half precision, in which sums over cells overflow.
    frames = {number: density.astype(float) for number, density in run.frames.kept.items()}
    return replace(
        snapshot,
        layout=with_places(snapshot.layout, run.formulation.responses, evaluator.setup),
        variables=run.design_variables,
        frames=frames | {done: run.density},
        history=list(run.history),
        summary=summary | work_done(run.meter, evaluator.setup.domain.comm),
    )


def result_of(run: Run) -> Snapshot:
    """Of a run that has ended, on the problem's own mesh."""
    snapshot, setup = snapshot_of(run), run.original
    if not run.ends_on_voxels:
        return snapshot
    return onto_mesh(snapshot, with_places(setup.layout(), run.formulation.responses, setup))


def settings_of(run: Run) -> dict[str, Any]:
    formulation = run.formulation
    absent: dict[str, Any] = {key: [] if kind._table else None for key, kind in RESPONSES.items()}
    design = _plain(absent | vars(formulation) | dict(formulation.others))
    del design["others"]
    return (
        design
        | asdict(run.options)
        | {
            "filter_radius": formulation.radius,
            "thresholds": list(formulation.thresholds),
            "levels": len(run.setups),
            "voxels": run.ends_on_voxels,
            "energy_interpolation": run.options.method.interpolate,
            "cells": run.setups[-1].domain.cell_count,
        }
    )


def _plain(value: Any) -> Any:
    """As JSON can hold it. Regions are left out, and a function goes by its name."""
    if isinstance(value, Response | DesignMap):
        names = [each.name for each in fields_of(value) if each.name not in ("at", "outside")]
        kind = {} if isinstance(value, Response) else {"kind": type(value).__name__}
        return kind | {name: _plain(getattr(value, name, None)) for name in names}
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        return value.item()
    simple = isinstance(value, str | int | float | None)
    return value if simple else getattr(value, "__name__", type(value).__name__)
