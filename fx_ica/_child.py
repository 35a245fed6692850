"""Running a script in a process of its own, because a mesher or a renderer can crash."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

# With these, an MPI build of a library would take the child for one of the job's ranks.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "SLURM_")


class ChildFailure(Exception):
    """Its message is the cause, as a clause."""


@contextmanager
def work_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="fx-ica-") as name:
        yield Path(name)


def run_child(
    script: Path, work: Path, inputs: Mapping[str, Any], *, seconds: float | None = None
) -> dict[str, np.ndarray]:
    """The script gets the folder, with `input.npz` in it. Returns any `output.npz` it writes."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    try:
        np.savez(work / "input.npz", **inputs)
        # A script, since importing the package starts MPI. -P keeps its folder off the path.
        child = subprocess.run(
            [sys.executable, "-P", script, work],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
        )
    except subprocess.TimeoutExpired:
        raise ChildFailure(f"it took over {seconds:.0f} s") from None
    except OSError as error:
        raise ChildFailure(str(error)) from None
    if child.returncode < 0:
        raise ChildFailure(f"it crashed with signal {-child.returncode}")
    if child.returncode:
        last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildFailure(last_line.removeprefix("Exception: ") or "it failed")
    if not (work / "output.npz").exists():
        return {}
    with np.load(work / "output.npz") as outputs:
        return dict(outputs)
