"""Letting ranks sleep through a run, if their machine has no core for them.

Each rank repeats a run's Python work, and waits for all the others many times an iteration. So
four ranks on two cores take four times as long as two.
"""

import io
import os
import pickle
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

from mpi4py import MPI

from fx_ica._console import OUTPUT
from fx_ica._errors import Interrupted
from fx_ica._parallel import on_root, together
from fx_ica._problem.setup import Setup
from fx_ica._signals import deferred_signals

T = TypeVar("T")

_NAP = 0.01
_OWN_PACKAGES = ("fx_ica", "numpy", "builtins")


def on_ranks_with_cores(
    setup: Setup, task: Callable[[Setup], T], inputs: object, *, progress: bool
) -> T:
    """Every rank gets the task's value, or raises its error. Collective.

    All ranks work if the problem or the task's other `inputs` hold code or fields of the user's,
    since those may call on all ranks.
    """
    comm = setup.domain.comm
    has_core = _has_core(comm)
    count = comm.allreduce(has_core)
    stated = {key: each for key, each in vars(setup.problem).items() if key != "mesh"}
    if count == comm.size or not comm.allreduce(_is_plain((stated, inputs)), MPI.LAND):
        return task(setup)
    if progress and comm.rank == 0:
        OUTPUT.line(f"There are cores for {count} of the {comm.size} ranks, so the others wait.")
    outcome: Any = None
    # The launcher sends a signal to every rank, and those at work must get to save.
    with nullcontext() if has_core else deferred_signals(alone=False):
        layout, team = setup.layout(), comm.Split(0 if has_core else MPI.UNDEFINED)
        if has_core:
            try:
                with together(team):
                    outcome = task(replace(Setup.from_layout(layout, team), problem=setup.problem))
            except (Exception, Interrupted) as error:
                outcome = error
            team.Free()
        arrival = comm.Ibarrier()
        while not arrival.Test():
            time.sleep(_NAP)
    if isinstance(shared := on_root(comm, lambda: outcome), BaseException):
        raise shared
    return shared  # type: ignore[no-any-return]


def _has_core(comm: MPI.Comm) -> bool:
    names = comm.allgather(MPI.Get_processor_name())
    return names[: comm.rank].count(names[comm.rank]) < (os.cpu_count() or comm.size)


class _OwnTypesOnly(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or type(value).__module__
        if module.partition(".")[0] not in _OWN_PACKAGES:
            raise pickle.PicklingError(module)
        return NotImplemented


def _is_plain(value: object) -> bool:
    try:
        _OwnTypesOnly(io.BytesIO()).dump(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
