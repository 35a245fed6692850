"""Names, places and counts, as messages give them."""

import math
from contextvars import ContextVar
from typing import Any

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


def printable(name: str) -> str:
    """The name without the control characters that XML cannot hold."""
    return "".join(letter if letter.isprintable() else " " for letter in name)


def place(point: Any, size: float | None = None) -> str:
    """Four digits, or more where the part's `size` is small beside its distance from the origin."""
    return f"({', '.join(coordinate(value, size) for value in point)})"


def coordinate(value: float, size: float | None = None) -> str:
    remoteness = abs(value) / size if size and math.isfinite(value) else 1
    if remoteness < 1e-12:
        return "0"  # Round-off.
    digits = 4 + max(math.ceil(math.log10(max(remoteness, 1)) - 0.5), 0)
    # Adding zero removes the sign of −0, and the second format any needless exponent.
    return f"{float(f'{value:.{digits}g}') + 0.0:.12g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def option(name: str) -> str:
    """An option of a run, as the user would write it: on the command line, or in Python."""
    return f"--{name}" if ON_COMMAND_LINE.get() else f"`{name}={'...' if name == 'out' else True}`"
