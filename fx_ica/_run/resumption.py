"""A run's progress as arrays and plain data, the same on any number of ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fx_ica._errors import InputError
from fx_ica._run.frames import Frames
from fx_ica._run.identity import require_same
from fx_ica._run.run import Run


@dataclass(frozen=True)
class Progress:
    record: dict[str, Any]
    arrays: dict[str, np.ndarray]


def capture(run: Run, identity: dict[str, Any]) -> Progress:
    search = run.search
    arrays = {
        "design_variables": run.design_variables,
        "displacements": np.array(run.displacements()),
        "stand_ins": np.asarray(search.proxy_ratios),
        "frames": np.array(list(run.frames.kept.values())),
        "history": np.array([list(row.values()) for row in run.history]),
        **search.memory(),
    }
    record = {
        "identity": identity,
        "voxels": run.ends_on_voxels,
        "stage": search.stage,
        "idle_iterations": search.idle_iterations,
        "recoveries": search.recoveries,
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
    for row in run.history:
        row.setdefault("evaluations", 1 + row["rejected_steps"])
    run.frames = Frames(dict(zip(record["frame_iterations"], arrays["frames"], strict=True)))
    domain = run.setups[level].domain
    # A run on first-order cells that lock goes on with quadratic ones, which have more nodes.
    guesses = [u for u in arrays["displacements"] if len(u) == domain.node_count]
    run.enter(level, arrays["design_variables"], record["stage"], guesses, record["void_threshold"])
    if len(arrays["stand_ins"]) == len(run.search.proxy_ratios):
        run.search.proxy_ratios = arrays["stand_ins"]
    run.search.recall(arrays)
    run.search.idle_iterations = record["idle_iterations"]
    run.search.recoveries = record.get("recoveries", record["counts"].get("recoveries", 0))
    run.meter.counts.update(record["counts"])
    for task, seconds in record["seconds"].items():
        run.meter.seconds[task] += seconds
    run.meter.started -= record["elapsed"]
