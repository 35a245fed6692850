"""Printing that costs no work when the terminal is closed, or the pipe or disk is full."""

import os
import sys
from contextlib import suppress


class Console:
    """Standard output or error. Once it fails, all that is written to it is dropped."""

    def __init__(self, name: str) -> None:
        self._name = name

    def write(self, text: str) -> None:
        stream = getattr(sys, self._name)
        if stream is None:
            return
        encoding = getattr(stream, "encoding", None) or "utf-8"
        try:
            stream.write(text.encode(encoding, "replace").decode(encoding))
            stream.flush()
        except (OSError, ValueError):
            # Python flushes again at exit, and would report the same failure.
            with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), stream.fileno())

    def flush(self) -> None:
        self.write("")

    def line(self, text: str) -> None:
        self.write(f"{text}\n")

    def isatty(self) -> bool:
        with suppress(AttributeError, OSError, ValueError):
            return bool(getattr(sys, self._name).isatty())
        return False


OUTPUT, ERRORS = Console("stdout"), Console("stderr")
