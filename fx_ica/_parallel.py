"""Keeping the ranks in step, also when one of them fails."""

import functools
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from fx_ica._console import ERRORS, OUTPUT
from fx_ica._errors import InputError, Interrupted, SolveError

T = TypeVar("T")

# Seconds for the other ranks to raise too. A shared error follows a collective call, so they are
# at most a little local work behind.
_PATIENCE = 4.0
# A message tag that DOLFINx does not use, within the range that every MPI has.
_FAILED = 32_001

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0. Every rank gets its value, or raises its error."""
    if comm.size == 1:
        return task()
    if comm.rank != 0:
        value, error = comm.bcast(None)
        if error is not None:
            raise error
        return value
    try:
        value = task()
    except Exception as failure:
        comm.bcast((None, _portable(failure)))
        raise
    comm.bcast((value, None))
    return value


def on_all(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a user's `task` on every rank. If it fails on any, it raises on all."""
    if comm.size == 1:
        return task()
    try:
        value = task()
    except Exception as failure:
        # The others may be in a collective call of the task's own, and never come.
        _wait_or_abort([comm.Ibarrier()], failure)
        comm.allgather(_portable(failure))
        raise
    comm.Ibarrier().Wait()
    for error in comm.allgather(None):
        if error is not None:
            raise error
    return value


@contextmanager
def together(comm: MPI.Comm, release: Callable[[], None] = lambda: None) -> Iterator[None]:
    """An exception leaves the block only if it does so on every rank. Otherwise the job ends.

    `release` then runs, as after success. It may be collective, as freeing a factor is.
    """
    try:
        yield
    except BaseException as error:
        agree_on(comm, error)
        release()
        raise
    release()


def agree_on(comm: MPI.Comm, error: BaseException | None) -> None:
    """Return once every rank has an error, or end the job. With no error, just return."""
    if error is not None and getattr(error, "_raised_on", 1) < comm.size:
        others = [rank for rank in range(comm.size) if rank != comm.rank]
        requests = [comm.Irecv(bytearray(1), rank, _FAILED) for rank in others]
        requests += [comm.Isend(b"!", rank, _FAILED) for rank in others]
        _wait_or_abort(requests, error)
        vars(error)["_raised_on"] = comm.size


def _wait_or_abort(requests: list[MPI.Request], error: BaseException) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            cause = "".join(traceback.format_exception(error))
            if isinstance(error, InputError | SolveError | Interrupted):
                cause = f"{type(error).__name__}: {error}\n"
            ERRORS.write(f"Rank {MPI.COMM_WORLD.rank} failed, and ends the job:\n{cause}")
            _abort(error)
        time.sleep(1e-4)


def _abort(error: BaseException) -> None:
    OUTPUT.flush()
    ERRORS.flush()
    # The launcher drops what it has not yet passed on.
    time.sleep(0.5)
    MPI.COMM_WORLD.Abort(128 + error.signal if isinstance(error, Interrupted) else 1)


def _portable(error: Exception) -> Exception:
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def warn(comm: MPI.Comm, message: str) -> None:
    if comm.rank == 0:
        warnings.warn(message, stacklevel=2)


def total(comm: MPI.Comm, local: ArrayLike) -> np.ndarray:
    """The sum over ranks, the same on each."""
    return _reduce(comm, local, MPI.SUM)


def largest(comm: MPI.Comm, local: np.ndarray) -> float:
    """The ∞-norm of a distributed array. A NaN anywhere makes it infinite."""
    size = np.abs(local).max(initial=0.0)
    return float(_reduce(comm, np.inf if np.isnan(size) else size, MPI.MAX))


def _reduce(comm: MPI.Comm, local: ArrayLike, operation: MPI.Op) -> np.ndarray:
    result = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """One BLAS thread a rank, unless the user has set a number."""
    chosen = any(name in os.environ for name in _THREAD_VARIABLES)
    with _thread_pools().limit(limits=None if chosen else 1):
        yield


def abort_on_uncaught_errors() -> None:
    """Make an uncaught error on one rank end the others, which would wait for it for ever."""
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            report(kind, error, trace)
        finally:
            _abort(error)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = abort
