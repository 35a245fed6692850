"""Keeping the ranks in step, also when one of them fails."""

import functools
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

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
    """Run `task` on every rank. If it fails on any, it raises on all."""
    try:
        value = task()
    except Exception as failure:
        comm.allgather(_portable(failure))
        raise
    for error in comm.allgather(None):
        if error is not None:
            raise error
    return value


def _portable(error: Exception) -> Exception:
    try:
        return MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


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
        report(kind, error, trace)
        sys.stdout.flush()
        sys.stderr.flush()
        # The launcher drops what it has not yet passed on.
        time.sleep(1)
        MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = abort
