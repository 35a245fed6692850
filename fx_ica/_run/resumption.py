"""A run's progress as arrays and plain data, the same on any number of ranks."""

import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fx_ica._equilibrium.model import Model
from fx_ica._errors import InputError
from fx_ica._meter import Meter
from fx_ica._parallel import warn
from fx_ica._problem.regions import Box
from fx_ica._problem.setup import Setup
from fx_ica._run.frames import Frames
from fx_ica._run.run import Run
from fx_ica._run.summary import settings_of
from fx_ica._splp.optimizer import Memory

# Settings that may change when a run is resumed, or that others in its identity stand for.
_FREE_SETTINGS = (
    *("strategy", "iterations", "levels", "tolerance", "continuation", "solver"),
    *("projection", "min_feature", "cells"),
)


@dataclass(frozen=True)
class Progress:
    record: dict[str, Any]
    arrays: dict[str, np.ndarray]


def capture(run: Run, identity: dict[str, Any]) -> Progress:
    domain, search = run.setups[run.level].domain, run.search
    memory = {field.name: getattr(search.splp.memory, field.name) for field in fields(Memory)}
    arrays = {
        "design_variables": run.design_variables,
        "displacements": np.array([domain.whole_nodes(u) for u in run.displacements()]),
        "stand_ins": np.asarray(search.proxy_ratios),
        "frames": np.array(list(run.frames.kept.values())),
        "history": np.array([list(row.values()) for row in run.history]),
        **{
            f"splp_{name}": np.asarray(value) for name, value in memory.items() if value is not None
        },
    }
    record = {
        "identity": identity,
        "stage": search.stage,
        "idle_iterations": run.idle_iterations,
        "void_threshold": run.void_threshold,
        "frame_iterations": list(run.frames.kept),
        "columns": {
            name: type(value).__name__ for row in run.history[:1] for name, value in row.items()
        },
        "counts": dict(run.meter.counts),
        "seconds": dict(run.meter.seconds),
        "elapsed": run.meter.elapsed(),
    }
    return Progress(record, arrays)


def resume(run: Run, identity: dict[str, Any], progress: Progress, name: str) -> None:
    """Take the place of `run.begin`. `name` stands for the checkpoint in messages."""
    record, arrays = progress.record, progress.arrays
    stored = record["identity"]
    differing = differences(stored, identity)
    if differing and record["version"] == 1:
        differing = differences(stored, _identity_of_format_1(run))
        if not differing:
            warn(
                run.setups[-1].domain.comm,
                f"{name}: it spread boxes over whole cells only. The run goes on with each spread "
                "over its whole box, so the objective may jump",
            )
    if differing:
        raise InputError(
            f"{name}: it belongs to a different problem; what differs: {', '.join(differing)}. "
            "Resume with the first run's problem and options, or use another folder"
        )
    counts = [setup.domain.cell_count for setup in run.setups]
    if len(arrays["design_variables"]) not in counts:
        raise InputError(f"{name}: it is on a coarser mesh. Resume with the first run's levels")
    level = counts.index(len(arrays["design_variables"]))
    run.history = [
        {
            column: int(value) if kind == "int" else float(value)
            for (column, kind), value in zip(record["columns"].items(), row, strict=True)
        }
        for row in arrays["history"]
    ]
    run.frames = Frames(dict(zip(record["frame_iterations"], arrays["frames"], strict=True)))
    run.idle_iterations = record["idle_iterations"]
    run.void_threshold = record["void_threshold"]
    guesses = list(arrays["displacements"][:, run.setups[level].domain.node_numbers])
    run.enter(level, arrays["design_variables"], record["stage"], guesses)
    run.search.proxy_ratios = arrays["stand_ins"]
    memory: dict[str, Any] = {
        name.removeprefix("splp_"): value if value.ndim else value.item()
        for name, value in arrays.items()
        if name.startswith("splp_")
    }
    run.search.splp.memory = Memory(**memory)
    run.search.recoveries = record["counts"].get("recoveries", 0)
    run.meter.counts.update(record["counts"])
    for task, seconds in record["seconds"].items():
        run.meter.seconds[task] += seconds
    run.meter.started -= record["elapsed"]


def _identity_of_format_1(run: Run) -> dict[str, Any]:
    """That format took a box as a predicate on the nodes."""
    setup, formulation = run.setups[-1], run.formulation
    domain = setup.domain

    def by_nodes(item: Any) -> Any:
        box = item.at
        if not isinstance(box, Box) or box.point(domain.dim) is not None:
            return item
        return replace(item, at=lambda x: box.contains(x.T, domain.tolerance))

    names = ("loads", "springs", "outputs")
    changes: Any = {name: [*map(by_nodes, getattr(setup.problem, name))] for name in names}
    assert setup.problem is not None
    with warnings.catch_warnings(action="ignore"):
        try:
            former = Setup.from_problem(replace(setup.problem, **changes))
            others = {
                key: [*map(by_nodes, value)] if key in ("displacement_limits", "targets") else value
                for key, value in formulation.others.items()
            }
            goals = replace(formulation, others=others)
            return identity_of(Run([former], goals, run.options, Meter()))
        except InputError:
            return identity_of(run)


def identity_of(run: Run) -> dict[str, Any]:
    """Numbers that tell this problem from any other, up to the round-off of a new partition."""
    setup, settings = run.setups[-1], settings_of(run)
    layout = setup.layout()
    conditions = layout.conditions
    places = [
        setup.domain.whole_nodes(setup.probe(key, item))
        for key, item in run.formulation.responses
        if hasattr(item, "direction")
    ]
    parts = {
        "mesh": [layout.points, layout.cells],
        "supports": [conditions.fixed, conditions.prescribed],
        "loads": [conditions.body_force, *(case.weight * case.force for case in conditions.cases)],
        "springs": [conditions.springs],
        "outputs": [case.output for case in conditions.cases] + places,
        "solid and void regions": [conditions.solid, conditions.void],
    }
    return {
        **{name: [_digest(array) for array in arrays] for name, arrays in parts.items()},
        "material": [type(conditions.material).__name__, *_material_numbers(setup)],
        "plane and thickness": [conditions.plane_stress, conditions.thickness],
        **{name: value for name, value in settings.items() if name not in _FREE_SETTINGS},
    }


def _digest(array: np.ndarray) -> list[float]:
    values = np.ravel(array).astype(float)
    weights = 2 + np.sin(np.arange(len(values)))
    return [
        len(values),
        float(np.maximum(values, 0) @ weights),
        float(np.minimum(values, 0) @ weights),
    ]


def _material_numbers(setup: Setup) -> list[float]:
    """Its parameters; a user's function is known by its energy in two uniform strains."""
    parameters = setup.conditions.material._identity()
    if parameters:
        return parameters
    domain = setup.domain
    model = Model(setup, Meter(), linear=False, interpolate=False)
    energies = []
    for strain in ([0.2, -0.1, 0.05], [0.1, 0.1, 0.1]):
        u = model.owned((domain.points - domain.low) * strain[: domain.dim])
        model.place(u, np.ones(domain.cell_count), 1.0, 0.0)
        energies.append(model.energy())
    return energies


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    parts = [*stored, *(part for part in given if part not in stored and given[part])]
    return [part for part in parts if not _same(stored.get(part), given.get(part))]


def _same(stored: Any, given: Any) -> bool:
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(_same(value, given.get(key)) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(given, list):
        return len(stored) == len(given) and all(map(_same, stored, given))
    if isinstance(stored, float) and isinstance(given, float | int):
        return abs(stored - given) <= 1e-10 * abs(stored)
    return bool(stored == given)
