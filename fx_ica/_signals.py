"""Turning Ctrl-C and SIGTERM into a request to stop after the current step."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def deferred_signals(comm: MPI.Comm) -> Iterator[Callable[[], int]]:
    """Gives a collective function that returns the signal which any rank has had, or 0."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        # Launchers may deliver one signal twice, so only a lone process takes a second as urgent.
        if number == signal.SIGINT and received and comm.size == 1:
            raise KeyboardInterrupt
        received.append(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in _SIGNALS if in_main_thread}
    try:
        yield lambda: comm.allreduce(max(received, default=0), MPI.MAX)
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
