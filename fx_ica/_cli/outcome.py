"""How a command ends: one message, and an exit status."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from mpi4py import MPI

from fx_ica._errors import InputError, Interrupted, SolveError


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Exit with 2 for bad input, 1 for a failed solve, and 128 + the signal for an interruption."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            yield
        except InputError as error:
            _exit(2, f"error: {error}")
        except SolveError as error:
            _exit(1, f"error: {error}")
        except Interrupted as stop:
            _exit(128 + stop.signal, str(stop))
        except KeyboardInterrupt:
            if MPI.COMM_WORLD.size > 1:
                raise  # Other ranks may be waiting for this one, and must be aborted.
            _exit(130, "Interrupted")


def _show_warning(message: Warning | str, *_place: Any, **_more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr, flush=True)


def _exit(status: int, message: str) -> NoReturn:
    if MPI.COMM_WORLD.rank == 0:
        print(message, file=sys.stderr, flush=True)
    raise SystemExit(status) from None
