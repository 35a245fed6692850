"""Turning Ctrl-C, SIGTERM and a hang-up into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from fx_ica._errors import Interrupted

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def reinstate_handlers() -> None:
    """MPI and PETSc take these over as they start: that undoes `nohup`, and a closed pipe crashes.

    Python does not see what they do, and so still knows what was set before.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (*_SIGNALS, signal.SIGPIPE):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


@contextmanager
def _handling(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    before = {
        number: signal.signal(number, handler)
        for number in numbers
        if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, former in before.items():
            signal.signal(number, signal.SIG_DFL if former is None else former)


@contextmanager
def deferred_signals(*, alone: bool) -> Iterator[list[int]]:
    """Gives the list of the signals that have come, for the caller to act on when it can."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        # Launchers may deliver one signal twice, so only a lone process takes a second as urgent.
        if number == signal.SIGINT and received and alone:
            raise KeyboardInterrupt
        received.append(number)

    with _handling(note):
        yield received


@contextmanager
def raising_signals() -> Iterator[None]:
    """The first signal raises `Interrupted`, for work that has nothing to save."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise Interrupted("Interrupted", number)

    with _handling(stop):
        yield
