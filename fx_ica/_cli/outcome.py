"""How a command ends: one message, and an exit status."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from mpi4py import MPI

from fx_ica._console import ERRORS, OUTPUT
from fx_ica._errors import InputError, Interrupted, SolveError
from fx_ica._parallel import together
from fx_ica._signals import raising_signals
from fx_ica._words import ON_COMMAND_LINE


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        OUTPUT.line(text)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Exit with 2 for bad input, 1 for a failed solve, and 128 + the signal for an interruption."""
    before = ON_COMMAND_LINE.set(True)
    with warnings.catch_warnings(), raising_signals():
        warnings.showwarning = _show_warning
        try:
            with together(MPI.COMM_WORLD):
                yield
        except InputError as error:
            _exit(2, f"error: {error}")
        except SolveError as error:
            _exit(1, f"error: {error}")
        except MemoryError:
            _exit(1, "error: not enough memory. Use fewer cells, or a symmetry plane")
        except Interrupted as stop:
            _exit(128 + stop.signal, str(stop))
        except KeyboardInterrupt:
            _exit(130, "Interrupted")
        finally:
            ON_COMMAND_LINE.reset(before)


def _show_warning(message: Warning | str, *_place: Any, **_more: Any) -> None:
    ERRORS.line(f"warning: {message}")


def _exit(status: int, message: str) -> NoReturn:
    if MPI.COMM_WORLD.rank == 0:
        ERRORS.line(message)
    raise SystemExit(status) from None
