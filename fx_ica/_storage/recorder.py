"""Saving a run as it goes, at a small share of its time."""

import time
from pathlib import Path

from fx_ica._errors import SolveError
from fx_ica._parallel import on_root
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.identity import identity_of
from fx_ica._run.resumption import capture, resume
from fx_ica._run.run import Run
from fx_ica._run.summary import snapshot_of
from fx_ica._storage.checkpoint import CHECKPOINT, read_checkpoint, write_checkpoint
from fx_ica._storage.folder import write_results
from fx_ica._words import option

# Saving takes at most one part in this many of the time.
_WORK_TO_SAVING = 100


class Recorder:
    def __init__(self, run: Run, folder: Path) -> None:
        self._run = run
        self._folder = folder
        self._comm = run.setups[-1].domain.comm
        self._identity = identity_of(run)
        self._due = 0.0
        self._last_saving = 0.0

    def resume(self) -> bool:
        """False if the run was killed before its first checkpoint."""
        path = self._folder / CHECKPOINT
        progress = on_root(self._comm, lambda: read_checkpoint(path) if path.exists() else None)
        if progress is not None:
            resume(self._run, self._identity, progress, str(path))
        return progress is not None

    def save_if_due(self) -> None:
        start = time.perf_counter()
        if self._comm.bcast(start >= self._due):
            self.save(snapshot_of(self._run), pictures=False)
            end = time.perf_counter()
            self._run.meter.seconds["saving"] += end - start
            # One slow save, such as the first, which compiles a kernel, must not delay the next.
            self._due = end + _WORK_TO_SAVING * min(end - start, self._last_saving)
            self._last_saving = end - start

    def save(self, snapshot: Snapshot, *, pictures: bool) -> None:
        progress = capture(self._run, self._identity)

        def write() -> None:
            # The checkpoint comes first: a folder with results and none could not be resumed.
            write_checkpoint(progress, self._folder / CHECKPOINT)
            write_results(snapshot, self._folder, pictures=pictures)

        try:
            on_root(self._comm, write)
        except OSError as error:
            raise SolveError(
                f"{self._folder}: cannot save ({error.strerror or error}). What was saved before "
                f"is intact. Make room, and go on with {option('resume')}"
            ) from None
