"""Taking a run from its start to its result, with checkpoints, signals and progress."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fx_ica._api.flaws import with_flaws
from fx_ica._api.progress import ProgressDisplay, closing_report
from fx_ica._api.result import Iteration
from fx_ica._console import OUTPUT
from fx_ica._errors import Interrupted, SolveError
from fx_ica._parallel import on_all, one_thread, together
from fx_ica._problem.snapshot import Snapshot
from fx_ica._run.run import Run
from fx_ica._run.summary import result_of, snapshot_of
from fx_ica._signals import deferred_signals
from fx_ica._storage.folder import expecting_pictures
from fx_ica._storage.lock import claim_folder
from fx_ica._storage.recorder import Recorder
from fx_ica._words import option

Callback = Callable[[Iteration], bool | None]

_MOST_EXCESS = 0.05


def run_to_end(
    run: Run,
    *,
    start: np.ndarray | Snapshot | None = None,
    callback: Callback | None = None,
    out: Path | str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    is_finished_next: bool = False,
) -> Snapshot:
    """The keywords are those of `optimize`. It closes the run.

    If it `is_finished_next`, its pictures, its flaws and its limits are left to finishing.
    """
    comm = run.setups[-1].domain.comm
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        stack.enter_context(together(comm, run.close))
        recorder = None
        if out is not None:
            stack.enter_context(claim_folder(comm, out, overwrite=overwrite, resume=resume))
            recorder = Recorder(run, Path(out))
        signals = stack.enter_context(deferred_signals(alone=comm.size == 1))
        if not (resume and recorder and recorder.resume()):
            run.begin(start)
        shown = progress and comm.rank == 0
        with closing(ProgressDisplay(run, shown=shown)) as display:
            _drive(run, recorder, display, callback, signals)
        will_draw = recorder is not None and comm.rank == 0 and not is_finished_next
        stack.enter_context(expecting_pictures(run.setups[-1].domain.dim, will_draw=will_draw))
        snapshot = with_flaws(result_of(run), run.original)
        is_last = not (is_finished_next and is_ripe(snapshot.summary))
        if recorder:
            recorder.save(snapshot, pictures=is_last)
        # Finishing, or the user's next run, would otherwise go on as if no signal had come.
        _heed(signals, run, recorder)
    if is_last:
        require_limits(snapshot.summary, out)
    if shown:
        summary = snapshot.summary if is_last else snapshot.summary | {"flaws": []}
        OUTPUT.line(closing_report(summary) + (f"\nResults: {out}" if out else ""))
    return snapshot


def is_ripe(summary: dict[str, Any]) -> bool:
    """Whether a run has come far enough for its shape to be worth finishing."""
    was_stopped = summary["stop_reason"] == "stopped by the callback"
    return bool(summary["continuation_finished"] and not was_stopped)


def _drive(
    run: Run,
    recorder: Recorder | None,
    display: ProgressDisplay,
    callback: Callback | None,
    signals: list[int],
) -> None:
    comm = run.setups[-1].domain.comm
    try:
        with together(comm):
            for row in run.iterate():
                display.show(row)
                _heed(signals, run, recorder)
                if recorder:
                    recorder.save_if_due()
                if callback and comm.allreduce(_asks_to_stop(callback, run), MPI.LOR):
                    run.stop_reason = "stopped by the callback"
                    break
            run.finish()
    except (SolveError, Interrupted) as error:
        if recorder and run.has_design:
            if isinstance(error, SolveError):
                run.stop_reason = f"failed: {error}"
            run.search.go_back()
            # The first error is the one to report; the last checkpoint still stands.
            with suppress(*[SolveError] * isinstance(error, SolveError)):
                recorder.save(snapshot_of(run), pictures=False)
        raise


def _heed(signals: list[int], run: Run, recorder: Recorder | None) -> None:
    if number := run.setups[-1].domain.comm.allreduce(max(signals, default=0), MPI.MAX):
        run.stop_reason = "interrupted"
        saved = f"; it is saved, and {option('resume')} goes on" if recorder else ""
        raise Interrupted(f"interrupted after iteration {len(run.history)}{saved}", number)


def _asks_to_stop(callback: Callback, run: Run) -> bool:
    domain = run.setups[run.level].domain
    iteration = Iteration(run.history[-1], domain, run.density)
    answer = on_all(domain.comm, lambda: callback(iteration))
    return isinstance(answer, bool | np.bool_) and bool(answer)


def require_limits(summary: dict[str, Any], out: Path | str | None) -> None:
    """A run that the user cut short only reports what it exceeds."""
    # Members that stay too thin are a flaw, and no error: the design may well be of use.
    excesses = summary["limit_excesses"] | {"min_feature": 0.0}
    name, excess = max(excesses.items(), key=lambda item: item[1])
    ended = summary["stop_reason"] == "stalled" or (
        summary["continuation_finished"] and summary["stop_reason"] == "iteration limit"
    )
    if ended and excess > _MOST_EXCESS:
        exceeded = [each for each, by in excesses.items() if by > _MOST_EXCESS]
        others = f" (also exceeded: {', '.join(n for n in exceeded if n != name)})"
        raise SolveError(
            f"{name}: the limit could not be met. After {summary['iterations']} iterations the "
            f"design exceeds it by {excess:.0%}{others if len(exceeded) > 1 else ''}. Relax it, "
            f"allow more material or lower the load{f'. The design is in {out}' if out else ''}"
        )
