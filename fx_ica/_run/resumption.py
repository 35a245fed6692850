"""A run's progress as arrays and plain data, the same on any number of ranks."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fx_ica._errors import InputError
from fx_ica._run.frames import Frames
from fx_ica._run.identity import require_same
from fx_ica._run.run import Run
from fx_ica._splp.optimizer import Memory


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
    require_same(run, identity, record, name)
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
    domain = run.setups[level].domain
    # A run on first-order cells that lock goes on with quadratic ones, which have more nodes.
    guesses = [
        u[domain.node_numbers] for u in arrays["displacements"] if len(u) == domain.node_count
    ]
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
